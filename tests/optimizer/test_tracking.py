"""The method against the paper's equations, written out again and solved by other means."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from optimizer.tracking import Fleet, Tuning, Wear, controller_request_kw, desire, flexibility_kw, step
from optimizer.tracking.allocation import Choice, _options, solve, water_fill
from optimizer.tracking.controller import partition
from optimizer.tracking.wiring import Wired, in_whole_amps
from simulator.tracking import simulate


def random_fleet(chance, cars):
    min_kw = chance.uniform(1, 5, cars)
    max_kw = min_kw + chance.uniform(0, 18, cars)
    setpoint_kw = chance.uniform(min_kw, max_kw) * (chance.random(cars) < 0.6)
    measured_kw, locked = setpoint_kw * chance.uniform(0.6, 1, cars), chance.random(cars) < 0.25
    return Fleet(
        min_kw, max_kw, setpoint_kw, measured_kw, chance.uniform(0.5, 1, cars), chance.uniform(0.1, 1, cars), locked
    )


def fair_shares(weights, most, total):
    shares = cp.Variable(len(most))
    cp.Problem(cp.Maximize(weights @ cp.log(shares)), [shares <= most, cp.sum(shares) == total]).solve()
    return shares.value


@pytest.mark.parametrize("seed", range(12))
def test_water_filling_is_the_proportionally_fair_optimum(seed):
    chance = np.random.default_rng(seed)
    fleet = random_fleet(chance, 9)
    total = chance.uniform(0.05, 0.98) * fleet.max_kw.sum()
    assert water_fill(fleet.desire, fleet.max_kw, total) == approx(
        fair_shares(fleet.desire, fleet.max_kw, total), abs=5e-3
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_step_is_the_optimum_that_exhaustive_search_finds(seed, monkeypatch):
    monkeypatch.setattr("optimizer.tracking.controller.SAME_KW", 0)
    chance = np.random.default_rng(seed)
    fleet, (c0, c1) = random_fleet(chance, 6), 10.0 ** chance.integers(-2, 3, 2)
    fleet.locked[0] = False
    request_kw, free = chance.uniform(0, 1) ** 2 * fleet.max_kw.sum(), ~fleet.locked
    reference_kw, measured_kw = water_fill(fleet.desire, fleet.max_kw, request_kw)[free], fleet.measured_kw[free]
    rho = 0.5 + fleet.desire[free] / (2 * fleet.desire[free].max())

    power_kw, on = cp.Variable(free.sum()), cp.Parameter(free.sum())
    cost = (
        c0 * cp.square(request_kw - fleet.setpoint_kw[fleet.locked].sum() - cp.sum(power_kw))
        + c1 * (fleet.wear[free] @ cp.square(power_kw - measured_kw))
        + c1 * ((1 - on) @ ((fleet.setpoint_kw[free] > 0) * rho * measured_kw**2))
        + cp.sum_squares(power_kw - reference_kw)
    )
    bounds = [power_kw >= cp.multiply(on, fleet.min_kw[free]), power_kw <= cp.multiply(on, fleet.max_kw[free])]
    problem, costs = cp.Problem(cp.Minimize(cost), bounds), []
    for on.value in map(np.array, itertools.product((0, 1), repeat=free.sum())):
        costs.append(problem.solve(solver="CLARABEL"))

    ours_kw = step(fleet, request_kw, Tuning(c0, c1))
    power_kw.value, on.value = ours_kw[free], (ours_kw[free] > 0) * 1
    assert all(bound.value() for bound in bounds)
    assert cost.value == approx(min(costs), rel=1e-6, abs=1e-6)
    assert np.array_equal(ours_kw[fleet.locked], fleet.setpoint_kw[fleet.locked])


@pytest.mark.parametrize(
    ("off_cost", "power_kw", "searched"), [(47, [0, 12], 1), (49, [8, 8], 0)], ids=["off pays", "off cannot pay"]
)
def test_a_car_is_left_out_of_the_search_only_if_being_off_cannot_pay(off_cost, power_kw, searched, monkeypatch):
    # Two cars prefer 12 kW each, and 12 kW are asked for. With both on, each takes 8 kW, at a cost of 3 * 4^2 = 48.
    # With the first off, the second takes 12 kW, and being off is the only cost.
    counts = []
    monkeypatch.setattr("optimizer.tracking.allocation._options", lambda count: counts.append(count) or _options(count))
    choice = Choice(12, 1, *np.array([[1, 1], [12, 12], [off_cost, 0], [2, 2], [22, 22]], dtype=float))
    assert solve(choice, on=np.array([False, True]), undecided=np.array([True, False])) == approx(power_kw)
    assert counts == [searched]


@pytest.mark.parametrize("seed", range(40))
def test_the_partition_leaves_few_choices_and_keeps_the_setpoint_within_reach(seed):
    chance = np.random.default_rng(seed)
    fleet, most = random_fleet(chance, 30), int(chance.integers(1, 6))
    request_kw = chance.choice([0, 0.02, 0.5, 0.97, 1]) * fleet.max_kw.sum()
    choice = Choice(request_kw, 1, *np.ones((3, 30)), fleet.min_kw, fleet.max_kw)
    on, undecided = partition(choice, fleet.setpoint_kw > 0, chance.random(30), most)
    assert undecided.sum() == most
    assert not (on & undecided).any()
    assert fleet.min_kw @ on - 1e-9 <= request_kw <= fleet.max_kw @ (on | undecided) + 1e-9


@pytest.mark.parametrize("most_switched", [2, 10])
@pytest.mark.parametrize("request_kw", [299.9, 300.1])
def test_a_new_car_is_turned_on_whichever_side_of_the_setpoint_the_sum_is(request_kw, most_switched):
    # Thirty cars take 10 kW each, and the last has just come.
    power_kw, ones = np.append(np.full(30, 10.0), 0), np.ones(31)
    fleet = Fleet(2 * ones, 22 * ones, power_kw, power_kw, 0.5 * ones, 0.5 * ones, np.zeros(31, dtype=bool))
    setpoint_kw = step(fleet, request_kw, Tuning(most_switched=most_switched))
    assert setpoint_kw.min() >= 2
    assert setpoint_kw.sum() == approx(request_kw, abs=0.5)


def test_the_states_and_the_interval_follow_their_equations():
    def one(value):
        return np.array([value])

    # The harmonic mean of 10 and 15 kW is 12 kW.
    assert desire(one(20), one(2), one(15), one(1), one(24)) == approx(0.5)
    assert desire(one(20), one(2), one(0), one(-1), one(24)) == 0
    assert desire(one(20), one(2), one(15), one(-1), one(24)) == approx(20 / 24, rel=0.02)
    wear = Wear(one(0.6), one(0.5), one(np.nan)).changing(one(True), measured_kw=one(2))
    wear = wear.after(1, one(12), one(22), one(20), one(True))
    assert wear.value == approx(0.6 + 0.5 * 0.4)
    wear = wear.after(1, one(22), one(22), one(20), one(True)).after(10, one(22), one(22), one(20), one(True))
    assert wear.value == approx(0.5 + 0.5 * 0.99**10)
    fleet = Fleet(*np.array([[2, 2], [22, 11], [10, 5], [4, 5], [0.5, 0.5], [1, 1]]), np.array([True, False]))
    assert (flexibility_kw(fleet, 100), flexibility_kw(fleet, 15)) == ((10, 21), (10, 15))
    assert controller_request_kw(fleet, 30) == 24


@pytest.mark.parametrize("seed", range(40))
def test_whole_amps_keep_every_bound_and_a_lock_gives_way_only_to_one(seed):
    chance = np.random.default_rng(seed)
    weights, locked = np.vstack((np.ones(8), chance.random((3, 8)) < 0.4)), chance.random(8) < 0.3
    wired = Wired(np.full(8, 0.69), np.full(8, 6), np.full(8, 32), weights, chance.uniform(0, 150, 4), np.zeros(8))
    wanted = np.where(locked, chance.integers(6, 32, 8), chance.uniform(6, 32, 8) * (chance.random(8) < 0.7))
    amps = in_whole_amps(wired, wanted * 0.69, locked, chance.uniform(0.1, 1, 8))
    assert np.all(weights @ amps <= wired.room + 1e-6)
    assert set(amps) <= {0, *range(6, 33)}
    if np.all(weights @ (wanted * locked) <= wired.room):
        assert np.array_equal(amps[locked], wanted[locked])
    if np.all(weights @ np.ceil(wanted) <= wired.room):
        assert amps.sum() == approx(wanted.sum(), abs=0.5)


def test_the_papers_station_is_followed_fairly_before_sunrise():
    metrics = simulate("regular", hours=2.5)
    assert metrics.tracking_error_kw < 0.01 * metrics.mean_setpoint_kw
    assert all(
        group.cars > 5 and group.most_wear < 1 and group.unmet_deviation <= 0.05 for group in metrics.groups.values()
    )
