"""Wakes this process's live streams when a site changes."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


class Listener:
    def __init__(self, wants: Callable[[str], bool]) -> None:
        self.wants = wants
        self.sites: set[str | None] = set()
        self.woken = asyncio.Event()

    async def changes(self, seconds: float) -> set[str | None]:
        """The sites that have changed since the last call, if any do in time. None stands for all of them."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self.woken.wait(), seconds)
        self.woken.clear()
        sites, self.sites = self.sites, set()
        return sites


class Audience:
    def __init__(self) -> None:
        self.closed = False
        self._listeners: set[Listener] = set()

    def __len__(self) -> int:
        return len(self._listeners)

    @contextmanager
    def listening(self, wants: Callable[[str], bool]) -> Iterator[Listener]:
        self._listeners.add(listener := Listener(wants))
        try:
            yield listener
        finally:
            self._listeners.discard(listener)

    def tell(self, site_id: str | None) -> None:
        for listener in self._listeners:
            if site_id is None or listener.wants(site_id):
                listener.sites.add(site_id)
                listener.woken.set()

    def close(self) -> None:
        """A stream that went on would hold up the server's stop."""
        self.closed = True
        self.tell(None)
