"""The registry of strategies. A strategy is a function from a Problem to a Plan."""

import logging
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.lp import SolverError
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.rules import asap, even, least_laxity
from optimizer.strategies.cost_fairness import cost_fairness
from optimizer.strategies.lookahead import lookahead
from optimizer.strategies.otcsa import fsc1, fsc2, otcsa
from optimizer.strategies.pareto import pareto
from optimizer.strategies.tracking import tracking
from optimizer.urgency import urgent_first
from optimizer.windows import within_windows

log = logging.getLogger(__name__)

DEFAULT_STRATEGY = "otcsa"
STRATEGIES: dict[str, Callable[[Problem], Plan]] = {
    "otcsa": otcsa,
    "cost-fairness": cost_fairness,
    "lookahead": lookahead,
    "tracking": tracking,
    "pareto": pareto,
    "asap": asap,
    "even": even,
    "least-laxity": least_laxity,
    "fsc1": fsc1,
    "fsc2": fsc2,
}
LOOK_AHEAD = {"lookahead"}
"""The strategies that use a problem's scenarios and outlooks, which take time to prepare."""


def check_strategy(name: str) -> str:
    if name not in STRATEGIES:
        raise ValueError(f"there is no strategy {name!r}; choose from {', '.join(STRATEGIES)}")
    return name


def solve(problem: Problem, strategy: str = DEFAULT_STRATEGY) -> Plan:
    """Always gives a plan: if the solver fails or runs out of time, least-laxity plans instead."""
    planner = STRATEGIES[check_strategy(strategy)]
    started = time.perf_counter()
    if not problem.plannable.any():
        plan = Plan(problem, np.zeros(problem.shape))
    else:
        try:
            plan = within_windows(problem, lambda each: urgent_first(each, planner))
        except SolverError as error:
            log.warning("%s gave no plan (%s); least-laxity plans instead", strategy, error)
            plan = replace(least_laxity(problem), fallback_reason=f"{strategy} gave no plan: {error}")
            strategy = "least-laxity"
    return replace(plan, strategy=strategy, solve_seconds=time.perf_counter() - started)
