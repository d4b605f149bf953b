"""What a session's energy is worked out from, and how much a connector can deliver."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

Role = Literal["start", "running", "stop", "after"]
"""`after` is the register as the connector's next session found it."""

OVER_RATING = 1.2
"""A high voltage and a meter's own error can put a connector this far over its rating."""

# A register may move in whole kWh, and a timestamp may be a minute out.
_COARSEST_STEP_WH, _STAMP_ERROR_SECONDS = 1000, 60
# A longer step of the charger's own clock is that clock being set.
_LONGEST_TICK_SECONDS = 48 * 3600


class Sample(NamedTuple):
    """One reading. Times are seconds since 1970."""

    at: float
    """When we take it to have been read."""
    received_at: float
    clock: float | None = None
    """The charger's own stamp. Even on a clock that is years out, two stamps say how far apart they are."""
    register_wh: float | None = None
    interval_wh: float | None = None
    power_w: float | None = None
    role: Role = "running"
    is_shared: bool = False
    """From the station's main meter or its inlet, which may measure more than this connector."""
    is_aligned: bool = False
    """Taken by the hour of the day, and not by the session's own period."""
    reading_id: int | None = None


@dataclass(frozen=True)
class Evidence:
    rating_kw: float
    start: Sample
    readings: tuple[Sample, ...] = ()
    """In the order in which they came."""
    stop: Sample | None = None
    """None if the charger has not reported one."""
    ended_at: float | None = None
    start_was_reported: bool = True
    idle_until: float | None = None
    """The car had no power until then, as it was not authorised."""
    boots: tuple[float, ...] = ()
    """When we heard the charger boot."""
    before_wh: float | None = None
    """Where the connector's register stood before the session, if it is one that counts on from car to car."""
    after_wh: float | None = None
    has_siblings: bool = False
    """The charger has other connectors."""
    pause: Callable[[], None] = field(default=lambda: None, compare=False, repr=False)
    """Called between samples, so that a long count can leave time for others."""


def most_wh(rating_kw: float, seconds: float) -> float:
    return OVER_RATING * rating_kw * max(0.0, seconds) / 3.6


def slack_wh(rating_kw: float) -> float:
    """How far a register may run ahead of what its connector could have delivered."""
    return _COARSEST_STEP_WH + most_wh(rating_kw, _STAMP_ERROR_SECONDS)


def seconds_between(at: float, clock: float | None, later: Sample) -> float:
    """By our reckoning or by the charger's own clock, whichever is longer."""
    ticks = 0.0 if clock is None or later.clock is None else later.clock - clock
    return max(0.0, later.at - at, ticks if ticks < _LONGEST_TICK_SECONDS else 0.0)
