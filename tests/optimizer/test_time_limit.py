"""One deadline for a whole plan. The solvers are real, and the clock moves only when one of them runs."""

import time
from dataclasses import replace

import clarabel
import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from optimizer import Car, SolverError, solve, time_limit
from optimizer.convex import Model
from optimizer.installed import process
from optimizer.lp import LinearProgram
from optimizer.pareto.quadratic import QuadraticProgram
from tests.optimizer.batteries import with_settings
from tests.optimizer.packages import install
from tests.optimizer.problems import assert_within_limits, make
from tests.optimizer.slow_solver import RUN_SECONDS, slow_solver

# The urgent car is planned first, and the others twice, as the window leaves one of them short.
CARS = [Car("urgent", 0, 6, 7, 7, urgent=True), *(Car(name, 0, 6, 14, 7, window_slot=2) for name in "ab")]
MANY_MODELS = make(CARS, [0.3, 0.1, 0.2, 0.4, 0.15, 0.25], 7, time_limit_seconds=1e6, search_seconds=1e6)


@pytest.fixture
def solver(monkeypatch):
    return slow_solver(monkeypatch)


@pytest.mark.parametrize("strategy", ["otcsa", "fsc1", "fsc2", "lookahead", "cost-fairness", "pareto", "tracking"])
def test_no_run_starts_after_the_deadline_or_may_pass_it(solver, strategy):
    problem = with_settings(MANY_MODELS, seconds=0.01) if strategy == "pareto" else MANY_MODELS
    assert solve(problem, strategy).fallback_reason is None
    needed = len(solver.runs)
    assert needed >= 4
    for allowed in {1, needed // 2, needed - 1}:
        solver.runs.clear()
        deadline = solver.now + (seconds := (allowed - 0.5) * RUN_SECONDS)
        plan = solve(replace(problem, time_limit_seconds=seconds), strategy)
        assert len(solver.runs) == allowed
        assert max(started + granted for started, granted in solver.runs) <= deadline + 1e-6
        assert_within_limits(problem, plan.power_kw)
        assert plan.energy_kwh == approx([7, 14, 14], abs=1e-3)
        if allowed == 1:
            assert plan.fallback_reason == f"{strategy} gave no plan: the time limit was reached"


def test_a_search_over_integers_gets_no_more_for_the_runs_before_it(solver):
    lp = LinearProgram(solver.now + 10 * RUN_SECONDS)
    lp.minimise((lp.add_columns(1), 1))
    lp.minimise((picked := lp.add_binaries(1), -1))
    lp.minimise((picked, 1))
    assert [granted / RUN_SECONDS for _, granted in solver.runs] == approx([10, 9, 8], abs=1e-12)


def test_clarabel_gets_what_is_left_each_time(solver, monkeypatch):
    made, real = [], clarabel.DefaultSolver
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *given: made.append(real(*given)) or made[-1])
    lp = LinearProgram(deadline := solver.now + 1000)
    quadratic = QuadraticProgram(lp, lp.add_columns(1, upper=10), deadline)
    for left in (1000, 600, 200):
        assert quadratic.minimise(np.array([-3.0]), np.array([1.0])) == approx([3], abs=1e-4)
        assert made[-1].get_settings().time_limit == left
        solver.now += 400
    with pytest.raises(SolverError, match="time limit"):
        quadratic.minimise(np.array([-3.0]), np.array([1.0]))


def test_a_convex_model_shares_the_limit_that_it_is_solved_within(solver):
    with time_limit.within(100 * RUN_SECONDS):
        model = Model(MANY_MODELS)
        solver.now += 100 * RUN_SECONDS
        with pytest.raises(SolverError, match="time limit"):
            model.solve(cp.Minimize(model.bill))
    assert model.solve(model.bill).energy_kwh == approx([7, 14, 14], abs=1e-3)


def test_an_installed_strategy_is_told_what_is_left_and_its_import_is_not_counted(solver, monkeypatch, tmp_path):
    def start_slowly(entry, start=process._Process):
        solver.now += 5000
        return start(entry)

    install(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(process, "_Process", start_slowly)
    telling = make([Car("fail(ValueError(problem.time_limit_seconds))", 0, 1, 5, 7)], [0.1], 7, time_limit_seconds=900)
    try:
        with time_limit.within(900):
            for left in (900.0, 500.0, 100.0):
                assert solve(telling, "moody").fallback_reason.endswith(f": {left}")
                solver.now += 400
            assert solve(telling, "moody").fallback_reason == "moody gave no plan: the time limit was reached"
    finally:
        process.stop("moody")


def test_a_limit_ends_with_its_block(solver):
    with time_limit.within(5), time_limit.within(50):
        assert time_limit.deadline_in(20) == time.monotonic() + 5
    assert time_limit.deadline_in(20) == time.monotonic() + 20
