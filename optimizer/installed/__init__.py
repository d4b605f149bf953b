"""Strategies that installed packages add. Each runs in a process of its own, and its plans are checked before use."""

from collections.abc import Callable
from functools import partial

from optimizer.feasibility import cleaned, faults
from optimizer.installed import catalogue, process
from optimizer.lp import SolverError
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.unmet import needless_shortfall


def installed_strategy(name: str) -> Callable[[Problem], Plan]:
    """Raises `SolverError` if there is none. So does the strategy, unless it has a plan that is fit to follow."""
    try:
        return partial(_checked_plan, catalogue.find(name))
    except LookupError as error:
        process.stop(name)
        raise SolverError(str(error)) from None


def _checked_plan(entry: catalogue.Entry, problem: Problem) -> Plan:
    power_kw = process.ask(entry, problem)
    if fault := next(faults(problem, power_kw), None):
        raise SolverError(f"it returned a plan that {fault}")
    plan = Plan(problem, cleaned(problem, power_kw))
    if fault := needless_shortfall(plan):
        raise SolverError(f"it returned a plan that {fault}")
    return plan
