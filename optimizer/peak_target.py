"""A peak that an operator has named. Only a need that could not otherwise be met may pass it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.plan import Plan
from optimizer.problem import DemandCharge, Problem


def within_target(problem: Problem, strategy: Callable[[Problem], Plan]) -> Plan:
    """The strategy sees one more demand charge, on the load above the target, and dearer than any saving."""
    if problem.peak_target_kw is None:
        return strategy(problem)
    most_saved = sum(charge.price_per_kw for charge in problem.demand_charges)
    most_saved += 3 * (np.abs(problem.prices).max() or 1.0) * problem.edges_hours[-1]
    # Where other load passes the target by itself, that must not let the cars pass it at other times.
    is_under = problem.net_base_kw <= problem.peak_target_kw
    charges = [DemandCharge(2 * most_saved, is_under, predicted_peak_kw=problem.peak_target_kw)]
    prices = problem.prices + ~is_under * 2 * np.ptp(problem.prices) + ~is_under * np.abs(problem.prices).max()
    plan = strategy(replace(problem, prices=prices, demand_charges=(*problem.demand_charges, *charges)))
    return replace(plan, problem=problem)
