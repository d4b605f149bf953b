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
        self.routes = {"postgres:5432": self.postgres_port, "redis:6379": self.redis_port}
        """The port at which our processes find each server. A test may put a link or a pooler in between."""
        # Postgres and PgBouncer refuse to run as root.
        self._owner = {"user": "nobody"} if os.geteuid() == 0 else {}
        if self._owner:
            os.chown(self._folder, pwd.getpwnam("nobody").pw_uid, -1)

    def env(self, service):
        hosts = {host: f"127.0.0.1:{port}" for host, port in self.routes.items()}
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

    def connect(self, port=None, **more):
        login = {"user": "chargeloom", "password": SECRETS["POSTGRES_PASSWORD"]}
        return psycopg.connect(host="127.0.0.1", port=port or self.postgres_port, **login, **more)

    def up(self):
        self.start_servers()
        self.start_chargeloom()

    def start_servers(self):
        (password := self._folder / "password").write_text(SECRETS["POSTGRES_PASSWORD"])
        self._run_program(
            "initdb", "-D", "postgres", "-U", "chargeloom", "-E", "UTF8", "-A", "scram-sha-256", "--pwfile", password
        )
        self._start_postgres("postgres", self.postgres_port)
        self._start("redis", [*self.services["redis"]["command"], "--bind", "127.0.0.1", "--port", self.redis_port])
        self._run_program("createdb", "-h", "127.0.0.1", "-p", self.postgres_port, "-U", "chargeloom", "chargeloom")

    def start_chargeloom(self):
        subprocess.run(self.services["migrate"]["command"], check=True, env=self.env("migrate"), cwd=self._folder)
        self.add_gateway(port=self.port)
        self.add_worker()
        wait_until(self.is_ready)

    def _run_program(self, name, *arguments):
        command = [self._postgres_bin / name, *map(str, arguments)]
        env = environment() | {"PGPASSWORD": SECRETS["POSTGRES_PASSWORD"]}
        subprocess.run(command, check=True, capture_output=True, cwd=self._folder, env=env, **self._owner)

    def _start_postgres(self, name, port):
        listening = ["-k", "", "-h", "127.0.0.1", "-p", port]
        self._start(name, [self._postgres_bin / "postgres", "-D", self._folder / name, *listening], **self._owner)
        self.processes[name].wait_for("ready to accept")

    def add_standby(self, primary_port, port):
        """It streams from the primary, which it reaches at `primary_port`."""
        primary = ["-h", "127.0.0.1", "-p", primary_port, "-U", "chargeloom"]
        self._run_program("pg_basebackup", *primary, "-D", "postgres-standby", "-R", "-c", "fast", "--no-sync")
        self._start_postgres("postgres-standby", port)

    def add_pooler(self):
        """PgBouncer in session mode. Gives its port."""
        if not (program := shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")):
            unavailable("PgBouncer")
        port = free_port()
        (self._folder / "users").write_text(f'"chargeloom" "{SECRETS["POSTGRES_PASSWORD"]}"\n')
        (self._folder / "pgbouncer.ini").write_text(
            f"[databases]\nchargeloom = host=127.0.0.1 port={self.postgres_port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "pool_mode = session\ndefault_pool_size = 30\nauth_type = scram-sha-256\nauth_file = users\n"
        )
        self._start("postgres-pooler", [program, "pgbouncer.ini"], **self._owner)
        self.processes["postgres-pooler"].wait_for("process up")
        return port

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
