from dataclasses import replace

import pytest
from pytest import approx

from optimizer import solve
from tests.optimizer import reference
from tests.optimizer.problems import assert_within_limits, random_problem


def objectives(problem):
    """The true objective of cost-fairness, of the cheapest schedule and of the constant-rate one."""
    plan = solve(problem, "cost-fairness")
    assert plan.fallback_reason is None
    assert_within_limits(problem, plan.power_kw)
    assert plan.energy_kwh == approx(problem.needs_kwh)
    constant_kw = problem.present * (problem.needs_kwh / (problem.present @ problem.slot_hours))[:, None]
    schedules = plan.power_kw, solve(problem, "otcsa").power_kw, constant_kw
    return [reference.cost_fairness_objective(problem, power_kw) for power_kw in schedules]


@pytest.mark.parametrize("seed", range(5))
def test_beta_zero_gives_the_cheapest_plan(seed):
    problem = replace(random_problem(seed), beta=0)
    plan = solve(problem, "cost-fairness")
    assert reference.bill(problem, plan.load_kw).value == approx(reference.stage_1(problem, problem.needs_kwh))


@pytest.mark.parametrize("beta", [0.05, 0.5, 0.8, 1])
@pytest.mark.parametrize("seed", range(3))
def test_never_worse_than_the_cheapest_or_the_constant_rate_schedule(seed, beta):
    ours, cheapest, constant = objectives(replace(random_problem(seed, cars=6), beta=beta))
    assert ours <= min(cheapest, constant) + 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_beats_both_at_beta_three_tenths(seed):
    ours, cheapest, constant = objectives(replace(random_problem(seed, demand_charge=seed % 2), beta=0.3))
    assert ours < min(cheapest, constant) - 0.01 * abs(ours)
