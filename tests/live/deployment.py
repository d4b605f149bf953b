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

import httpx
import psutil
import yaml

from tests.harness import KEY, ROOT, Process, environment, free_port, unavailable, wait_until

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
        self.processes[name] = Process(command, self._logs / f"{name}.log", self.env(name), self._folder, **more)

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
        on_loopback = [part.replace("0.0.0.0", "127.0.0.1") for part in self.services["gateway"]["command"]]
        self._start("gateway", [*on_loopback, "--port", self.port])
        self._start("worker", self.services["worker"]["command"])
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
                self.kill(name) if name == "worker" else process.stop(2)
        shutil.rmtree(self._folder)
