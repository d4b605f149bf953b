import os
import signal
import socket
import stat
from pathlib import Path

import psutil
import pytest

from tests.harness import Operator, Server, chargeloom, eventually, wait_until
from tests.wire import Wire, sample


def family(server, folder):
    """Everything that a `serve` started. Postgres leaves its parent, so it is found by its own file."""
    postgres = psutil.Process(int((folder / "data" / "postgres" / "postmaster.pid").read_text().split()[0]))
    return [postgres, *psutil.Process(server.popen.pid).children(recursive=True)]


def all_gone(processes):
    def gone(process):
        try:
            return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(gone, processes))


@pytest.fixture
def own_server(tmp_path):
    server = Server(tmp_path, admin_key=None)
    yield server
    server.stop()


@pytest.mark.slow
async def test_serve_keeps_its_data_and_its_key_through_every_kind_of_stop(own_server, tmp_path):
    server = own_server.ready()
    key = server.wait_for(r"Admin key, shown only this once: (\S+)")[1]
    async with Operator(server, key) as api:
        charger = await Wire(server, await api.charger(await api.site())).open()
        transaction = await charger.start()

        for wh, how in enumerate(("kill serve", "kill everything", "interrupt"), 1):
            await charger.meter(transaction, sample(str(wh * 1000)))
            started = family(server, tmp_path)
            if how == "interrupt":
                assert server.stop(signal.SIGINT) == 0
                assert all_gone(started)
            else:
                for process in started if how == "kill everything" else []:
                    process.kill()
                server.kill()
            server.start()
            server.ready()
            assert all_gone(started)
            assert (await api.session(charger.id))["energy_kwh"] == wh
            await charger.open()

        assert server.output.count(key) == 1
        assert "Traceback" not in server.output
        started = family(server, tmp_path)
        assert server.stop(signal.SIGTERM) == 0
        assert all_gone(started)


@pytest.mark.slow
async def test_serve_keeps_its_servers_private_and_restarts_those_that_die(own_server, tmp_path):
    server = own_server.ready()
    started = family(server, tmp_path)
    postgres, valkey = started[0], next(each for each in started if "valkey" in each.name())
    for process in (postgres, valkey):
        assert not process.net_connections("inet")
        (path,) = {each.laddr for each in process.net_connections("unix") if each.laddr}
        assert stat.S_IMODE(Path(path).stat().st_mode) == 0o700

    worker = next(each for each in psutil.Process(server.popen.pid).children() if "workers" in each.cmdline())
    for process in (postgres, valkey, worker):
        os.kill(process.pid, signal.SIGKILL)
    await eventually(lambda: server.output.count("starting it again") >= 3)
    wait_until(lambda: server.answers("/readyz"))


def test_what_stops_a_start_is_one_line_that_says_what_to_do(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        busy = chargeloom("serve", "--port", port, "--data-dir", tmp_path)
    results = {
        "choose another --port": busy,
        "set CHARGELOOM_DATABASE_URL": chargeloom("worker"),
        "CHARGELOOM_DATABASE_URL: must be a Postgres URL": chargeloom("migrate", database_url="sqlite:///a.db"),
        f"cannot use the database at postgresql+psycopg://me:***@127.0.0.1:{port}/db": chargeloom(
            "migrate", database_url=f"postgres://me:secret@127.0.0.1:{port}/db"
        ),
    }
    for message, result in results.items():
        assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
        assert message in result.stderr


def test_the_demo_shows_cars_of_both_versions_being_planned(tmp_path):
    demo = Server(tmp_path, "demo", admin_key=None)
    try:
        demo.wait_for(r"(?s)OCPP 1\.6\), needing.*OCPP 2\.0\.1\), needing.*planned 4 in.*site +\|")
    finally:
        assert demo.stop(signal.SIGINT) == 0
    assert "Traceback" not in demo.output
