"""Whether a charger's clock can be relied on to time a profile.

One odd timestamp may be a wrong clock or a message that was held back. That is enough to change the form of profiles,
which costs little, and not enough to move any recorded time: that takes a measured offset.
"""

from dataclasses import dataclass, replace
from typing import Any, Literal

from app.core.lately import cached_lately
from app.core.values import ClockState
from app.store.models import Charger

Source = Literal["status", "start", "reading"]

READING_DELAY_SECONDS = 20
"""A reading may be sent this long after it is taken, which looks the same as a slow clock."""

_WIRE_SECONDS = 5
_LOST_SECONDS = 24 * 3600
_REPLAY_SECONDS = 600


@dataclass(frozen=True)
class Timekeeping:
    state: ClockState = "right"
    has_been_shown: bool = False
    is_sure: bool = False
    """The odd timestamp was not of a kind that waits in a queue."""
    right_since: float | None = None
    """From when every timestamp has been right, with no boot."""
    connected_at: float = 0.0
    odd_start_at: float = 0.0
    """Sessions that we had heard of by this time may have begun at any time, for all that their starts say."""
    old_start_at: float = 0.0
    """When a start came with an old timestamp. It is taken as held back, unless the clock proves wrong."""

    @classmethod
    def of(cls, charger: Charger) -> "Timekeeping":
        return _as_stored(*charger.clock.items()) if charger.clock else _UNTESTED

    def connected(self, now: float) -> "Timekeeping":
        return replace(self, connected_at=now)

    def booted(self) -> "Timekeeping":
        return replace(self.proved_wrong(), right_since=None)

    def proved_wrong(self) -> "Timekeeping":
        """Or no longer able to prove itself right."""
        return replace(self, odd_start_at=max(self.odd_start_at, self.old_start_at), old_start_at=0.0)

    def shown(self, stamp: float | None, source: Source, now: float, skew_seconds: float) -> "Timekeeping":
        """After one more timestamp, which is None if it cannot be true."""
        allowed = skew_seconds + _WIRE_SECONDS
        if stamp is not None and abs(now - stamp) <= allowed:
            if self.state == "right" and self.right_since is not None:
                return self
            return replace(self, state="right", has_been_shown=True, is_sure=False, right_since=now, old_start_at=0.0)
        if stamp is not None and stamp < now and self._was_held_back(stamp, source, now, skew_seconds):
            return self
        is_impossible = stamp is None or stamp > now
        is_odd_start = source == "start" and (is_impossible or self.state != "right")
        known = self.proved_wrong() if is_impossible or source == "status" else self
        return replace(
            known,
            state="lost" if stamp is None or now - stamp > _LOST_SECONDS else "off",
            has_been_shown=True,
            is_sure=self.is_sure or is_impossible or source == "status",
            right_since=None,
            odd_start_at=now if is_odd_start else known.odd_start_at,
            old_start_at=now if source == "start" else known.old_start_at,
        )

    def _was_held_back(self, stamp: float, source: Source, now: float, skew_seconds: float) -> bool:
        if source == "reading" and now - stamp <= skew_seconds + READING_DELAY_SECONDS:
            return True
        if self.right_since is None or now - self.connected_at > _REPLAY_SECONDS:
            return False
        # It is from before this connection, when the clock was right, and it has not been booted since.
        allowed = skew_seconds + _WIRE_SECONDS
        is_from_before = self.right_since - allowed <= stamp <= self.connected_at + allowed
        return is_from_before and self.right_since < self.connected_at


_UNTESTED = Timekeeping()


@cached_lately(most=1 << 14)
def _as_stored(*fields: tuple[str, Any]) -> Timekeeping:
    """It is asked for several times at each reading, and seldom changes."""
    return Timekeeping(**dict(fields))
