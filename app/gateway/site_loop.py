"""The dispatch loop of one site: sends its charging profiles over the sockets that this process holds."""

import asyncio
import logging
import time
from collections.abc import Mapping
from contextlib import suppress

from app.core import logs
from app.gateway.link import NORMAL, Link
from app.gateway.turns import Turns
from app.live.dispatcher import Round, dispatch_site
from app.operations.runtime import Runtime
from app.store.db import UNAVAILABLE
from app.store.lulls import Lull, in_lulls

log = logging.getLogger(__name__)

_LONGEST_SLEEP_SECONDS = 240.0
_RETRY_SECONDS = 1.0
_QUICK_SECONDS, _LONGEST_REST_SECONDS = 0.03, 0.1


class SiteLoop:
    def __init__(self, site_id: str, runtime: Runtime, turns: Turns, lull: Lull | None = None) -> None:
        """`lull` is awaited between the queries of a pass that is not pressing."""
        self.links: dict[str, Link] = {}
        self.ready: set[Link] = set()
        """The links that may be sent profiles."""
        self._site_id, self._runtime, self._turns, self._lull = site_id, runtime, turns, lull
        self._woken, self._pressing = asyncio.Event(), asyncio.Event()
        self._next_round: asyncio.Event = asyncio.Event()
        self._unread: Mapping[str, list[int]] = {}
        self._stopped = False
        self._task = asyncio.create_task(self._run())

    def wake(self, *, pressing: bool = False) -> None:
        self._woken.set()
        if pressing:
            self._pressing.set()

    async def dispatched(self) -> None:
        """Returns after a pass that began after this call."""
        self.wake()
        await self._next_round.wait()

    def unread(self, link: Link) -> list[int]:
        return self._unread.get(link.charger_id, [])

    def stop(self) -> None:
        self._stopped = True  # A cancelled query can raise an error instead, which a pass outlives.
        self._task.cancel()

    async def _run(self) -> None:
        logs.context.set({"site": self._site_id})
        sleep_seconds = _LONGEST_SLEEP_SECONDS
        while not self._stopped:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), sleep_seconds)
            async with self._turns.take(self._pressing):
                self._woken.clear()
                is_pressing = self._pressing.is_set()
                self._pressing.clear()
                this_round, self._next_round = self._next_round, asyncio.Event()
                started = time.monotonic()
                sleep_seconds = await self._dispatch(is_pressing=is_pressing)
            this_round.set()
            # A large site that keeps changing must leave the process time to store the answers that it is waiting for.
            rest_seconds = max(0.0, min(time.monotonic() - started - _QUICK_SECONDS, _LONGEST_REST_SECONDS))
            with suppress(TimeoutError):
                await asyncio.wait_for(self._pressing.wait(), rest_seconds)
            sleep_seconds = max(0.0, sleep_seconds - rest_seconds)

    async def _give_way(self) -> None:
        if self._lull and not self._pressing.is_set():
            await self._lull()

    async def _dispatch(self, *, is_pressing: bool) -> float:
        dispatch = dispatch_site if is_pressing else in_lulls(dispatch_site, self._give_way)
        links, clock = dict(self.links), self._runtime.clock
        sockets = {charger_id: link.id for charger_id, link in links.items()}
        ready = {link.charger_id for link in self.ready}
        decided_at = time.monotonic()
        try:
            outcome: Round = await self._runtime.database.run(dispatch, self._site_id, sockets, ready, clock)
        except UNAVAILABLE:
            return _RETRY_SECONDS
        except Exception:
            log.exception("dispatch for site %r failed", self._site_id)
            return _RETRY_SECONDS
        for order in outcome.orders:
            links[order.account.charger_id].deliver(order, decided_at)
        for charger_id in outcome.fenced:
            links[charger_id].spawn(
                links[charger_id].close(NORMAL, "replaced by a newer connection, or its registration changed")
            )
        self._unread = outcome.unread
        if outcome.is_pressing:
            self._pressing.set()
        if outcome.next_at is None:
            return _LONGEST_SLEEP_SECONDS
        return min(_LONGEST_SLEEP_SECONDS, max(0.0, outcome.next_at - clock.seconds()) / clock.speed + 0.002)
