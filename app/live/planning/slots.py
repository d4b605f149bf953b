"""The slots that a site is planned on."""

from collections.abc import Iterable, Sequence
from math import ceil

import numpy as np

from app.core.steps import Floats
from app.records.sites.demand import QUARTER_SECONDS

HOUR_SECONDS = 3600
HORIZON_SECONDS = 7 * 24 * HOUR_SECONDS
"""A car that stays longer is charged within this."""

SPARE_SECONDS = 12 * HOUR_SECONDS
"""How far ahead spare capacity is handed out."""

_FINE_SECONDS = 24 * HOUR_SECONDS
_MOST_CUTS = 400
# Every exact departure is one more slot for all cars. Past so many, the cars with most time to spare are planned to
# the slot edge before theirs.
_EXACT_DEPARTURES = 48


def slot_edges(now: float, end: float, cuts: Iterable[float]) -> Floats:
    """Quarters of an hour for a day, then hours. The first slot is what is left of this quarter.

    `cuts` are instants that no slot should straddle, the most important first.
    """
    end = ceil(min(end, now + HORIZON_SECONDS) / QUARTER_SECONDS) * QUARTER_SECONDS
    coarse_from = ceil((now + _FINE_SECONDS) / HOUR_SECONDS) * HOUR_SECONDS
    edges = {
        *range(next_quarter(now), min(end, coarse_from), QUARTER_SECONDS),
        *range(coarse_from, end, HOUR_SECONDS),
        max(end, next_quarter(now)),
    }
    extra = dict.fromkeys(int(cut) for cut in cuts if now < int(cut) < end and int(cut) not in edges)
    return np.array([now, *sorted(edges.union(list(extra)[:_MOST_CUTS]))], dtype=float)


def next_quarter(now: float) -> int:
    return (int(now) // QUARTER_SECONDS + 1) * QUARTER_SECONDS


def exact_departures(cars: Sequence[tuple[int, float]], now: float) -> list[int]:
    """The departures to cut slots at, from each car's departure and the hours that it must charge for."""
    ranked = sorted(((departure - now) / HOUR_SECONDS - hours, departure) for departure, hours in cars)
    return [departure for rank, (laxity, departure) in enumerate(ranked) if rank < _EXACT_DEPARTURES or laxity < 1]


def slot_of(edges: Floats, departure: float) -> int:
    """The first slot that a car is not there for the whole of."""
    return int(np.searchsorted(edges, departure, side="right")) - 1
