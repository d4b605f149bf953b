"""What a guide's reader does away from the keyboard, or has already. A page asks for one by its name, with spaces."""

import asyncio
import json
import os
import pwd
import re
import shutil
import signal
import ssl
import subprocess
import tempfile
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from types import SimpleNamespace

import pytest
import trustme
from websockets.exceptions import InvalidStatus

from simulator.charger import VirtualCharger
from simulator.station import Car, Outlet, Station
from tests.harness import ROOT, Process, eventually, unavailable
from tests.wire import Wire, basic

CHARGER, PASSWORD, TAG = "bay-1", "choose-16-or-more-characters", "04A2B9C1"
SCENES = {}


def scene(function):
    SCENES[function.__name__.replace("_", " ")] = function
    return function


@scene
async def copy_the_admin_key(reader):
    reader.swaps["paste-the-admin-key-here"] = re.search(r"only this once: (\S+)", reader.terminals["server"].output)[1]


@scene
async def the_charger_connects(reader):
    """With the settings in the guide's own table."""
    page = (ROOT / "docs/start/first-charger.md").read_text()
    row = dict(re.findall(r"(?m)^\| (\w+)[^|]*\| `([^`]+)`", page))
    url = reader.local(row["Server"].replace("YOUR-SERVER", "127.0.0.1"))
    assert row["Identity"] == row["User"]
    reader.charger = VirtualCharger(row["Identity"], row["Password"], url, Station([Outlet(1)], time.time()))
    reader.charger.sample_seconds = 1
    running = asyncio.create_task(reader.charger.run())

    async def switch_off():
        running.cancel()
        with suppress(asyncio.CancelledError):
            await running

    reader.push_async_callback(switch_off)
    await eventually(lambda: reader.charger.station.outlet(1).has_had_default)


@scene
async def a_car_plugs_in(reader):
    reader.charger.plug_in(1, Car(wants_kwh=50), TAG)


@scene
async def the_car_leaves(reader):
    await eventually(lambda: reader.charger.station.outlet(1).register_wh > 10)
    reader.charger.unplug(1)


@scene
async def the_charger_holds_no_profile(reader):
    await eventually(lambda: not reader.charger.station.profiles)


@scene
async def a_charger_connects_under_its_serial_number(reader):
    stranger = Wire(SimpleNamespace(port=reader.ports["9000"]), "SN-20417")
    with pytest.raises(InvalidStatus, match="401"):
        await stranger.open(headers=basic("SN-20417", PASSWORD))


@scene
async def three_sessions_take_place_in_march(reader):
    """Two under the guide's tag, and then a newcomer's. The charger reports them as it would after an outage."""
    charger = await Wire(SimpleNamespace(port=reader.ports["9000"]), CHARGER).open(headers=basic(CHARGER, PASSWORD))
    reader.push_async_callback(charger.close)
    for day, tag, first_wh, last_wh in ((3, TAG, 0, 20_000), (4, TAG, 20_000, 32_500), (5, "04F7D310", 32_500, 40_500)):
        session = await charger.start(meter=first_wh, at=f"2025-03-0{day}T08:00:00Z", tag=tag)
        await charger.stop(session, last_wh, at=f"2025-03-0{day}T12:00:00Z")


@scene
async def postgres_and_redis_are_running(reader):
    """The system's own, each with a password."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    if not (found[-1] and shutil.which("redis-server") and shutil.which("psql")):
        unavailable("the system's own Postgres and Redis servers")
    programs, folder = Path(found[-1]).parent, Path(reader.enter_context(tempfile.TemporaryDirectory()))
    (folder / "password").write_text("superuser")
    # Postgres refuses to run as root.
    owner = {"user": "nobody"} if os.geteuid() == 0 else {}
    if owner:
        os.chown(folder, pwd.getpwnam("nobody").pw_uid, -1)
    initdb = [programs / "initdb", "-D", "data", "-U", "postgres", "-E", "UTF8", "-A", "scram-sha-256"]
    subprocess.run([*initdb, "--pwfile", "password"], check=True, capture_output=True, cwd=folder, **owner)

    listening = ["-k", "", "-h", "127.0.0.1", "-p", reader.ports["5432"]]
    postgres = Process([programs / "postgres", "-D", "data", *listening], reader.home / "pg.log", cwd=folder, **owner)
    reader.callback(postgres.stop, signal.SIGINT)
    options = ["--bind", "127.0.0.1", "--port", reader.ports["6379"], "--requirepass", "your-redis-password"]
    redis = Process(["redis-server", "--save", "", *options], reader.home / "redis.log", cwd=folder)
    reader.callback(redis.stop)
    postgres.wait_for("ready to accept")
    redis.wait_for("Ready to accept")
    # In place of typing it at psql's prompt.
    (passwords := reader.home / ".pgpass").touch(0o600)
    passwords.write_text("*:*:*:postgres:superuser\n")


@scene
async def a_certificate_is_issued(reader):
    authority, folder = trustme.CA(), reader.home / ".config/chargeloom"
    issued = authority.issue_cert("127.0.0.1")
    issued.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
    issued.private_key_pem.write_to_path(folder / "privkey.pem")
    authority.cert_pem.write_to_path(reader.home / "ca.pem")
    await reader.type("export CURL_CA_BUNDLE=~/ca.pem")


@scene
async def a_charger_connects_over_tls_and_a_car_plugs_in(reader):
    charger = Wire(SimpleNamespace(tls_port=reader.ports["9443"]), CHARGER)
    await charger.open(headers=basic(CHARGER, PASSWORD), tls=ssl.create_default_context(cafile=reader.home / "ca.pem"))
    reader.push_async_callback(charger.close)
    await charger.boot()
    await charger.start(tag=TAG)
    await charger.profile()


@scene
async def a_webhook_receiver_is_running(reader):
    reader.webhooks = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            reader.webhooks.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    receiver = reader.enter_context(HTTPServer(("127.0.0.1", reader.ports["8080"]), Receiver))
    threading.Thread(target=receiver.serve_forever, daemon=True).start()
    reader.callback(receiver.shutdown)


@scene
async def the_receiver_gets_the_test_event(reader):
    await eventually(lambda: "webhook.test" in [event["kind"] for event in reader.webhooks])
