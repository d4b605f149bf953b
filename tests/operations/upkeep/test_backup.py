import json
import stat

import psycopg
import pytest

from app.core.settings import Settings
from app.server.stack import database
from app.server.stack.postgres import running_url
from simulator.station import Car
from tests.fleet import Fleet, limit
from tests.harness import TAG, Operator, Server, chargeloom, eventually


def contents(url):
    with psycopg.connect(url.replace("+psycopg", ""), options="-c timezone=UTC") as connection:
        tables = [name for (name,) in connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")]
        rows = {name: sorted(row for (row,) in connection.execute(f"SELECT t::text FROM {name} t")) for name in tables}
        return rows | {"sequences": sorted(connection.execute("SELECT sequencename, last_value FROM pg_sequences"))}


def embedded_contents(folder):
    with database(Settings(), folder, beside_serve=True) as url:
        return contents(url)


@pytest.mark.slow
async def test_a_backup_restores_with_equal_data_and_a_ledger_that_assumes_the_worst(tmp_path, database_url):
    (first := tmp_path / "first").mkdir()
    server, live, cold = Server(first, log_format="json"), tmp_path / "live.dump", tmp_path / "cold.dump"
    try:
        async with Operator(server.ready()) as api:
            fleet = Fleet(api)
            site = await fleet.site(32)
            await api.ok("PUT", f"/sites/{site}/tariff", {"name": "Tarif «é»\\N", "rates": [{"price_per_kwh": 0.2}]})
            early, late = await fleet.car(site), await fleet.add(site)
            await eventually(lambda: limit(early) == 32)
            early.unplug(1)
            await eventually(lambda: api.sessions(site=site, active=False))
            assert chargeloom("backup", live, "--data-dir", first / "data").returncode == 0
            assert "is running" in chargeloom("restore", live, "--data-dir", first / "data").stderr
            # The backup knows nothing of this car.
            forgotten = await fleet.plug(late)
            await eventually(lambda: limit(late) == 32)
            late.go_offline()
            assert server.stop() == 0
            assert {"site": site, "charger": late.id}.items() <= next(
                line for line in map(json.loads, server.output.splitlines()) if line.get("charger") == late.id
            ).items()

            assert chargeloom("backup", cold, "--data-dir", first / "data").returncode == 0
            assert stat.S_IMODE(cold.stat().st_mode) == 0o600
            assert chargeloom("restore", cold, "--data-dir", tmp_path / "second").returncode == 0
            assert chargeloom("restore", cold, database_url=database_url).returncode == 0
            original = embedded_contents(first / "data")
            assert all(original[name] for name in ("sessions", "readings", "profiles", "plans", "messages", "audit"))
            assert original == embedded_contents(tmp_path / "second") == contents(database_url)
            assert "is in use" in chargeloom("restore", live, database_url=database_url).stderr
            assert original == contents(database_url)
            assert running_url(tmp_path / "second/postgres") is None

            (first / "data").rename(first / "lost")
            assert chargeloom("restore", live, "--data-dir", first / "data").returncode == 0
            server.start()
            server.ready()
            await eventually(lambda: early.is_idle)
            early.plug_in(1, Car(50), TAG)
            assert (await api.session(early.id))["id"] > forgotten
            assert (await api.plan(site))["cars"][0]["planned_kwh"] == 0
            late.unplug(1)
            late.go_online()
            await eventually(lambda: limit(early) > 0)
            await fleet.close()
            assert fleet.overloads == []
    finally:
        server.stop()


@pytest.mark.parametrize(("content", "cause"), [(None, "cannot read"), (b"id,name", "is not a backup")])
def test_what_is_no_backup_is_refused_before_anything_is_made(tmp_path, content, cause):
    if content:
        (tmp_path / "file").write_bytes(content)
    assert cause in chargeloom("restore", tmp_path / "file", "--data-dir", tmp_path / "data").stderr
    assert "there is no database" in chargeloom("backup", tmp_path / "new", "--data-dir", tmp_path / "data").stderr
    assert not (tmp_path / "data").exists()
