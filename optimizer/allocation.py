"""Which connector an arriving car goes to, after section 4.1 of Zhang et al. Step numbers are those of F-MPAM."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

Method = Literal["none", "lowest-power", "random"]
Refusal = Literal["no_connector", "all_taken", "wait_too_long", "too_little_power"]

ACCEPTED_PART = 0.8
"""Equation 34: the part of its energy that a driver who does not say will settle for."""

_WAIT_PART, _LONGEST_WAIT_SECONDS = 0.3, 3600
_SCHEDULED_FROM_PERCENT, _SLOT_SECONDS = 80, 900
_SLACK_KWH = 1e-3


@dataclass(frozen=True)
class Wish:
    """Times are in seconds, and energy is at the meter."""

    fast: bool
    arrival: float
    departure: float
    target_kwh: float
    least_kwh: float
    target_soc_percent: float = 100

    @property
    def wait_until(self) -> float:
        """Equation 37."""
        return self.arrival + min(_WAIT_PART * (self.departure - self.arrival), _LONGEST_WAIT_SECONDS)

    @property
    def may_be_scheduled(self) -> bool:
        within_one_slot = self.arrival // _SLOT_SECONDS == self.departure // _SLOT_SECONDS
        return self.target_soc_percent >= _SCHEDULED_FROM_PERCENT and not within_one_slot


@dataclass(frozen=True)
class Place:
    """A connector."""

    index: int
    fast: bool
    max_kw: float
    free_at: float


@dataclass(frozen=True)
class Seat:
    place: Place
    start: float
    energy_kwh: float
    scheduled: bool
    """If not, it charges flat out."""


def allocate(
    wish: Wish,
    places: Sequence[Place],
    now: float,
    reach_kwh: Callable[[Place, float], float],
    method: Method,
    chance: random.Random,
) -> Seat | Refusal:
    """`reach_kwh` is what the car could get at a place from a time on, out of what the site can spare.

    Slow connectors go by S-RPAM, which is the same flow with a random choice.
    """
    suitable = [place for place in places if place.fast == wish.fast]
    chance.shuffle(suitable)
    free = [place for place in suitable if place.free_at <= now]
    if method == "lowest-power" and wish.fast:
        free.sort(key=lambda place: place.max_kw)
    later = sorted(
        (place for place in suitable if now < place.free_at <= wish.wait_until), key=lambda place: place.free_at
    )

    # Steps 2 to 5, then steps 6 to 9.
    for offered in (free, [] if method == "none" else later):
        for wanted_kwh in (wish.target_kwh, wish.least_kwh):
            for place in offered:
                start = max(now, place.free_at)
                if (energy_kwh := reach_kwh(place, start)) >= max(wanted_kwh - _SLACK_KWH, 1e-9):
                    is_whole = energy_kwh >= wish.target_kwh - _SLACK_KWH
                    return Seat(place, start, min(energy_kwh, wish.target_kwh), is_whole and wish.may_be_scheduled)

    if not suitable:
        return "no_connector"
    if free or (later and method != "none"):
        return "too_little_power"
    return "all_taken" if method == "none" else "wait_too_long"
