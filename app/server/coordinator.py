"""The background work of a server process: hearing of changes, getting work to workers, and looking for alerts."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Collection
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from psycopg import AsyncConnection

from app.live.planning import queue
from app.operations.notices import watch
from app.operations.runtime import Runtime
from app.operations.upkeep import retention
from app.store import on_commit
from app.store.db import UNAVAILABLE
from app.store.lulls import Lull, in_lulls
from app.studies.replay import jobs

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1.0
_SWEEP_SECONDS = 1.0
_PING_SECONDS = 2.0
_LATELY = timedelta(seconds=30)


async def repeat(name: str, work: Callable[[], Awaitable[None]], pause_seconds: float) -> None:
    """For ever, through any failure. An outage is logged once, and so is its end."""
    failing = False
    while True:
        try:
            await work()
        except (*UNAVAILABLE, queue.BrokerError) as error:
            if not failing:
                log.warning("%s is held up: %s", name, str(error).partition("\n")[0])
            failing = True
        except Exception:
            log.exception("%s failed", name)
            failing = True
        else:
            if failing:
                log.info("%s works again", name)
            failing = False
        await asyncio.sleep(_RETRY_SECONDS if failing else pause_seconds)


async def stop(tasks: Collection[asyncio.Task[None]]) -> None:
    """Cancels until all have ended: a cancelled query can raise its rollback's error, which `repeat` outlives."""
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=_RETRY_SECONDS / 2)


async def changed_lately(connection: AsyncConnection[Any], now: datetime) -> list[str]:
    """The sites that wait for a plan, or have just had one. Not asked of the pool, which may still be silent."""
    found = await connection.execute(
        """
        SELECT site_id FROM revisions r WHERE revision > planned_revision OR EXISTS (
            SELECT FROM plans p WHERE (p.site_id, p.revision) = (r.site_id, r.planned_revision) AND created_at > %s
        )
        """,
        [now - _LATELY],
    )
    return [site_id for (site_id,) in await found.fetchall()]


class Coordinator:
    def __init__(
        self, runtime: Runtime, wake_site: Callable[[str | None, bool], None], wake_outbox: Callable[[], None]
    ) -> None:
        self._runtime, self._wake_site, self._wake_outbox = runtime, wake_site, wake_outbox
        self._changed, self._roll_at = asyncio.Event(), 0.0
        self._broker_has_failed = False

    async def listen(self) -> None:
        database = self._runtime.database
        async with await database.connections.open_async(autocommit=True) as connection:
            for channel in (
                on_commit.CHANNEL,
                on_commit.PRESSING_CHANNEL,
                on_commit.NEWS_CHANNEL,
                on_commit.OUTBOX_CHANNEL,
            ):
                await connection.execute(f"LISTEN {channel}")
            # Anything may have happened while nobody listened. A cut would be at a site that has changed.
            for site_id in await changed_lately(connection, self._runtime.clock.now()):
                self._wake_site(site_id, False)
            self._wake_site(None, False)
            self._runtime.audience.tell(None)
            database.is_listening = True
            try:
                while True:
                    async for notice in connection.notifies(timeout=_PING_SECONDS):
                        self._hear(notice.channel, notice.payload)
                    # Only a query can show that the connection has gone silent.
                    await connection.execute("SELECT 1")
            finally:
                database.is_listening = False

    def _hear(self, channel: str, site_id: str) -> None:
        if channel == on_commit.OUTBOX_CHANNEL:
            self._wake_outbox()
            return
        self._runtime.audience.tell(site_id or None)
        if channel != on_commit.NEWS_CHANNEL:
            self._wake_site(site_id, channel == on_commit.PRESSING_CHANNEL)
            self._changed.set()

    async def sweep(self) -> None:
        runtime = self._runtime
        with suppress(TimeoutError):
            await asyncio.wait_for(self._changed.wait(), max(0.05, _SWEEP_SECONDS / runtime.clock.speed))
        self._changed.clear()
        if time.monotonic() >= self._roll_at:
            self._roll_at = time.monotonic() + _SWEEP_SECONDS / 2 / runtime.clock.speed
            await runtime.database.run(queue.roll_horizons, runtime.clock.now())
        site_ids = await runtime.database.run(queue.claim_sites_behind)
        # With nothing to enqueue, a broker that has failed is still tried, or planning would pass for working again.
        if site_ids or self._broker_has_failed:
            self._broker_has_failed = True
            await asyncio.to_thread(queue.enqueue, runtime.celery, queue.PLAN_TASK, site_ids)
            self._broker_has_failed = False

    async def sweep_replays(self) -> None:
        if replay_id := await self._runtime.database.run(jobs.claim_next):
            await asyncio.to_thread(queue.enqueue, self._runtime.celery, queue.REPLAY_TASK, [replay_id])

    async def sweep_alerts(self, give_way: Callable[[], Awaitable[None]], lull: Lull | None = None) -> None:
        runtime, look = self._runtime, in_lulls(watch.look, lull) if lull else watch.look
        for site_id, lease in await runtime.database.run(watch.claim):
            await give_way()
            await runtime.database.run(look, site_id, lease, runtime.clock, runtime.settings.alert_seconds)

    async def prune(self) -> None:
        await retention.prune(self._runtime.database, self._runtime.settings, self._runtime.clock.now())
