"""The commands that run until they are stopped."""

import logging
import os
import resource
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType

from app import keys, schema
from app.db import Db
from app.errors import StartupError
from app.settings import Settings, load_settings


def serve(
    host: str,
    port: int,
    data_dir: Path | None,
    settings: Settings | None = None,
    on_start: Callable[[str], None] | None = None,
) -> None:
    """`on_start` is given the server's URL, in place of the usual greeting and log."""
    from app import server, stack

    _prepare_process(logging.WARNING if on_start else logging.INFO)
    with (
        server.listen(host, port) as listener,
        stack.running(settings or load_settings(), data_dir or stack.default_data_dir()) as ready,
    ):
        _run_server(ready, listener, on_start)


def gateway(host: str, port: int) -> None:
    from app import server

    _prepare_process(logging.INFO)
    settings = load_settings()
    settings.need_redis_url()
    schema.check_current(settings.need_database_url())
    with server.listen(host, port) as listener:
        _run_server(settings, listener, None)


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
    schema.migrate(load_settings().need_database_url())
    print("The database is up to date.")


def _prepare_process(level: int) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("app").setLevel(level)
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


def _run_server(settings: Settings, listener: socket.socket, on_start: Callable[[str], None] | None) -> None:
    from app import server

    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    url = f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    if settings.admin_key is None:
        with schema.transaction(settings.need_database_url()) as connection:
            key = keys.create_first_key(Db(connection))
        if key is not None:
            print(f"Admin key, shown only this once: {key}")

    def greet(url: str) -> None:
        print(f"Chargeloom is serving. API: {url}/docs   Chargers: {url.replace('http', 'ws', 1)}/ocpp/CHARGER")

    running = server.create_server(server.create_app(settings, lambda: (on_start or greet)(url)))
    running.run(sockets=[listener])
    if not running.started:
        raise StartupError("the server did not start; the cause is above")
