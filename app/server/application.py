"""Builds the ASGI application: chargers' sockets, the REST API, the pages and the background tasks."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from importlib.metadata import version

from fastapi import FastAPI
from starlette.routing import WebSocketRoute

from app import api
from app.api import health, metrics, problems, setpoints
from app.console import arrival, driver, operator
from app.gateway import certificate_watch
from app.gateway.hub import Hub
from app.operations.allocation.usher import Usher
from app.operations.commands.relay import Relay
from app.operations.commissioning.tester import Tester
from app.operations.notices.outbox import Outbox
from app.operations.notifications import post
from app.operations.ocpp_log.journal import FLUSH_SECONDS
from app.operations.runtime import Runtime
from app.operations.upkeep import retention
from app.records.chargers.presence import BEAT_SECONDS
from app.server.coordinator import Coordinator, repeat, stop


class _Services:
    """The parts of a server process that run beside its routes, from its start to its stop."""

    def __init__(self, runtime: Runtime, on_start: Callable[[], None]) -> None:
        self._runtime, self._on_start = runtime, on_start
        self.hub = Hub(runtime)
        self.certificates = certificate_watch.CertificateWatch(runtime, self.hub.serve)
        self.relay = Relay(self.hub.id, runtime.settings.need_redis_url(), self.hub.perform)
        self.usher = Usher(runtime.database, self.relay, runtime.clock)
        self._outbox = Outbox(runtime.database, runtime.settings.webhook_networks)
        self._post = post.Post(runtime.database, runtime.settings)
        self._tester = Tester(runtime.database, self.relay, runtime.clock)

    @asynccontextmanager
    async def lifespan(self, app: FastAPI) -> AsyncIterator[None]:
        await self.hub.beat()
        chores = self._start_chores()
        self._on_start()
        yield
        await stop(chores)
        await stop(self._tester.errands)
        await stop(self._post.errands)
        self._outbox.close()
        await self.hub.close()
        await self.relay.close()
        await self._runtime.database.engine.dispose()

    def _start_chores(self) -> list[asyncio.Task[None]]:
        hub, coordinator = self.hub, Coordinator(self._runtime, self.hub.wake, self._outbox.wake)
        chores = [
            repeat("listening for changes", coordinator.listen, 0),
            repeat("planning", coordinator.sweep, 0),
            repeat("replaying", coordinator.sweep_replays, 1),
            repeat("the gateway's heartbeat", hub.beat, BEAT_SECONDS),
            repeat("checking certificates", self.certificates.sweep, certificate_watch.EVERY_SECONDS),
            repeat("relaying commands", self.relay.listen, 0),
            repeat("the message log", hub.journal.flush, FLUSH_SECONDS),
            repeat("watching for alerts", partial(coordinator.sweep_alerts, hub.give_way, hub.lull), 0.5),
            repeat("moving the queues up", self.usher.sweep, 0.5),
            repeat("commissioning", self._tester.sweep, 0),
            repeat("delivering webhooks", self._outbox.sweep, 0),
            repeat("notifying people", self._post.sweep, post.EVERY_SECONDS),
            repeat("deleting old data", coordinator.prune, retention.EVERY_SECONDS),
        ]
        return [asyncio.create_task(chore) for chore in chores]

    def before_stop(self) -> None:
        self._runtime.audience.close()
        self.hub.begin_leaving()


def create_app(runtime: Runtime, on_start: Callable[[], None] = lambda: None) -> FastAPI:
    services = _Services(runtime, on_start)
    app = FastAPI(
        title="Chargeloom",
        summary="An OCPP central system that plans a whole site for the lowest bill, within its wiring.",
        version=version("chargeloom"),
        lifespan=services.lifespan,
        openapi_url=None,
    )
    app.state.runtime, app.state.courier, app.state.usher = runtime, services.relay, services.usher
    app.state.before_stop = services.before_stop
    problems.install(app)
    for router in (health.router, metrics.router, api.router, arrival.router, driver.router):
        app.include_router(router)
    operator.install(app)
    # Chargers put all sorts of things before their name, so every other path is the gateway's.
    sockets = [
        WebSocketRoute(setpoints.STREAM_PATH, setpoints.stream_setpoints),
        WebSocketRoute("/{path:path}", services.certificates.serve),
    ]
    app.router.routes[:0] = sockets
    return app
