"""Runs days of cars under many caps at once, to see how much energy each cap would leave unmet, and at what cost."""

from dataclasses import dataclass

import numpy as np

from app.core.steps import Floats

STEP_HOURS = 0.25


@dataclass(frozen=True)
class Days:
    """Days by cars, in the order in which the cars are served. Times are hours from each day's start.

    A day with fewer cars than the busiest is filled up with cars that need nothing.
    """

    arrival: Floats
    departure: Floats
    need_kwh: Floats
    max_kw: Floats


def unmet_kwh(days: Days, room_kw: Floats) -> Floats:
    """Caps by days. `room_kw` is caps by steps: what each leaves for the cars."""
    left_kwh = np.repeat(days.need_kwh[None], len(room_kw), axis=0).astype(np.float32)
    for step, step_kw in enumerate(room_kw.T):
        there_hours = np.minimum(days.departure, (step + 1) * STEP_HOURS) - np.maximum(days.arrival, step * STEP_HOURS)
        most_kwh = (np.maximum(there_hours, 0) * days.max_kw).astype(np.float32)
        if most_kwh.any():
            wanted_kwh = np.minimum(left_kwh, most_kwh)
            ahead_kwh = np.cumsum(wanted_kwh, axis=2) - wanted_kwh
            left_kwh -= np.clip((step_kw * STEP_HOURS).astype(np.float32)[:, None, None] - ahead_kwh, 0, wanted_kwh)
    return np.asarray(left_kwh.sum(axis=2), dtype=np.float64)


def most_power_kw(days: Days, steps: int) -> Floats:
    """Days by steps: what all the cars that are there could take together."""
    middles = STEP_HOURS * (np.arange(steps)[:, None, None] + 0.5)
    is_there = (days.arrival < middles + STEP_HOURS) & (middles < days.departure)
    return np.asarray((is_there * days.max_kw).sum(axis=2).T)


def least_cost(days: Days, room_kw: Floats, prices: Floats) -> Floats:
    """For each cap, the mean day's energy cost if any car could be charged in any other's cheap hours.

    What does not fit is priced as the dearest hour in which a car is there.
    """
    cheapest_first, there_kw = np.argsort(prices, kind="stable"), most_power_kw(days, len(prices))
    fits_kwh = np.minimum(room_kw[:, None, :], there_kw)[..., cheapest_first] * STEP_HOURS
    wanted_kwh = days.need_kwh.sum(axis=1)
    taken_kwh = np.diff(np.minimum(np.cumsum(fits_kwh, axis=2), wanted_kwh[:, None]), prepend=0)
    dearest = prices.max(where=there_kw.any(axis=0), initial=prices.min())
    return np.asarray(
        (taken_kwh @ prices[cheapest_first] + (wanted_kwh - taken_kwh.sum(axis=2)) * dearest).mean(axis=1)
    )
