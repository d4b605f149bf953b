"""The order in which a process dispatches for its sites. A cut never waits behind sites that only refresh profiles."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

_ROUTINE_AT_ONCE, _PRESSING_AT_ONCE = 2, 3


class Turns:
    def __init__(self, give_way: Callable[[], Awaitable[None]]) -> None:
        self._give_way = give_way
        self._routine, self._pressing = asyncio.Semaphore(_ROUTINE_AT_ONCE), asyncio.Semaphore(_PRESSING_AT_ONCE)

    @asynccontextmanager
    async def take(self, pressing: asyncio.Event) -> AsyncIterator[None]:
        """In the routine lane, or in the other from the moment that the event is set."""
        lane = self._routine if not pressing.is_set() and await self._queue_unless(pressing) else self._pressing
        if lane is self._pressing:
            await lane.acquire()
        try:
            yield
        finally:
            lane.release()

    async def _queue_unless(self, pressing: asyncio.Event) -> bool:
        turn, alarm = asyncio.create_task(self._queue()), asyncio.create_task(pressing.wait())
        try:
            await asyncio.wait((turn, alarm), return_when=asyncio.FIRST_COMPLETED)
        except asyncio.CancelledError:
            if turn.done():
                self._routine.release()
            raise
        finally:
            alarm.cancel()
            has_turn = not turn.cancel()
        return has_turn

    async def _queue(self) -> None:
        await self._routine.acquire()
        try:
            await self._give_way()
        except asyncio.CancelledError:
            self._routine.release()
            raise
