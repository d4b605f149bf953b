from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from optimizer import Car, DemandCharge, solve
from tests.optimizer import reference
from tests.optimizer.problems import assert_within_limits, demand, make, random_problem, with_circuits


def assert_equals_reference(problem, plan):
    assert plan.fallback_reason is None
    assert_within_limits(problem, plan.power_kw)
    cheapest = reference.stage_1(problem, plan.energy_kwh)
    assert reference.bill(problem, plan.load_kw).value == approx(cheapest, rel=1e-6, abs=1e-4)
    earliest = reference.stage_2(problem, plan.energy_kwh, plan.load_kw)
    assert (reference.earliness_weights(problem) * plan.power_kw).sum() == approx(earliest, rel=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_both_stages_equal_the_reference(seed):
    problem = random_problem(seed, demand_charge=seed % 3 > 0, lowest_price=-0.5 if seed % 2 else 0.05)
    plan = solve(problem, "otcsa")
    assert plan.energy_kwh == approx([car.energy_kwh for car in problem.cars])
    assert_equals_reference(problem, plan)


@pytest.mark.parametrize("seed", range(10))
def test_both_stages_equal_the_reference_under_circuit_limits(seed):
    problem = with_circuits(random_problem(seed), seed)
    assert_equals_reference(problem, solve(problem, "otcsa"))


@pytest.mark.parametrize(("strategy", "predicted"), [("fsc1", False), ("fsc2", True)])
@pytest.mark.parametrize("seed", range(5))
def test_first_stage_baselines_equal_the_reference(strategy, predicted, seed):
    problem = random_problem(seed)
    plan = solve(problem, strategy)
    cheapest = reference.stage_1(problem, problem.needs_kwh, predicted)
    assert reference.bill(problem, plan.load_kw, predicted).value == approx(cheapest, rel=1e-6)


def test_negative_prices_do_not_overcharge():
    plan = solve(make([Car("a", 0, 3, 5, 11)], [-1, -2, -1], 22))
    assert plan.power_kw[0] == approx([0, 5, 0])
    assert plan.cost == approx(-10)


def test_equal_prices_charge_at_once():
    plan = solve(make([Car("a", 0, 96, 11, 11)], [0.3] * 96, 22, slot_hours=0.25))
    assert plan.power_kw[0] == approx([11] * 4 + [0] * 92)


def test_small_need_finishes_first_at_no_extra_cost():
    plan = solve(make([Car("big", 0, 3, 20, 10), Car("small", 0, 3, 10, 10)], [1, 1, 1], 10))
    assert plan.power_kw == approx(np.array([[0, 10, 10], [10, 0, 0]]))


@pytest.mark.parametrize(
    ("strategy", "so_far", "predicted", "first_kw", "demand_cost"),
    [("otcsa", 0, 0, 5, 50), ("otcsa", 8, 0, 8, 0), ("otcsa", 6, 9, 9, 30), ("fsc1", 6, 9, 6, 0)],
)
def test_load_up_to_the_expected_peak_is_free(strategy, so_far, predicted, first_kw, demand_cost):
    problem = make([Car("a", 0, 2, 10, 11)], [0.1, 0.5], 22, demand_charges=demand(10, 2, so_far, predicted))
    plan = solve(problem, strategy)
    assert plan.power_kw[0] == approx([first_kw, 10 - first_kw])
    assert plan.demand_cost == approx(demand_cost)


def test_each_billing_period_has_its_own_peak():
    old, new = np.array([True, False]), np.array([False, True])
    charges = (DemandCharge(10, old, peak_so_far_kw=20), DemandCharge(10, new))
    plan = solve(make([Car("a", 0, 2, 10, 11)], [0.5, 0.1], 22, demand_charges=charges))
    assert plan.power_kw[0] == approx([10, 0])


def test_least_laxity_plans_when_the_solver_runs_out_of_time():
    problem = replace(random_problem(1, squeeze=5), time_limit_seconds=0)
    plan = solve(problem, "otcsa")
    assert plan.strategy == "least-laxity"
    assert "time limit" in plan.fallback_reason
    assert not plan.shortfall_kwh.any()
