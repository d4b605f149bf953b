"""The processes that `chargeloom serve` runs beside itself: Postgres, Valkey and a worker."""

import fcntl
import logging
import os
import shutil
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from app.core.errors import StartupError
from app.core.settings import PREFIX, Settings
from app.server.stack.postgres import Postgres, running_url
from app.server.stack.processes import Child, Service, Watchdog
from app.server.stack.valkey import Valkey
from app.store import migrate

log = logging.getLogger(__name__)

# After a kill -9, the watchdog of the last run holds the lock until it has stopped what that run left.
_LOCK_WAIT_SECONDS = 15


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "chargeloom"


@contextmanager
def running(settings: Settings, data_dir: Path) -> Iterator[Settings]:
    """Starts what the settings do not point at, migrates, and gives the settings that reach it all."""
    with ExitStack() as stack:
        lock = stack.enter_context(_locked(data_dir)) if settings.database_url is None else None
        watchdog = Watchdog(lock)
        stack.callback(watchdog.close)
        services: list[Service] = []

        def start(service: Service) -> None:
            stack.callback(service.stop)
            service.start()
            watchdog.watch(service.pid())
            services.append(service)

        urls = {}
        if settings.database_url is None:
            start(postgres := Postgres(data_dir / "postgres"))
            urls["database_url"] = postgres.url
        if settings.redis_url is None:
            # Valkey stores nothing, and a socket's path must be short, so it does not live in the data folder.
            sockets = Path(tempfile.mkdtemp(prefix="chargeloom-"))
            stack.callback(shutil.rmtree, sockets, ignore_errors=True)
            start(valkey := Valkey(sockets))
            urls["redis_url"] = valkey.url
        settings = settings.model_copy(update=urls)
        migrate.migrate(settings.need_database_url())
        environment = {PREFIX + name.upper(): url for name, url in urls.items()}
        start(Child("the worker", [sys.executable, "-P", "-m", "app.cli", "worker"], environment))
        stack.enter_context(_supervising(services, watchdog))
        yield settings


@contextmanager
def database(settings: Settings, data_dir: Path, *, beside_serve: bool) -> Iterator[str]:
    """The database's URL, for a command that needs nothing else. An embedded one is started if need be."""
    if url := settings.database_url or running_url(data_dir / "postgres"):
        if not (settings.database_url or beside_serve):
            raise StartupError(f"Chargeloom is running in {data_dir}; stop it, or choose another --data-dir")
        yield url
        return
    with _locked(data_dir):
        postgres = Postgres(data_dir / "postgres")
        try:
            postgres.start()
            yield postgres.url
        finally:
            postgres.stop()


@contextmanager
def _locked(data_dir: Path) -> Iterator[IO[str]]:
    try:
        data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (data_dir / "serve.lock").open("a+")
    except OSError as error:
        raise StartupError(
            f"cannot use the data folder {data_dir}: {error.strerror}; choose another --data-dir"
        ) from None
    with lock:
        deadline = time.monotonic() + _LOCK_WAIT_SECONDS
        while not _try_lock(lock):
            if time.monotonic() > deadline:
                raise StartupError(f"another Chargeloom is using {data_dir}; stop it, or choose another --data-dir")
            time.sleep(0.1)
        yield lock


def _try_lock(lock: IO[str]) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def _supervising(services: Sequence[Service], watchdog: Watchdog) -> Iterator[None]:
    stopping = threading.Event()

    def supervise() -> None:
        while not stopping.wait(1):
            for service in services:
                if not service.is_alive():
                    log.warning("%s has stopped; starting it again", service.name)
                    try:
                        service.start()
                        watchdog.watch(service.pid())
                    except StartupError as error:
                        log.error("%s", error)

    thread = threading.Thread(target=supervise, name="supervisor", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
