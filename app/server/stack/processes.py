"""Child processes that end with their parent, however it ends."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Protocol

_STOP_SECONDS = 10


class Service(Protocol):
    name: str

    def start(self) -> None: ...
    def pid(self) -> int: ...
    def is_alive(self) -> bool: ...
    def stop(self) -> None: ...


class Child:
    """In a session of its own, so that Ctrl-C reaches only the parent, which stops things in the right order."""

    def __init__(self, name: str, command: Sequence[str], environment: Mapping[str, str] | None = None) -> None:
        self.name, self._command, self._environment = name, command, environment or {}
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self._process = subprocess.Popen(
            self._command, env={**os.environ, **self._environment}, stdin=subprocess.DEVNULL, start_new_session=True
        )

    def pid(self) -> int:
        return self._process.pid if self._process else 0

    def is_alive(self) -> bool:
        if self._process is not None and self._process.poll() is not None:
            self._end_group()
        return self._process is not None

    def stop(self) -> None:
        if self._process is not None:
            self._process.terminate()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_STOP_SECONDS)
            self._end_group()

    def _end_group(self) -> None:
        if self._process is not None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process = None


class Watchdog:
    """A small process that stops the ones it is told of when this one dies without stopping them."""

    def __init__(self, lock: IO[str] | None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("watchdog.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[lock.fileno()] if lock else [],
            start_new_session=True,
        )

    def watch(self, pid: int) -> None:
        if self._process.stdin is not None:
            with suppress(BrokenPipeError):
                os.write(self._process.stdin.fileno(), f"{pid}\n".encode())

    def close(self) -> None:
        self._process.communicate()
