"""Hands a cvxpy problem to the solver that suits it, and turns what goes wrong into the optimizer's own errors."""

import time
import warnings
from typing import TypeAlias

import cvxpy as cp

from optimizer.lp import InfeasibleError, SolverError

Goal: TypeAlias = cp.Minimize | cp.Maximize


def optimum(goal: Goal, constraints: list[cp.Constraint], deadline: float) -> float:
    """Leaves the solution in the variables. `deadline` is on the `time.monotonic` scale."""
    stated = cp.Problem(goal, constraints)
    solver, options = (cp.HIGHS, {"threads": 1}) if stated.is_lp() else (cp.CLARABEL, {})
    if solver != cp.HIGHS and stated.is_mixed_integer():
        raise ValueError("with integer variables, the objective and the constraints must be piecewise linear")
    try:
        # In steps, so that the solver gets only the time that is left once cvxpy has compiled the problem.
        data, chain, inverse = stated.get_problem_data(solver, ignore_dpp=True, solver_opts={})
        seconds = deadline - time.monotonic()
        if seconds <= 0:
            raise SolverError("the time limit was reached")
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            answer = chain.solve_via_data(stated, data, solver_opts=options | {"time_limit": seconds})
            stated.unpack_results(answer, chain, inverse)
    except cp.SolverError as error:
        raise SolverError(f"{solver} failed: {error}") from error
    if stated.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
        raise InfeasibleError("the constraints leave no way to give the cars their energy")
    if stated.status == cp.USER_LIMIT:
        raise SolverError("the time limit was reached" if time.monotonic() >= deadline else f"{solver} gave up")
    if stated.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"{solver} found the problem {stated.status.replace('_', ' ')}")
    return float(stated.solution.opt_val)
