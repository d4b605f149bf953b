from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from optimizer import STRATEGIES, Car, solve
from optimizer.generation import SolarModel, WindModel
from optimizer.rounding import Supply, round_plan
from optimizer.windows import window_hours
from tests.optimizer.batteries import TAPER, assert_possible, car, lowest_bill, microgrid, states
from tests.optimizer.problems import assert_within_limits, make

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def test_the_weather_models_follow_the_paper():
    wind = WindModel(rated_kw=300)
    assert [wind.power_kw(speed) for speed in (2.9, 3, 7.5, 12, 25, 25.1)] == [0, 0, 150, 300, 300, 0]
    assert SolarModel(area_m2=300, efficiency=0.25).power_kw(800) == 60
    assert SolarModel(area_m2=300, efficiency=0.25, rated_kw=50).power_kw(800) == 50


@pytest.mark.parametrize("strategy", ["otcsa", "lookahead", "cost-fairness"])
@pytest.mark.parametrize(("export_price", "expected_kw", "cost"), [(0.05, [4, 6], 1.1), (0.25, [10, 0], 2.0)])
def test_own_generation_is_used_when_it_is_cheapest(strategy, export_price, expected_kw, cost):
    more = {"base_load_kw": 2, "generation_kw": np.array([0, 8]), "export_prices": export_price, "beta": 0}
    plan = solve(make([Car("car", 0, 2, 10, 10)], [0.2, 0.3], 10, **more), strategy)
    assert (plan.power_kw[0], plan.cost) == (approx(expected_kw), approx(cost))


def test_generation_is_no_capacity_and_what_cannot_be_exported_is_free():
    more = {"generation_kw": np.array([0, 50]), "export_prices": 0.25, "export_limit_kw": 40}
    plan = solve(make([Car("car", 0, 2, 20, 20)], [0.2, 0.3], 8, **more))
    assert (plan.power_kw[0], plan.shortfall_kwh[0], plan.cost) == (approx([8, 8]), approx(4), approx(1.6))


@pytest.mark.parametrize(
    ("changes", "export_kw", "expected_kw"),
    [
        ({}, 20, [-10, 10, 10]),
        ({"discharge_kw": 0}, 20, [0, 10, 0]),
        ({}, 4, [-4, 10, 4]),
        ({}, 0, [0, 10, 0]),
        ({"min_soc_percent": 70}, 20, [-5, 10, 5]),
        ({"min_soc_percent": 85}, 20, [0, 10, 0]),
        ({"wear_cost_per_kwh": 0.41}, 20, [0, 10, 0]),
        ({"discharge_efficiency": 0.8}, 20, [-8, 10, 10]),
    ],
)
def test_a_car_discharges_only_as_far_as_is_allowed_and_pays(changes, export_kw, expected_kw):
    one = car("car", 0, 3, soc=80, **(LOSSLESS | {"discharge_kw": 10} | changes))
    prices = np.array([0.5, 0.1, 0.1])
    assert solve(make([one], prices, 20, export_prices=prices, export_capacity_kw=export_kw)).power_kw[0] == approx(
        expected_kw
    )


def test_one_cars_discharge_makes_no_room_for_anothers_charge():
    giver, taker = car("giver", 0, 3, soc=100, discharge_kw=10, **LOSSLESS), Car("taker", 0, 1, 20, 20)
    plan = solve(make([giver, taker], [0.5, 0.1, 0.1], 10, export_capacity_kw=10))
    assert (plan.power_kw[:, 0], plan.shortfall_kwh) == (approx([-10, 10]), approx([0, 10], abs=1e-4))


@pytest.mark.parametrize("seed", range(6))
def test_the_bill_equals_a_reference_with_binaries(seed):
    problem = microgrid(seed)
    plan = solve(problem)
    assert plan.cost + plan.wear_cost == approx(lowest_bill(problem), abs=2e-3)


@pytest.mark.parametrize("strategy", STRATEGIES)
@pytest.mark.parametrize("seed", range(4))
def test_every_strategy_gives_schedules_that_the_batteries_can_follow(strategy, seed):
    problem = replace(microgrid(seed, taper=seed % 2 == 0, awkward=seed > 1), search_seconds=0.2)
    plan = solve(problem, strategy)
    assert plan.fallback_reason is None
    assert_possible(problem, plan.power_kw, within_percent=8 if strategy == "even" else 0.01)


def test_a_tapered_car_that_has_no_time_to_spare_charges_flat_out():
    # 10 kWh at 40 kW, 15 at 30 and 10 at 12 take 15, 30 and 50 minutes.
    one = car("car", 0, 6, soc=30, max_kw=40, taper=TAPER, **LOSSLESS)
    plan = solve(make([one], [6, 5, 4, 3, 2, 1], 100, 0.25))
    assert (plan.power_kw[0], plan.shortfall_kwh[0]) == (
        approx([40, 30, 30, 12, 12, 12], abs=1e-3),
        approx(1, abs=1e-3),
    )
    assert window_hours(35, 40, one.battery) == approx(95 / 60 + 2)


@pytest.mark.parametrize(("capacity_kw", "expected_kw"), [(10, [0, 10, 0, 0]), (4, [0, 2, 4, 4])])
def test_a_window_holds_unless_it_would_leave_a_car_short(capacity_kw, expected_kw):
    plan = solve(make([Car("car", 0, 4, 10, 10, window_slot=2)], [4, 3, 2, 1], capacity_kw))
    assert plan.power_kw[0] == approx(expected_kw)


@pytest.mark.parametrize("seed", range(25))
def test_whole_amps_keep_the_floor_the_need_and_the_periods(seed):
    problem = microgrid(seed, slots=24, awkward=seed % 3 == 0)
    plan, periods = solve(problem), (8, 12, 24)[seed % 3]
    amps = round_plan(plan, [Supply(0.69, max_periods=periods) for _ in problem.cars]).amps
    assert_within_limits(problem, amps * 0.69)
    assert np.all((amps == 0) | (np.abs(amps) >= 6))
    for one, row, planned in zip(problem.cars, amps, plan.power_kw, strict=True):
        soc = states(one, row * 0.69, problem.slot_hours)
        assert soc.min() >= 20 - 1e-6
        assert soc[-1] >= states(one, planned, problem.slot_hours)[-1] - 0.01
        assert np.count_nonzero(np.diff([0.5, *row, 0])) <= periods
