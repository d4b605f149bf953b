from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from optimizer import STRATEGIES, Car, Limit, solve
from optimizer.rounding import Held, Spare, Supply, round_plan
from tests.optimizer.problems import assert_within_limits, demand, make, random_problem, with_circuits

KW_PER_AMP = 0.23


def periods(amps):
    return len(list(groupby([*amps, 0])))


def rounded(problem, strategy="otcsa", **supply):
    return round_plan(solve(problem, strategy), [Supply(KW_PER_AMP, **supply)] * len(problem.cars)).amps


def held(amps):
    return Held(np.array(amps), np.array(amps, dtype=float))


@pytest.mark.parametrize("seed", range(40))
def test_rounding_keeps_every_limit_and_suits_every_charger(seed):
    rng = np.random.default_rng(seed)
    problem = with_circuits(random_problem(seed, slots=48, squeeze=rng.uniform(0.3, 2)), seed)
    supplies = [
        Supply(
            kw_per_amp=float(rng.choice([0.23, 0.69])),
            min_amps=int(rng.choice([6, 8])),
            max_periods=int(rng.choice([3, 5, 24])),
            unpaused_slots=int(rng.choice([0, 0, 2, 48])),
            spare=rng.choice([None, None, None, *Spare]),
        )
        for _ in problem.cars
    ]
    cars = [replace(car, energy_kwh=0) if each.spare else car for car, each in zip(problem.cars, supplies, strict=True)]
    problem = replace(problem, cars=tuple(cars))
    strategy = rng.choice([name for name in STRATEGIES if name != "cost-fairness"])
    amps = round_plan(solve(problem, strategy), supplies, guard_hours=10 / 3600).amps
    assert_within_limits(problem, amps * np.array([[supply.kw_per_amp] for supply in supplies]))
    for row, supply in zip(amps, supplies, strict=True):
        assert all(value == 0 or value >= supply.min_amps for value in row)
        assert periods(row) <= supply.max_periods


@pytest.mark.parametrize("strategy", ["otcsa", "even", "fsc2", "least-laxity"])
@pytest.mark.parametrize(("max_periods", "squeeze"), [(24, 1.15), (6, 1.5), (3, 3)])
@pytest.mark.parametrize("seed", range(6))
def test_energy_lost_to_rounding_is_planned_again(seed, max_periods, squeeze, strategy):
    problem = random_problem(seed, slots=96, squeeze=squeeze)
    wanted_kwh = solve(problem, strategy).energy_kwh
    energy_kwh = rounded(problem, strategy, max_periods=max_periods) * KW_PER_AMP @ problem.slot_hours
    assert np.all(energy_kwh >= wanted_kwh - 0.02)


def bill_ratio(seed, max_periods):
    problem = random_problem(seed, cars=12, slots=96, lowest_price=0.05)
    load_kw = rounded(problem, max_periods=max_periods).sum(axis=0) * KW_PER_AMP
    return problem.bill(load_kw) / problem.bill(solve(problem).load_kw)


@pytest.mark.parametrize("seed", range(6))
def test_whole_amps_cost_little(seed):
    assert bill_ratio(seed, max_periods=97) <= 1.03


def test_twenty_four_periods_cost_little_on_average_under_prices_that_jump_every_half_hour():
    assert np.mean([bill_ratio(seed, max_periods=24) for seed in range(6)]) <= 1.03


@pytest.mark.parametrize("first_slot_hours", np.linspace(0.02, 0.25, 12))
def test_what_rounding_takes_from_a_car_comes_from_one_that_can_wait_and_not_from_dear_hours(first_slot_hours):
    needs = [(15.1, 24), (18.1, 28), (25.1, 32), (30.1, 32), (22.1, 36)]
    cars = [Car(str(slot + kwh), 0, slot, kwh, 22.08) for kwh, slot in needs]
    problem = make(cars, [0.9] * 12 + [0.05] * 24, 33.12, slot_hours=0.25)
    problem = replace(problem, slot_hours=np.where(np.arange(36) == 12, first_slot_hours, 0.25))
    amps = round_plan(solve(problem), [Supply(0.69)] * len(cars), guard_hours=10 / 3600).amps
    assert not amps[:, :12].any()
    assert np.all(amps * 0.69 @ problem.slot_hours >= problem.needs_kwh)


def test_cars_take_turns_when_shares_are_under_the_minimum():
    problem = make([Car(name, 0, 12, 2.3, 7.36) for name in "abc"], [1] * 12, 10 * KW_PER_AMP, slot_hours=0.25)
    amps = rounded(problem, "even")
    assert np.all((amps > 0).sum(axis=0) == 1)
    assert amps.sum(axis=1) * KW_PER_AMP / 4 == approx([2.3] * 3)


@pytest.mark.parametrize("seed", range(6))
def test_a_congested_site_stays_full(seed):
    rng = np.random.default_rng(seed)
    cars = [Car(str(index), 0, 32, rng.uniform(30, 50), 7.36) for index in range(10)]
    amps = rounded(make(cars, rng.uniform(0.1, 0.5, 32), 100 * KW_PER_AMP, slot_hours=0.25))
    assert amps.sum(axis=0).mean() >= 98


def test_a_car_that_may_not_pause_trickles_through_dear_hours():
    problem = make([Car("a", 0, 4, 10.12, 7.36)], [9, 9, 1, 2], 22)
    assert list(rounded(problem)[0]) == [0, 0, 32, 12]
    assert list(rounded(problem, unpaused_slots=4)[0]) == [6, 6, 32, 0]
    assert list(rounded(problem, unpaused_slots=1)[0]) == [6, 0, 32, 6]


@pytest.mark.parametrize(
    ("prices", "holding", "kept"),
    [
        ([1, 1, 1, 1], [29, 29, 6, 0], True),
        ([1, 1, 1, 1], [32, 31, 0, 0], False),
        ([1, 1, 1, 1], [0, 0, 32, 32], False),
        ([2, 2, 1, 1], [32, 32, 0, 0], False),
        ([1, 1, 1, 1], [32, 32, 32, 0], False),
    ],
    ids=["nearly the plan", "too little", "too late", "too dear", "too much"],
)
def test_a_held_schedule_stays_only_while_it_is_nearly_as_good(prices, holding, kept):
    plan = solve(make([Car("a", 0, 4, 7.36, 7.36)], prices, 22, slot_hours=0.5))
    assert round_plan(plan, [Supply(KW_PER_AMP, held=held(holding))]).kept[0] == kept


def test_a_held_schedule_gives_way_to_a_car_that_needs_its_room():
    problem = make([Car("held", 0, 2, 7.36, 7.36), Car("hurried", 0, 1, 7.36, 7.36)], [1, 1], 7.36)
    result = round_plan(solve(problem), [Supply(KW_PER_AMP, held=held([32, 0])), Supply(KW_PER_AMP)])
    assert result.amps.tolist() == [[0, 32], [32, 0]]


def test_spare_capacity_is_shared_after_the_plan_is_served():
    cars = [Car("planned", 0, 1, 7.36, 7.36), *(Car(name, 0, 2, 0, 7.36) for name in ("extra", "late", "full"))]
    supplies = [Supply(KW_PER_AMP, spare=spare) for spare in (None, Spare.EXTRA, Spare.LATE, Spare.PROBE)]
    amps = round_plan(solve(make(cars, [1, 1], 40 * KW_PER_AMP)), supplies).amps
    assert amps.tolist() == [[32, 0], [0, 20], [8, 20], [0, 0]]


def test_only_a_car_that_is_short_adds_more_than_its_minimum_to_the_billed_peak():
    for spare, peak_kw, expected_amps in [(Spare.EXTRA, 0, 6), (Spare.EXTRA, 4.6, 20), (Spare.LATE, 0, 32)]:
        problem = make([Car("late", 0, 1, 0, 7.36)], [1], 22, demand_charges=demand(10, 1, so_far=peak_kw))
        assert rounded(problem, spare=spare)[0, 0] == expected_amps


def test_single_phase_cars_on_different_phases_do_not_compete():
    limits = tuple(Limit(phase, np.full(1, 16.0), {phase: 1 / KW_PER_AMP}) for phase in ("L1", "L2", "L3"))
    problem = make([Car(limit.name, 0, 1, 50, 7.36) for limit in limits], [1], 100, limits=limits)
    assert rounded(problem).tolist() == [[16], [16], [16]]
