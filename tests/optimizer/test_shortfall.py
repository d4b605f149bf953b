import numpy as np
import pytest
from pytest import approx

from optimizer import Car, solve
from tests.optimizer import reference
from tests.optimizer.problems import assert_within_limits, make, random_problem, with_circuits

OPTIMISING = ["otcsa", "fsc1", "fsc2", "cost-fairness"]


@pytest.mark.parametrize("strategy", OPTIMISING)
def test_cars_get_the_same_fraction_of_their_needs(strategy):
    plan = solve(make([Car("a", 0, 2, 30, 22), Car("b", 0, 2, 10, 22)], [5, 1], 10), strategy)
    assert plan.energy_kwh == approx([15, 5])
    assert plan.shortfall_kwh == approx([15, 5])


def test_a_car_held_back_by_its_own_rating_holds_no_other_back():
    cars = [Car("slow", 0, 2, 100, 1), Car("a", 0, 2, 20, 22), Car("b", 0, 2, 20, 22), Car("later", 2, 3, 5, 22)]
    assert solve(make(cars, [1, 1, 1], 11)).energy_kwh == approx([2, 10, 10, 5])


def test_energy_already_delivered_counts_towards_a_share():
    cars = [Car("had a turn", 0, 1, 10, 22, delivered_kwh=10), Car("waited", 0, 1, 20, 22)]
    assert solve(make(cars, [1], 14)).energy_kwh == approx([2, 12])


@pytest.mark.parametrize("strategy", [*OPTIMISING, "asap", "even", "least-laxity"])
def test_higher_priority_is_served_in_full_first(strategy):
    cars = [Car("a", 0, 2, 15, 22), Car("ambulance", 0, 2, 15, 22, priority=1)]
    assert solve(make(cars, [1, 1], 10), strategy).energy_kwh == approx([5, 15])


@pytest.mark.parametrize("seed", range(10))
def test_as_much_as_possible_is_delivered_and_then_at_least_cost(seed):
    problem = random_problem(seed, squeeze=0.35)
    plan = solve(problem)
    assert plan.fallback_reason is None
    assert plan.shortfall_kwh.sum() > 1
    assert plan.energy_kwh.sum() == approx(reference.most_energy(problem, slice(None)), rel=1e-6)
    assert reference.bill(problem, plan.load_kw).value == approx(reference.stage_1(problem, plan.energy_kwh), rel=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_no_car_can_gain_but_from_one_that_is_no_better_off(seed):
    problem = random_problem(seed, cars=6, squeeze=0.35)
    problem = with_circuits(problem, seed) if seed % 2 else problem
    plan = solve(problem)
    assert_within_limits(problem, plan.power_kw)
    fractions = plan.energy_kwh / problem.needs_kwh
    for car, fraction in enumerate(fractions):
        kept_kwh = np.where(fractions <= fraction + 1e-5, plan.energy_kwh - 1e-6, 0)
        assert reference.most_energy(problem, [car], kept_kwh) == approx(plan.energy_kwh[car], abs=1e-3)
