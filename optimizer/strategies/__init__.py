"""The registry of strategies. A strategy is a function from a Problem to a Plan."""

import logging
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from optimizer import time_limit
from optimizer.installed import catalogue, installed_strategy
from optimizer.lp import SolverError
from optimizer.peak_target import within_target
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.rules import asap, even, least_laxity
from optimizer.strategies import fallbacks
from optimizer.strategies.cost_fairness import cost_fairness
from optimizer.strategies.lookahead import lookahead
from optimizer.strategies.otcsa import fsc1, fsc2, otcsa
from optimizer.strategies.pareto import pareto
from optimizer.strategies.tracking import tracking
from optimizer.unknown_needs import known_needs_first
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
"""The built-in ones. `strategy_names` has those of installed packages too."""
LOOK_AHEAD = {"lookahead"}
"""The strategies that use a problem's scenarios and outlooks, which take time to prepare."""

_HINDSIGHT = "offline"


class Stored(str):
    """A strategy's name that was checked when it was stored. Its package may have gone since, or be on other machines.

    It passes every check, and `solve` falls back if there is no such strategy, where a plain name would be an error.
    """


def strategy_names() -> list[str]:
    """The built-in strategies, and then those of installed packages."""
    installed = [name for name, entries in catalogue.offers().items() if _is_usable(name, entries[0].package)]
    return list(dict.fromkeys([*STRATEGIES, *installed]))


@cache
def _is_usable(name: str, package: str) -> bool:
    """Cached, so that it warns once."""
    if name in STRATEGIES or name == _HINDSIGHT:
        log.warning("the strategy %r of the package %s is ignored: a built-in one has that name", name, package)
    elif not re.fullmatch(r"\w[\w.-]{0,63}", name):
        rule = "a name is up to 64 letters, digits, dots, hyphens and underscores"
        log.warning("the strategy %r of the package %s is ignored: %s", name, package, rule)
    else:
        return True
    return False


def check_strategy(name: str, *, also: Sequence[str] = ()) -> str:
    """`also` has the other names that the caller takes."""
    if name in STRATEGIES or name in also or isinstance(name, Stored):
        return name
    if name not in (known := strategy_names()):
        raise ValueError(f"there is no strategy {name!r}; choose from {', '.join([*known, *also])}")
    try:
        catalogue.find(name)
    except LookupError as error:
        raise ValueError(str(error)) from None
    return name


def solve(problem: Problem, strategy: str = DEFAULT_STRATEGY) -> Plan:
    """Always gives a plan: if the strategy fails or runs out of time, least-laxity plans instead."""
    name = str(check_strategy(strategy))
    started = time.perf_counter()
    try:
        with time_limit.within(problem.time_limit_seconds):
            plan = replace(_plan(problem, name), strategy=name)
    except SolverError as error:
        plan = replace(least_laxity(problem), strategy="least-laxity", fallback_reason=f"{name} gave no plan: {error}")
    if not fallbacks.count(plan) and plan.fallback_reason:
        log.warning("%s; least-laxity plans instead", plan.fallback_reason)
    return replace(plan, solve_seconds=time.perf_counter() - started)


def _plan(problem: Problem, name: str) -> Plan:
    planner = STRATEGIES.get(name) or installed_strategy(name)
    if not problem.plannable.any():
        return Plan(problem, np.zeros(problem.shape))
    # From the inside out: the strategy is kept to the peak target, and is left only the cars whose needs are known,
    # that are not urgent, and whose windows have been settled.
    for wrapper in (within_target, known_needs_first, urgent_first):
        planner = partial(wrapper, strategy=planner)
    return within_windows(problem, planner)
