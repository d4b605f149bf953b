from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from optimizer import Car, solve
from optimizer.pareto import choice
from optimizer.pareto.objectives import evaluate
from tests.optimizer.batteries import assert_possible, car, lowest_bill, microgrid, with_settings
from tests.optimizer.problems import make, random_problem

ZHANG = ["charging_cost", "load_fluctuation", "renewable_mismatch"]
SONG = ["driver_cost", "station_cost", "network_impact"]


@pytest.fixture(autouse=True)
def no_deadline(monkeypatch):
    """`seconds` sets the amount of work. The deadline behind it would cut that short on a busy machine."""
    monkeypatch.setattr("optimizer.pareto.front._OVERRUN", 1000)


def front_of(problem, **settings):
    plan = solve(with_settings(problem, **({"seconds": 0.2} | settings)), "pareto")
    assert plan.fallback_reason is None
    return plan.front


def test_the_objectives_follow_the_papers():
    one = car("car", 0, 2, soc=50, discharge_kw=10, discharge_efficiency=0.8, wear_cost_per_kwh=0.1)
    problem = make([one], [1, 2], 50, base_load_kw=20, generation_kw=np.array([4, 0]))
    problem = with_settings(problem, price_per_kw=0.01, price_per_kw_squared=0.001, discharge_price_per_kwh=1.2)
    # The site takes 26 and 12 kW, at prices of 1.936 and 2.264; 10 kWh leave the battery.
    paid = 19.36 - 8 * 2.264
    expected = [10 - 9.6 + 1, 9, 7, paid + 1, 26 + 24 - paid, 26**2 + 12**2]
    assert evaluate(problem, ZHANG + SONG, np.array([[10.0, -8.0]])) == approx(expected)


@pytest.mark.parametrize(
    "settings",
    [{"objectives": ZHANG}, {"objectives": SONG}, {"search": "zhang"}, {"search": "song"}, {"mode": "each"}],
    ids=str,
)
@pytest.mark.parametrize("seed", range(3))
def test_every_point_is_possible_and_none_is_dominated(settings, seed):
    problem = microgrid(seed, taper=seed == 1, awkward=seed == 2)
    front = front_of(problem, **settings)
    for power_kw in front.power_kw[:: 5 if seed == 1 else 1]:
        assert_possible(problem, power_kw)
    assert not any(np.all(a <= b) and np.any(a < b) for a in front.values for b in front.values)


@pytest.mark.parametrize("seed", range(6))
def test_the_cheap_end_is_the_optimum_with_binaries(seed):
    problem = microgrid(seed, awkward=True)
    assert front_of(problem).values[0, 0] == approx(lowest_bill(problem), rel=2e-3, abs=0.02)


@pytest.mark.parametrize("seed", range(3))
def test_the_front_lies_on_the_one_from_cvxpy(seed):
    problem = random_problem(seed, squeeze=1.6, demand_charge=False)
    values = front_of(problem, seconds=0.5).values
    power, mean, most = cp.Variable(problem.shape, nonneg=True), cp.Variable(), cp.Parameter()
    load, hours = cp.sum(power, axis=0), problem.slot_hours
    rules = [power <= problem.present * problem.max_kw[:, None], power @ hours == problem.needs_kwh]
    rules += [load <= problem.capacity_kw, (problem.prices * hours) @ load <= most]
    flattest = cp.Problem(cp.Minimize(hours / hours.sum() @ cp.square(problem.base_load_kw + load - mean)), rules)
    assert len(values) > 20
    for cost, fluctuation in [*values[1::6], values[-1] + [100, 0]]:
        most.value = cost + 1e-6
        assert fluctuation == approx(flattest.solve(solver=cp.CLARABEL) ** 0.5, abs=0.02 * np.ptp(values[:, 1]))


def test_a_seed_gives_the_same_front_again():
    first, again, other = (front_of(microgrid(0), objectives=SONG, seconds=0.5, seed=seed).values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_entropy_topsis_by_hand():
    values = np.array([[-10, 8, 5], [-8, 4, 5], [-6, 0, 5], [-2, 0, 5.0]])
    entropies = [-sum(p * np.log(p) for p in shares) / np.log(4) for shares in ([4 / 9, 3 / 9, 2 / 9], [0.2, 0.4, 0.4])]
    expected = np.array([1 - entropies[0], 1 - entropies[1], 0])
    assert choice.entropy_weights(values) == approx(expected / expected.sum())
    assert choice.topsis(values, expected) == 2
    assert choice.topsis(values[:1], choice.entropy_weights(values[:1])) == 0


def test_weights_or_a_position_take_the_place_of_entropy():
    problem = microgrid(0)
    by_entropy = front_of(problem)
    assert 0 < by_entropy.chosen < len(by_entropy.values) - 1
    assert front_of(problem, weights={"charging_cost": 1}).chosen == 0
    assert front_of(problem, position={"load_fluctuation": 0}).chosen == by_entropy.values[:, 1].argmin()


def test_each_arrival_is_planned_alone_unless_that_leaves_a_car_short():
    settings = {"mode": "each", "weights": {"charging_cost": 1}}
    first = Car("first", 0, 3, 10, 10, planned_kw=np.array([10.0, 0, 0]))
    plan = solve(with_settings(make([first, Car("second", 0, 3, 10, 10)], [3, 1, 2], 10), **settings), "pareto")
    assert plan.power_kw == approx(np.array([[10, 0, 0], [0, 10, 0]]), abs=1e-3)
    blocked = make([replace(first, planned_kw=None), Car("second", 1, 2, 10, 10)], [3, 1, 2], 10)
    plan = solve(with_settings(blocked, **settings), "pareto")
    assert plan.power_kw == approx(np.array([[0, 0, 10], [0, 10, 0]]), abs=1e-3)
