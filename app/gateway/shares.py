"""Each charger's share of its gateway's time. One that takes more waits for its turn, and loses nothing."""

import asyncio
import time
from collections.abc import Callable
from math import inf

PART = 0.05
"""Of the time, a charger may have a message in hand for this much while others are talking."""
BURST_SECONDS = 1.0
LONGEST_WAIT_SECONDS = 30.0
NOTE_SECONDS = 0.002
"""What a report counts for that nothing waits for."""

# A reply that took longer waited for the database or for other chargers. Its long work is counted apart.
_MOST_PER_MESSAGE_SECONDS = 0.01
# Work in slices takes about this many times as long as it computes.
_SLICED_WORK_COUNTS = 3
# What a connection, a boot, a start, a stop or a need counts for besides: each has its site dispatched again.
_SITE_CHANGE_SECONDS = 0.05
_TALKATIVE_SECONDS, _RESTLESS_SECONDS = 0.04, 3.0
# Past this much of its burst, a charger rests after each message, for so many times as long as that took.
_MODEST_SECONDS, _REST = 0.25, 8
_LONGEST_REST_SECONDS = 1.0
_COMPANY_SECONDS = 2.0
_LOOK_SECONDS = 0.25


class Shares:
    """A share outlives its charger's socket, or reconnecting would renew it."""

    def __init__(self, speed: float = 1.0, now: Callable[[], float] = time.monotonic) -> None:
        """On a simulation's fast clock, chargers have more to say."""
        self._part, self._now = PART * max(1.0, speed), now
        self._paid_until: dict[str, float] = {}
        """By charger, when its share will have covered all that it has taken."""
        self._rests_until: dict[str, float] = {}
        self._restless_until: dict[str, float] = {}
        self._modest: dict[str, float] = {}
        """The last two chargers that spoke well within their shares, and when."""

    def count_message(self, charger_id: str, seconds: float) -> None:
        self._count_turn(charger_id, min(seconds, _MOST_PER_MESSAGE_SECONDS))

    def count_site_change(self, charger_id: str, site_id: str, changes: int = 1) -> None:
        if self.goes_last(charger_id):
            self._restless_until[site_id] = self._now() + _RESTLESS_SECONDS
        self._count_turn(charger_id, changes * _SITE_CHANGE_SECONDS)

    def count_long_work(self, charger_id: str, seconds: float) -> None:
        self._count(charger_id, _SLICED_WORK_COUNTS * seconds)

    def is_over(self, charger_id: str) -> bool:
        return self._owed(charger_id) > BURST_SECONDS

    def wait_seconds(self, charger_id: str) -> float:
        """Zero unless another charger, which keeps to its share, would be kept waiting."""
        now = self._now()
        rest = self._rests_until.get(charger_id, now) - now
        if (seconds := max(rest, (self._owed(charger_id) - BURST_SECONDS) / self._part)) <= 0:
            return 0.0
        return seconds if self._has_company(charger_id) else 0.0

    def goes_last(self, charger_id: str) -> bool:
        """Whether it has just said so much that others' commits should be finished before its next message."""
        return self._owed(charger_id) > _TALKATIVE_SECONDS and self._has_company(charger_id)

    def is_restless(self, site_id: str) -> bool:
        """Whether such a charger keeps changing this site."""
        return self._now() < self._restless_until.get(site_id, -inf)

    async def turn(self, charger_id: str, is_wanted: Callable[[], bool] = lambda: True) -> None:
        while (seconds := self.wait_seconds(charger_id)) > 0 and is_wanted():
            await asyncio.sleep(min(seconds + 0.001, _LOOK_SECONDS))

    def _has_company(self, charger_id: str) -> bool:
        now = self._now()
        return any(other != charger_id and now - at < _COMPANY_SECONDS for other, at in self._modest.items())

    def _owed(self, charger_id: str) -> float:
        return (self._paid_until.get(charger_id, -inf) - self._now()) * self._part

    def _count_turn(self, charger_id: str, seconds: float) -> None:
        self._count(charger_id, seconds)
        if self._owed(charger_id) > _MODEST_SECONDS:
            self._rests_until[charger_id] = max(self._now(), self._rests_until.get(charger_id, -inf)) + _REST * seconds
            self._rests_until[charger_id] = min(self._rests_until[charger_id], self._now() + _LONGEST_REST_SECONDS)
        else:
            self._modest.pop(charger_id, None)
            self._modest[charger_id] = self._now()
            if len(self._modest) > 2:
                del self._modest[next(iter(self._modest))]

    def _count(self, charger_id: str, seconds: float) -> None:
        now = self._now()
        paid_until = max(now, self._paid_until.get(charger_id, now)) + seconds / self._part
        self._paid_until[charger_id] = min(paid_until, now + BURST_SECONDS / self._part + LONGEST_WAIT_SECONDS)
