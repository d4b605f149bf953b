"""Each charger's share of its gateway's time. One that takes more waits for its turn, and loses nothing."""

import asyncio
import time
from collections.abc import Callable
from math import inf

PART = 0.05
"""Of the time, a charger may have a message in hand for this much while others are talking."""
BURST_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 30.0

# A reply that took longer waited for the database, which is not the charger's doing.
_MOST_PER_MESSAGE_SECONDS = 0.1
# Work in slices takes about this many times as long as it computes.
_SLICED_WORK_COUNTS = 3
_COMPANY_SECONDS = 2.0
_LOOK_SECONDS = 0.25


class Shares:
    """A share outlives its charger's socket, or reconnecting would renew it."""

    def __init__(self, speed: float = 1.0, now: Callable[[], float] = time.monotonic) -> None:
        """On a simulation's fast clock, chargers have more to say."""
        self._part, self._now = PART * max(1.0, speed), now
        self._paid_until: dict[str, float] = {}
        """By charger, when its share will have covered all that it has taken."""
        self._modest: dict[str, float] = {}
        """The last two chargers that spoke well within their shares, and when."""

    def count_message(self, charger_id: str, seconds: float) -> None:
        self._count(charger_id, min(seconds, _MOST_PER_MESSAGE_SECONDS))
        if self._owed(charger_id) < BURST_SECONDS / 2:
            self._modest.pop(charger_id, None)
            self._modest[charger_id] = self._now()
            if len(self._modest) > 2:
                del self._modest[next(iter(self._modest))]

    def count_long_work(self, charger_id: str, seconds: float) -> None:
        self._count(charger_id, _SLICED_WORK_COUNTS * seconds)

    def is_over(self, charger_id: str) -> bool:
        return self._owed(charger_id) > BURST_SECONDS

    def wait_seconds(self, charger_id: str) -> float:
        """Zero unless another charger, which keeps to its share, would be kept waiting."""
        if not self.is_over(charger_id):
            return 0.0
        heard_at = max((at for other, at in self._modest.items() if other != charger_id), default=-inf)
        return (
            (self._owed(charger_id) - BURST_SECONDS) / self._part if self._now() - heard_at < _COMPANY_SECONDS else 0.0
        )

    async def turn(self, charger_id: str, is_wanted: Callable[[], bool] = lambda: True) -> None:
        while (seconds := self.wait_seconds(charger_id)) > 0 and is_wanted():
            await asyncio.sleep(min(seconds + 0.001, _LOOK_SECONDS))

    def _owed(self, charger_id: str) -> float:
        return (self._paid_until.get(charger_id, -inf) - self._now()) * self._part

    def _count(self, charger_id: str, seconds: float) -> None:
        now = self._now()
        paid_until = max(now, self._paid_until.get(charger_id, now)) + seconds / self._part
        self._paid_until[charger_id] = min(paid_until, now + BURST_SECONDS / self._part + LONGEST_WAIT_SECONDS)
