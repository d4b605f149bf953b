"""Real servers for tests, and an operator's view of them."""

import asyncio
import inspect
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import httpx
import psycopg
import pytest

from app.core.clock import Clock
from app.server.stack.postgres import running_url

KEY = "a key for tests"
PASSWORD = "a password for tests"
TAG = "TAG"
VERSIONS = ["ocpp1.6", "ocpp2.0.1"]
KW_PER_AMP = 0.69
ROOT = Path(__file__).parent.parent

_clocks = [Clock()]


def data_file(name):
    folder = os.environ.get("CHARGELOOM_DATA")
    if not folder:
        pytest.skip("set CHARGELOOM_DATA to the folder of public data sets")
    return Path(folder) / name


def unavailable(what):
    """A newcomer's machine may lack it; CI must not."""
    if os.environ.get("CI"):
        pytest.fail(f"CI needs {what}")
    pytest.skip(f"needs {what}")


def now():
    """The time by the clock of the server behind the `api` fixture. In a test without it, the wall's."""
    return _clocks[-1].seconds()


@contextmanager
def telling_time_by(clock):
    _clocks.append(clock)
    try:
        yield
    finally:
        _clocks.pop()


def iso(seconds=None, *, hours=0.0):
    seconds = (now() if seconds is None else seconds) + hours * 3600
    return datetime.fromtimestamp(int(seconds), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def unique(prefix):
    return f"{prefix}-{uuid.uuid4().hex[:8]}"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def environment(**settings):
    """No test may reach a database that the developer's shell happens to name."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("CHARGELOOM_")}
    return clean | {f"CHARGELOOM_{name.upper()}": value for name, value in settings.items() if value is not None}


def chargeloom(*arguments, **settings):
    command = [sys.executable, "-m", "app.cli", *map(str, arguments)]
    return subprocess.run(command, env=environment(**settings), capture_output=True, text=True, timeout=120)


def wait_until(check, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {inspect.getsource(check).strip()}"
        time.sleep(0.05)
    return result


async def eventually(check, seconds=40):
    """Waits for a function, plain or async, to give something true, or to stop failing its assertions."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while True:
        try:
            if inspect.isawaitable(result := check()):
                # Asking a server takes time from the work that is being waited for.
                pause = min(0.25, pause * 1.3)
                result = await result
            assert result, f"gave up waiting for {inspect.getsource(check).strip()}"
            return result
        except AssertionError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(pause)


def connect(database_url):
    return psycopg.connect(database_url.replace("+psycopg", ""), autocommit=True)


def never_wait_for_the_disk(database_url):
    """For a Postgres that is thrown away afterwards. Only a crash of the whole machine would show it."""
    with connect(database_url) as connection:
        connection.execute("ALTER SYSTEM SET fsync = off")
        connection.execute("SELECT pg_reload_conf()")


@cache
def _trusted_certificates():
    """Left to itself, httpx reads them all again for each client."""
    return httpx.create_ssl_context(trust_env=False)


class Process:
    def __init__(self, command, log, env=None, cwd=None, **more):
        self.command, self.log, self._options = [str(part) for part in command], log, {"env": env, "cwd": cwd, **more}
        self.start()

    def start(self):
        with self.log.open("ab") as log:
            self.popen = subprocess.Popen(self.command, stdout=log, stderr=log, start_new_session=True, **self._options)

    @property
    def output(self):
        return self.log.read_text(errors="replace")

    def wait_for(self, pattern, seconds=90):
        wait_until(lambda: re.search(pattern, self.output) or self.popen.poll() is not None, seconds)
        match = re.search(pattern, self.output)
        assert match, self.output
        return match

    def kill(self, *, group=False):
        (os.killpg if group else os.kill)(self.popen.pid, signal.SIGKILL)
        self.popen.wait()

    def stop(self, how=signal.SIGTERM):
        if self.popen.poll() is None:
            self.popen.send_signal(how)
        try:
            return self.popen.wait(40)
        except subprocess.TimeoutExpired:
            self.kill(group=True)
            raise


class Server(Process):
    """`chargeloom serve`, or another of its commands that listens."""

    def __init__(self, folder, command="serve", *more, admin_key=KEY, **settings):
        self.port, self.clock = free_port(), Clock(**json.loads(settings.get("clock") or "{}"))
        self.url, self.ws_url = f"http://127.0.0.1:{self.port}", f"ws://127.0.0.1:{self.port}/ocpp"
        arguments = [command, "--port", self.port, *(["--data-dir", folder / "data"] if command != "gateway" else [])]
        self.folder, log = folder, folder / f"{command}-{self.port}.log"
        super().__init__(
            [sys.executable, "-m", "app.cli", *arguments, *more], log, environment(admin_key=admin_key, **settings)
        )

    def answers(self, path):
        assert self.popen.poll() is None, self.output
        try:
            return httpx.get(self.url + path, trust_env=False, timeout=20, verify=_trusted_certificates()).is_success
        except httpx.TransportError:
            return False

    def ready(self):
        wait_until(lambda: self.answers("/readyz"))
        return self


class SharedServer(Server):
    """One that many tests use in turn, each with sites of its own.

    Its clock starts just after the next full hour, so a test meets the same slots whenever it is run.
    """

    def __init__(self, folder, speed=1, **settings):
        began = time.time()
        clock = Clock(speed, wall_origin=began, origin=(began // 3600 + 1) * 3600 + 60)
        super().__init__(folder, clock=json.dumps(asdict(clock)), **settings)

    def ready(self):
        super().ready()
        self.database_url = running_url(self.folder / "data" / "postgres")
        never_wait_for_the_disk(self.database_url)
        return self

    def rest_old_sites(self):
        """Or it would go on planning and watching the site of every test so far, and slow the tests to come."""
        with connect(self.database_url) as connection:
            for table, due in (("revisions", "replan_at"), ("watches", "check_at")):
                waiting = f"SELECT site_id FROM {table} WHERE {due} IS NOT NULL FOR UPDATE SKIP LOCKED"
                connection.execute(f"UPDATE {table} SET {due} = NULL WHERE site_id IN ({waiting})")


class Operator(httpx.AsyncClient):
    """The REST API, with short forms for what most tests need."""

    def __init__(self, server, key=KEY, address=None, **more):
        """A server that trusts loopback as a proxy takes the request to be from `address`."""
        headers = {"Authorization": f"Bearer {key}"} | ({"X-Forwarded-For": address} if address else {})
        more.setdefault("verify", _trusted_certificates())
        # The server closes a connection that has been idle for 5 s, and a request sent just then would be lost.
        more.setdefault("limits", httpx.Limits(max_connections=100, keepalive_expiry=2))
        super().__init__(base_url=f"{server.url}/api/v1", headers=headers, timeout=60, trust_env=False, **more)
        self.server = server

    async def ok(self, method, path, body=None, **more):
        response = await self.request(method, path, json=body, **more)
        assert response.is_success, response.text
        return response.json() if response.content else None

    async def site(self, amps=32, site=None, **more):
        """Three phases of so many amps, with no settling time."""
        site = site or unique("site")
        body = {"timezone": "UTC", "capacity_kw": amps * KW_PER_AMP, "voltage": 230, "phases": 3, "settle_seconds": 0}
        await self.ok("PUT", f"/sites/{site}", body | more)
        # Putting a token again would have every site planned again where a car is charging under it.
        if (await self.get(f"/tokens/{TAG}")).status_code == 404:
            await self.ok("PUT", f"/tokens/{TAG}", {"status": "accepted"})
        return site

    async def charger(self, site, connectors=1, charger=None, **more):
        charger = charger or unique("cp")
        if isinstance(connectors, int):
            connectors = [{} for _ in range(connectors)]
        listed = [{"id": at, "max_amps": 32, "phases": 3} | each for at, each in enumerate(connectors, 1)]
        await self.ok("PUT", f"/chargers/{charger}", {"site": site, "password": PASSWORD, "connectors": listed} | more)
        return charger

    async def items(self, path, **wanted):
        return (await self.ok("GET", path, params=wanted))["items"]

    async def command(self, charger, name, **body):
        return await self.ok("POST", f"/chargers/{charger}/commands/{name}", body or None)

    async def key(self, role, **more):
        return (await self.ok("POST", "/keys", {"name": unique(role), "role": role, **more}))["key"]

    async def sessions(self, **wanted):
        return await self.items("/sessions", **wanted)

    async def session(self, charger, connector=1):
        """Waits for the active session on a connector."""

        async def active():
            sessions = await self.sessions(charger=charger, active=True)
            return next((each for each in sessions if each["connector"] == connector), None)

        return await eventually(active)

    async def need(self, charger, energy_kwh, hours, connector=1, **more):
        session = await self.session(charger, connector)
        body = {"energy_kwh": energy_kwh, "departure": iso(hours=hours), **more}
        await self.ok("PUT", f"/sessions/{session['id']}/need", body)
        return session["id"]

    async def plan(self, site):
        """Waits for a plan that is up to date."""

        async def current():
            plan = await self.ok("GET", f"/sites/{site}/plan")
            return plan["up_to_date"] and plan

        return await eventually(current)

    async def alerts(self, site):
        return {alert["kind"] for alert in (await self.ok("GET", f"/sites/{site}/status"))["alerts"]}

    async def alerted(self, site, kind):
        async def raised():
            return kind in await self.alerts(site)

        await eventually(raised)
