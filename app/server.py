"""The server process: chargers' sockets, the REST API and the dispatcher."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI
from fastapi.responses import RedirectResponse
from starlette.routing import WebSocketRoute

from app import api
from app.api import health, problems
from app.chargers.presence import BEAT_SECONDS
from app.coordinator import Coordinator, repeat
from app.errors import StartupError
from app.gateway.frames import MOST_FRAME_BYTES
from app.gateway.hub import Hub
from app.runtime import Runtime
from app.settings import Settings


def create_app(settings: Settings, on_start: Callable[[], None] = lambda: None) -> FastAPI:
    runtime = Runtime.of(settings)
    hub = Hub(runtime)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await hub.beat()
        coordinator = Coordinator(runtime, hub.wake)
        tasks = [
            asyncio.create_task(repeat("listening for changes", coordinator.listen, 0)),
            asyncio.create_task(repeat("planning", coordinator.sweep, 0)),
            asyncio.create_task(repeat("replaying", coordinator.sweep_replays, 1)),
            asyncio.create_task(repeat("the gateway's heartbeat", hub.beat, BEAT_SECONDS)),
        ]
        on_start()
        yield
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await hub.close()
        await runtime.database.engine.dispose()

    app = FastAPI(
        title="Chargeloom",
        summary="An OCPP central system that plans a whole site for the lowest bill, within its wiring.",
        version=version("chargeloom"),
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.runtime = runtime
    problems.install(app)
    app.include_router(health.router)
    app.include_router(api.router)
    app.add_api_route("/", lambda: RedirectResponse("/docs"), include_in_schema=False)
    # Chargers put all sorts of things before their name, so every path is the gateway's.
    app.router.routes.append(WebSocketRoute("/{path:path}", hub.serve))
    return app


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET, backlog=4096
        )
    except OSError as error:
        raise StartupError(
            f"cannot listen on {host}:{port} ({error.strerror}); choose another --port or --host"
        ) from None


def create_server(app: FastAPI) -> uvicorn.Server:
    return uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            backlog=4096,
            ws="websockets-sansio",
            ws_max_size=MOST_FRAME_BYTES,
            ws_per_message_deflate=False,
            # Pings keep a NAT's mapping alive. Some chargers never answer them, and must not be cut off for it.
            ws_ping_interval=60,
            ws_ping_timeout=None,
            timeout_graceful_shutdown=5,
        )
    )
