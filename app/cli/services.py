"""The commands that run a server or prepare for one: `serve`, `gateway`, `worker` and `migrate`.

Each imports what it needs as it runs, since `worker` replaces its process at once and would import it all twice.
"""

import gc
import logging
import os
import resource
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from app.core import logs
from app.core.errors import StartupError
from app.core.settings import Settings, load_settings

if TYPE_CHECKING:
    from app.server.listening import Port

log = logging.getLogger(__name__)


def serve(
    host: str,
    port: int,
    data_dir: Path | None,
    settings: Settings | None = None,
    on_start: Callable[[str, Settings], None] | None = None,
) -> None:
    """`on_start` is given the server's URL and settings, in place of the usual greeting and log."""
    from app.server import listening, stack

    settings = settings or load_settings()
    _prepare_process(settings, quiet=on_start is not None)
    with (
        listening.ports(host, port, settings) as ports,
        stack.running(settings, data_dir or stack.default_data_dir()) as ready,
    ):
        _run_server(ready, ports, on_start)


def gateway(host: str, port: int) -> None:
    from app.server import listening
    from app.store.migrate import check_current

    settings = load_settings()
    _prepare_process(settings)
    settings.need_redis_url()
    check_current(settings.need_database_url())
    with listening.ports(host, port, settings) as ports:
        _run_server(settings, ports, None)


def worker() -> None:
    settings = load_settings()
    settings.need_database_url()
    settings.need_redis_url()
    # Celery warns of root because of pickle, which this app does not accept.
    os.environ.setdefault("C_FORCE_ROOT", "1")
    os.environ.setdefault("PYTHONWARNINGS", "ignore:You're running the worker with superuser")
    # One process more than plan sites, since a replay holds one for minutes.
    options = [
        "--loglevel=WARNING",
        f"--concurrency={settings.worker_processes + 1}",
        f"--hostname=chargeloom-{os.getpid()}@%h",
    ]
    quiet = ["--without-gossip", "--without-mingle", "--without-heartbeat"]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "workers", *options, *quiet])


def migrate() -> None:
    from app.store.migrate import migrate as apply_migrations

    apply_migrations(load_settings().need_database_url())
    print("The database is up to date.")


def _prepare_process(settings: Settings, *, quiet: bool = False) -> None:
    logs.set_up(settings, quiet=quiet)
    # Every charger is a file descriptor.
    with suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (65_536 if hard == resource.RLIM_INFINITY else hard, hard))

    def stop(number: int, frame: FrameType | None) -> None:
        # uvicorn passes the signal on once it has shut down. A second one must not cut the clean-up short.
        for each in (signal.SIGINT, signal.SIGTERM):
            signal.signal(each, signal.SIG_IGN)
        sys.exit(0)

    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, stop)


def _run_server(settings: Settings, ports: "list[Port]", on_start: Callable[[str, Settings], None] | None) -> None:
    from app.live.control.restored import notice_a_restore
    from app.operations.runtime import Runtime
    from app.records.access import keys
    from app.server import application, listening
    from app.store.db import Db
    from app.store.migrate import transaction

    with transaction(settings.need_database_url()) as connection, Db(connection) as db, db.begin():
        key = keys.create_first_key(db) if settings.admin_key is None else None
        notice_a_restore(db, settings.clock.now())
    if key is not None:
        print(f"Admin key, shown only this once: {key}")
    for warning in filter(None, (port.warning(settings) for port in ports)):
        log.warning("%s", warning)

    def greet(url: str, _: Settings) -> None:
        chargers = "  ".join(f"{port.url.replace('http', 'ws', 1)}/ocpp/CHARGER" for port in ports)
        say = log.info if settings.log_format == "json" else print
        say(f"Chargeloom is serving. Console: {url}   API: {url}/docs   Chargers: {chargers}")

    runtime = Runtime.of(settings)
    app = application.create_app(runtime, lambda: (on_start or greet)(ports[0].url, settings))
    running = listening.Server(app, settings, ports, before_stop=app.state.before_stop)
    # A full collection that walks all the imported modules stops every socket for a tenth of a second.
    gc.freeze()
    gc.set_threshold(20_000, 10, 50)
    running.run()
    if not running.started:
        raise StartupError("the server did not start; the cause is above")
