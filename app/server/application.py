"""The server process: chargers' sockets, the REST API and the dispatcher."""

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
from app.gateway.hub import Hub
from app.operations.allocation.usher import Usher
from app.operations.commands.relay import Relay
from app.operations.commissioning.tester import Tester
from app.operations.notices.outbox import Outbox
from app.operations.ocpp_log.journal import FLUSH_SECONDS
from app.operations.runtime import Runtime
from app.operations.upkeep import retention
from app.records.chargers.presence import BEAT_SECONDS
from app.server.coordinator import Coordinator, repeat, stop


def create_app(runtime: Runtime, on_start: Callable[[], None] = lambda: None) -> FastAPI:
    hub = Hub(runtime)
    relay = Relay(hub.id, runtime.settings.need_redis_url(), hub.perform)
    outbox = Outbox(runtime.database, runtime.settings.webhook_networks)

    usher = Usher(runtime.database, relay, runtime.clock)
    tester = Tester(runtime.database, relay, runtime.clock)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await hub.beat()
        coordinator = Coordinator(runtime, hub.wake, outbox.wake)
        chores = [
            repeat("listening for changes", coordinator.listen, 0),
            repeat("planning", coordinator.sweep, 0),
            repeat("replaying", coordinator.sweep_replays, 1),
            repeat("the gateway's heartbeat", hub.beat, BEAT_SECONDS),
            repeat("relaying commands", relay.listen, 0),
            repeat("the message log", hub.journal.flush, FLUSH_SECONDS),
            repeat("watching for alerts", partial(coordinator.sweep_alerts, hub.give_way), 0.5),
            repeat("moving the queues up", usher.sweep, 0.5),
            repeat("commissioning", tester.sweep, 0),
            repeat("delivering webhooks", outbox.sweep, 0),
            repeat("deleting old data", coordinator.prune, retention.EVERY_SECONDS),
        ]
        tasks = [asyncio.create_task(chore) for chore in chores]
        on_start()
        yield
        await stop(tasks)
        await stop(tester.errands)
        outbox.close()
        await hub.close()
        await relay.close()
        await runtime.database.engine.dispose()

    app = FastAPI(
        title="Chargeloom",
        summary="An OCPP central system that plans a whole site for the lowest bill, within its wiring.",
        version=version("chargeloom"),
        lifespan=lifespan,
        openapi_url=None,
    )
    app.state.runtime, app.state.courier, app.state.usher = runtime, relay, usher

    def before_stop() -> None:
        runtime.audience.close()
        hub.begin_leaving()

    app.state.before_stop = before_stop
    problems.install(app)
    for router in (health.router, metrics.router, api.router, arrival.router, driver.router):
        app.include_router(router)
    operator.install(app)
    # Chargers put all sorts of things before their name, so every other path is the gateway's.
    sockets = [
        WebSocketRoute(setpoints.STREAM_PATH, setpoints.stream_setpoints),
        WebSocketRoute("/{path:path}", hub.serve),
    ]
    app.router.routes[:0] = sockets
    return app
