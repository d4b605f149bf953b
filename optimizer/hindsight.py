"""What could have been done with cars whose whole stays are known."""

import numpy as np

from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import Floats, Ints, Problem

PRICE_PARTS = 0.5 ** np.arange(8)
"""The parts of a demand charge at which `wanted_peaks_kw` is taken."""

# Days to come can be busier than any on record, and a whole period can be quieter or busier than the weeks before it.
_DAY_SPREAD, _PERIOD_SPREAD = 0.1, 0.2
_LEAST_PART = 0.01


def offline(problem: Problem, metered_in: Ints, *, only_the_load: bool = False) -> Plan:
    """The lowest bill there is, with the earliest finish. `metered_in` numbers each slot's billing interval."""
    model = ChargingModel(problem, metered_in=metered_in)
    model.lp.expect_large()
    load_kw = model.minimise_bill()
    return Plan(problem, model.power_kw() if only_the_load else model.finish_early(within_kw=load_kw), "offline")


def wanted_peaks_kw(problem: Problem) -> Floats:
    """The peak that one day's cars would choose if their day alone bore each of `PRICE_PARTS` of its demand charge."""
    (charge,) = problem.demand_charges
    model = ChargingModel(problem)
    model.minimise_bill(prefer_early=False)
    energy_costs = [(model.load, problem.prices * problem.slot_hours), *model.exports.costs(1)]
    peaks = [
        model.lp.minimise(*energy_costs, (model.peaks, part * charge.price_per_kw), from_feasible=True)[model.peaks[0]]
        for part in PRICE_PARTS
    ]
    return np.maximum.accumulate(peaks)


def peak_outlook(days: list[tuple[int, Floats]]) -> tuple[tuple[float, float], ...]:
    """A demand charge's outlook, from how many days of each kind are to come and past such days' wanted peaks.

    One kW more costs the price less what all the days to come would have paid for it, and never less than nothing.
    Those days are drawn from the past ones, each scaled by a random factor, and all together by another.
    """
    draws = 256
    rng = np.random.default_rng(0)
    level = rng.lognormal(0, _PERIOD_SPREAD, (draws, 1, 1))
    drawn = [
        peaks[rng.integers(len(peaks), size=(draws, count))] * rng.lognormal(0, _DAY_SPREAD, (draws, count, 1)) * level
        for count, peaks in days
        if count and len(peaks)
    ]
    if not drawn:
        return ((0.0, 1.0),)
    wanted_kw = np.concatenate(drawn, axis=1)
    lowest_kw, highest_kw = (
        np.quantile(wanted_kw[:, :, 0].max(axis=1), 0.01),
        np.quantile(wanted_kw.max(axis=(1, 2)), 0.9),
    )
    grid_kw = lowest_kw + (highest_kw - lowest_kw) * np.linspace(0, 1, 16) ** 1.5
    # A day that wants a peak at one price and not at double that would pay something in between.
    worth = np.sqrt(2) * (PRICE_PARTS - np.append(PRICE_PARTS[1:], 0))
    parts = [
        np.maximum(1 - ((wanted_kw > kw) @ worth).sum(axis=1), 0).mean() for kw in (grid_kw[1:] + grid_kw[:-1]) / 2
    ]
    # No rise is quite free: the site may yet stand empty.
    return ((0.0, _LEAST_PART), *zip(grid_kw.tolist(), np.maximum([*parts, 1], _LEAST_PART).tolist(), strict=True))
