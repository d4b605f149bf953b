"""Cars whose needs are chances, and a named peak. Slots are hours, and each right value is worked by hand."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from optimizer import Car, DemandCharge, Limit, Outcomes, Problem, solve
from optimizer.rounding import Held, Supply, round_plan


def unknown(name, *outcomes, energy_kwh=20, may_lose=0.005, is_charging=False, parked_hours=0, **more):
    """Each outcome is a stay in hours, a need in kWh and a chance."""
    columns = np.array(outcomes, dtype=float).T
    chances = Outcomes(*columns, parked_hours=parked_hours, is_charging=is_charging, may_lose=may_lose)
    return Car(name, 0, 6, energy_kwh, 10, doubtful_kwh=energy_kwh, outcomes=chances, **more)


def site(*cars, prices=(0.1,) * 6, peak_kw=None, base_kw=0, **more):
    charges = () if peak_kw is None else (DemandCharge(0.01, np.ones(6, dtype=bool), predicted_peak_kw=peak_kw),)
    base = np.zeros(6) + base_kw
    return Problem(np.ones(6), np.array(prices), np.full(6, 100.0), base, cars, demand_charges=charges, **more)


HURRIED, IDLE = unknown("hurried", (2, 20, 0.5), (6, 5, 0.5)), unknown("idle", (6, 20, 1))


def test_all_the_room_under_the_peak_goes_to_the_car_likeliest_to_leave_short():
    plan = solve(site(IDLE, HURRIED, peak_kw=17, base_kw=2))
    assert plan.power_kw == approx(np.array([[5, 5, 10, 0, 0, 0], [10, 10, 0, 0, 0, 0]]))


def test_a_higher_priority_goes_first_whatever_its_chance():
    assert solve(site(replace(IDLE, priority=1), HURRIED, peak_kw=10)).power_kw[:, 0] == approx([10, 0])


def test_a_car_that_is_charging_keeps_its_turn_against_one_that_is_barely_likelier():
    other = unknown("other", (5.9, 20, 1))
    firsts = [solve(site(unknown("a", (6, 20, 1), is_charging=on), other, peak_kw=10)).power_kw[0, 0] for on in (0, 1)]
    assert firsts == [0, 10]


@pytest.mark.parametrize(("waited_hours", "now_kw"), [(0.9, 0), (1.1, 10)])
def test_a_car_that_has_had_nothing_for_an_hour_takes_the_turn_of_one_like_it(waited_hours, now_kw):
    charging = unknown("charging", (6, 20, 1), is_charging=True, parked_hours=3, delivered_kwh=30)
    waiting = unknown("waiting", (6, 20, 1), parked_hours=waited_hours)
    assert solve(site(waiting, charging, peak_kw=10)).power_kw[0, 0] == now_kw


@pytest.mark.parametrize(("leaves_early", "now_kw"), [(0.004, 0), (0.006, 10)])
def test_a_car_waits_for_a_lower_price_only_if_it_is_expected_to_lose_little(leaves_early, now_kw):
    car = unknown("a", (2, 10, leaves_early), (6, 10, 1 - leaves_early))
    assert solve(site(car, prices=(0.3, 0.3, 0.1, 0.1, 0.1, 0.1))).power_kw[0, 0] == now_kw


def test_a_stated_need_is_met_and_makes_way_while_it_can():
    plan = solve(site(Car("stated", 0, 6, 30, 10), HURRIED, peak_kw=10))
    assert plan.energy_kwh[0] == approx(30)
    assert plan.power_kw[1, 0] == approx(10)
    assert plan.peak_kw == approx(10)


@pytest.mark.parametrize("strategy", ["otcsa", "cost-fairness", "fsc2"])
@pytest.mark.parametrize(("hours", "peak_kw"), [(6, 5), (3, 8)])
def test_a_peak_target_is_passed_only_for_a_need_that_would_be_missed(strategy, hours, peak_kw):
    problem = site(Car("stated", 0, hours, 24, 20), prices=(0.01, 1, 1, 1, 1, 1), peak_target_kw=5, search_seconds=0.1)
    plan = solve(problem, strategy)
    assert (plan.energy_kwh[0], plan.peak_kw) == approx((24, peak_kw))


def test_unknown_needs_stay_under_a_target_that_a_stated_need_has_passed():
    plan = solve(site(Car("stated", 0, 1, 10, 10), HURRIED, peak_kw=50, peak_target_kw=6))
    assert plan.power_kw[1] == approx([0, 6, 6, 6, 2, 0])


@pytest.mark.parametrize("seed", range(20))
def test_whole_amps_keep_the_peak_the_circuits_and_the_periods_whatever_is_held(seed):
    rng = np.random.default_rng(seed)
    cars = [
        unknown(str(at), (rng.uniform(1, 6), rng.uniform(2, 30), 1), energy_kwh=rng.uniform(10, 40)) for at in range(5)
    ]
    circuit = Limit("garage", rng.uniform(4, 15, 6), {"0": 1, "1": 1})
    problem = site(*cars, prices=rng.choice([0.1, 0.3], 6), peak_kw=rng.uniform(8, 30), limits=(circuit,))
    held = [rng.choice([0, 8, 40], 6) for _ in cars]
    supplies = [Supply(0.25, max_periods=4, held=Held(amps, amps * 1.0)) for amps in held]
    rounded = round_plan(solve(problem), supplies)
    power_kw = rounded.amps * 0.25
    assert power_kw.any()
    assert np.all(power_kw.sum(axis=0) <= problem.demand_charges[0].predicted_peak_kw + 1e-9)
    assert np.all(power_kw[:2].sum(axis=0) <= circuit.capacity + 1e-9)
    assert np.all((rounded.amps == 0) | (rounded.amps >= 6))
    assert all(np.count_nonzero(np.diff([*amps, 0])) < 4 for amps in rounded.amps[~rounded.kept])


def test_a_held_schedule_stays_while_it_agrees_about_the_present():
    def rounded(idle_amps):
        held = [np.array(idle_amps), np.array([40, 40, 40, 0, 0, 0])]
        return round_plan(solve(site(IDLE, HURRIED, peak_kw=10)), [Supply(0.25, held=Held(a, a * 1.0)) for a in held])

    assert list(rounded([0, 0, 0, 0, 40, 40]).kept) == [True, True]
    assert list(rounded([8, 0, 0, 0, 40, 40]).kept) == [False, True]


def test_a_car_that_may_not_pause_keeps_its_minimum_and_the_others_make_room():
    supplies = [Supply(0.25, unpaused_slots=6), Supply(0.25)]
    assert list(round_plan(solve(site(IDLE, HURRIED, peak_kw=10)), supplies).amps[:, 0]) == [6, 34]
