import numpy as np
import pytest
from pytest import approx

from optimizer import STRATEGIES, Car, solve
from tests.optimizer.problems import assert_within_limits, make, random_problem, with_circuits


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_every_strategy_keeps_every_limit(strategy, seed):
    problem = with_circuits(random_problem(seed, cars=6, squeeze=0.5 + seed / 4), seed)
    plan = solve(problem, strategy)
    assert plan.strategy == strategy
    assert_within_limits(problem, plan.power_kw)
    assert np.all(plan.energy_kwh <= problem.needs_kwh + 1e-6)
    assert plan.energy_kwh + plan.shortfall_kwh == approx(problem.needs_kwh, abs=1e-4)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize(
    ("cars", "capacity_kw", "shortfall_kwh"),
    [
        ([], 10, []),
        ([Car("full", 0, 2, 0, 11)], 10, [0]),
        ([Car("gone", 1, 1, 5, 11), Car("here", 0, 2, 5, 11)], 10, [5, 0]),
        ([Car("no supply", 0, 2, 5, 11)], 0, [5]),
    ],
)
def test_a_plan_always_exists(strategy, cars, capacity_kw, shortfall_kwh):
    plan = solve(make(cars, [1, 2], capacity_kw), strategy)
    assert plan.fallback_reason is None
    assert plan.shortfall_kwh == approx(shortfall_kwh)


@pytest.mark.parametrize(
    ("strategy", "expected_kw"),
    [
        ("asap", [[10, 6, 0, 0], [2, 6, 0, 0]]),
        ("least-laxity", [[2, 8, 6, 0], [10, 4, 0, 0]]),
        ("even", [[4, 4, 4, 4], [7, 7, 0, 0]]),
    ],
)
def test_rules_follow_their_definitions(strategy, expected_kw):
    problem = make([Car("first", 0, 4, 16, 10), Car("hurried", 0, 2, 14, 10)], [9, 9, 1, 1], 12)
    assert solve(problem, strategy).power_kw == approx(np.array(expected_kw))


def test_unknown_strategy_names_the_known_ones():
    with pytest.raises(ValueError, match="choose from otcsa"):
        solve(random_problem(0), "cheapest")
