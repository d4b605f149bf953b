"""Dispatches every site once more, a few at a time, so that a site with news does not queue behind them all."""

import asyncio
from collections.abc import Iterable, Iterator
from contextlib import suppress

from app.gateway.site_loop import SiteLoop

_AT_ONCE = 3
# A site whose last charger has left never has its pass.
_LONGEST_WAIT_SECONDS = 1.0


class Sweep:
    def __init__(self) -> None:
        self._tasks: list[asyncio.Task[None]] = []

    def start(self, sites: Iterable[SiteLoop]) -> None:
        """In place of one that is under way."""
        self.stop()
        waiting = iter(sites)
        self._tasks = [asyncio.create_task(_wake_in_turn(waiting)) for _ in range(_AT_ONCE)]

    def stop(self) -> None:
        for task in self._tasks:
            task.cancel()


async def _wake_in_turn(sites: Iterator[SiteLoop]) -> None:
    for site in sites:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
                await site.dispatched()
