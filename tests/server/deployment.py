"""The services of docker-compose.yml as separate processes, on the system's own Postgres and Redis."""

import os
import pwd
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import psycopg
import yaml
from pytest import approx

from tests.harness import KEY, ROOT, Process, environment, eventually, free_port, unavailable, wait_until

SECRETS = {"POSTGRES_PASSWORD": "p@ss/word", "REDIS_PASSWORD": "0123abcd", "CHARGELOOM_ADMIN_KEY": KEY}


def compose_services():
    text = (ROOT / "docker-compose.yml").read_text()
    return yaml.safe_load(re.sub(r"\$\{(\w+):\?[^}]*\}", lambda match: SECRETS[match[1]], text))["services"]


class Deployment:
    def __init__(self, logs):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
        if not (found[-1] and shutil.which("redis-server")):
            unavailable("the system's own Postgres and Redis servers")
        self._postgres_bin, self._logs = Path(found[-1]).parent, logs
        self.services, self.processes = compose_services(), {}
        self.postgres_port, self.redis_port, self.port = free_port(), free_port(), free_port()
        self.url, self.ws_url = f"http://127.0.0.1:{self.port}", f"ws://127.0.0.1:{self.port}/ocpp"
        self._folder = Path(tempfile.mkdtemp())

    def env(self, service):
        hosts = {"postgres:5432": f"127.0.0.1:{self.postgres_port}", "redis:6379": f"127.0.0.1:{self.redis_port}"}
        given = {
            name: re.sub("|".join(hosts), lambda match: hosts[match[0]], value)
            for name, value in self.services[service]["environment"].items()
        }
        return environment() | given | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def _start(self, name, command, **more):
        env = self.env(name.partition("-")[0])
        self.processes[name] = Process(command, self._logs / f"{name}.log", env, self._folder, **more)

    def add_gateway(self, name="gateway", port=None):
        port = port or free_port()
        on_loopback = [part.replace("0.0.0.0", "127.0.0.1") for part in self.services["gateway"]["command"]]
        self._start(name, [*on_loopback, "--port", port])
        return SimpleNamespace(port=port, url=f"http://127.0.0.1:{port}", ws_url=f"ws://127.0.0.1:{port}/ocpp")

    def add_worker(self, name="worker"):
        self._start(name, self.services["worker"]["command"])

    def connect(self):
        password = SECRETS["POSTGRES_PASSWORD"]
        return psycopg.connect(host="127.0.0.1", port=self.postgres_port, user="chargeloom", password=password)

    def up(self):
        # Postgres refuses to run as root.
        owner = {"user": "nobody"} if os.geteuid() == 0 else {}
        (password := self._folder / "password").write_text(SECRETS["POSTGRES_PASSWORD"])
        if owner:
            os.chown(self._folder, pwd.getpwnam("nobody").pw_uid, -1)
        data = self._folder / "data"
        initdb = [self._postgres_bin / "initdb", "-D", data, "-U", "chargeloom", "-E", "UTF8", "-A", "scram-sha-256"]
        subprocess.run([*initdb, "--pwfile", password], check=True, capture_output=True, cwd=self._folder, **owner)
        listening = ["-h", "127.0.0.1", "-p", str(self.postgres_port)]
        self._start("postgres", [self._postgres_bin / "postgres", "-D", data, "-k", "", *listening], **owner)
        self._start("redis", [*self.services["redis"]["command"], "--bind", "127.0.0.1", "--port", self.redis_port])
        self.processes["postgres"].wait_for("ready to accept")
        createdb = [self._postgres_bin / "createdb", *listening, "-U", "chargeloom", "chargeloom"]
        subprocess.run(createdb, check=True, env=self.env("migrate"))
        subprocess.run(self.services["migrate"]["command"], check=True, env=self.env("migrate"), cwd=self._folder)
        self.add_gateway(port=self.port)
        self.add_worker()
        wait_until(self.is_ready)

    def is_ready(self):
        try:
            return httpx.get(f"{self.url}/readyz", trust_env=False, timeout=20).is_success
        except httpx.TransportError:
            return False

    def kill(self, name):
        """With signal 9, as the loss of its container would. Postgres puts each backend in a group of its own."""
        children = psutil.Process(self.processes[name].popen.pid).children(recursive=True)
        self.processes[name].kill(group=True)
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()

    def down(self):
        for name, process in reversed(self.processes.items()):
            if process.popen.poll() is None:
                self.kill(name) if name.startswith("worker") else process.stop(2)
        shutil.rmtree(self._folder)


def acknowledged_readings(charger):
    return sorted(
        (entry["timestamp"], float(entry["sampledValue"][0]["value"]))
        for _, payload in charger.acknowledged
        for entry in payload.get("meterValue", ())
    )


async def unplug_and_check_the_records(api, cars):
    """Every session, and every reading that was acknowledged, is stored once. `cars` lists each charger's."""
    for charger in cars:
        if charger.station.outlet(1).car:
            charger.unplug(1)
    await eventually(lambda: all(charger.is_idle for charger in cars))
    for charger, its_cars in cars.items():
        sessions = (await api.sessions(charger=charger.id))[::-1]
        assert [session["energy_kwh"] for session in sessions] == approx(
            [car.charged_kwh for car in its_cars], abs=0.002
        )
        assert not any(session["active"] or session["end_inferred"] for session in sessions)
        stored = [
            (reading["charger_time"], round(reading["register_kwh"] * 1000))
            for session in sessions
            for reading in (await api.ok("GET", f"/sessions/{session['id']}/readings"))["items"]
        ]
        assert sorted(stored) == acknowledged_readings(charger)
        assert len(stored) > 5
