from dataclasses import replace
from math import inf

import numpy as np
import pytest
from pytest import approx

from app.core.steps import Steps
from app.studies.replay.inputs import RealCurrents
from optimizer import STRATEGIES
from tests.studies.replay.sites import at, outcomes, replay, tariff, visit, workplace

DEAR_MORNING = {"from": "06:00", "to": "12:00", "price_per_kwh": 0.3}
DEMAND = tariff(DEAR_MORNING, demand_charge_per_kw=10, billing_period="week")


def test_a_small_day_comes_to_what_it_does_by_hand():
    results = replay(
        [visit(0, 10, 14, 20), visit(0, 11, 13, 5)],
        tariff(DEAR_MORNING, demand_charge_per_kw=0.1),
        "asap,otcsa,offline",
    )
    asap = results["asap"]
    assert (asap.energy_cost, asap.demand_cost, asap.peak_kw, asap.mean_completion_hours) == (7.5, 2, 20, 1.25)
    for best in (results["otcsa"], results["offline"]):
        assert (best.energy_cost, best.demand_cost, best.cost, best.delivered_kwh, best.unmet_kwh) == (
            2.5,
            1.5,
            4,
            25,
            0,
        )


@pytest.mark.parametrize("needs", ["true", "unknown"])
@pytest.mark.parametrize("strategy", ["otcsa", "lookahead"])
def test_no_strategy_sees_the_future(strategy, needs):
    """Cars that come later, and the real needs of those still there, leave all load up to then unchanged."""
    now, visits = at(8, 10), workplace(range(9))
    other = [each for each in visits if each.arrival < now] + [
        visit(8, 10.01, 12, 19),
        *workplace([9], seed=5, cars=20),
    ]
    if needs == "unknown":
        other = [
            replace(each, departure=each.departure + 7200) if each.arrival < now < each.departure else each
            for each in other
        ]
    loads = [outcomes(each, DEMAND, strategy, at(7, 0), needs=needs)[strategy].load for each in (visits, other)]
    quarters = int((now - loads[0].start) // 900)
    assert loads[0].kwh[:quarters].sum() > 50
    assert loads[0].kwh[:quarters] == approx(loads[1].kwh[:quarters], abs=1e-6)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_keeps_the_capacity_and_none_beats_hindsight(strategy):
    results = replay(workplace(range(2), cars=3), DEMAND, f"{strategy},offline", capacity_kw=30)
    ours, best = results[strategy], results["offline"]
    assert ours.peak_kw <= 30.001
    assert (ours.unmet_kwh, ours.delivered_kwh) == (0, approx(best.delivered_kwh, abs=0.02))
    assert ours.cost >= best.cost - 0.01


def test_a_shortfall_is_reported_and_shared():
    result = replay([visit(0, 8, 10, 20), visit(0, 8, 10, 20)], tariff(), "otcsa,asap", capacity_kw=10)
    assert [(each.unmet_kwh, each.fairness, each.sessions_short) for each in result.values()] == [
        (20, 1, 2),
        (20, 0.5, 1),
    ]


def test_history_is_not_billed_and_a_last_night_opens_no_new_period():
    visits = [visit(5, 8, 9, 10), visit(6, 20, 30, 10), visit(7, 8, 9, 10)]
    result = replay(visits, DEMAND, "even", start=at(6, 0), end=at(7, 0))["even"]
    assert (result.sessions, result.delivered_kwh, result.demand_cost) == (1, 10, 10)


def test_with_no_history_lookahead_is_otcsa():
    results = replay(workplace([0]), DEMAND, "otcsa,lookahead")
    assert results["lookahead"] == results["otcsa"]


def test_lookahead_leaves_room_for_the_cars_that_always_come():
    results = replay(workplace(range(18)), DEMAND, "otcsa,lookahead,offline", start=at(14, 0))
    assert results["lookahead"].unmet_kwh == 0
    assert results["lookahead"].cost < 0.9 * results["otcsa"].cost
    assert results["lookahead"].cost < 1.25 * results["offline"].cost


def test_a_demand_charge_in_a_window_is_planned_around_and_billed():
    evening = {"price_per_kw": 20, "windows": [{"from": "16:00", "to": "21:00"}]}
    results = replay(
        [visit(0, 17, 22, 14)], tariff(demand_charge_per_kw=1, demand_charges=[evening]), "asap,otcsa,offline"
    )
    assert [each.demand_cost for each in results.values()] == [210, 30, 30]


def test_a_car_leaves_when_it_really_did_whatever_its_driver_said():
    liar = visit(0, 8, 11, 10, stated_departure=at(0, 17), stated_energy_kwh=10)
    results = replay([liar], tariff(DEAR_MORNING), "asap,otcsa", needs="stated")
    assert [(each.cost, each.delivered_kwh) for each in results.values()] == [(3, 10), (0, 0)]


def test_a_driver_who_always_leaves_early_is_found_out():
    visits = [visit(day, 8, 11, 10, user="ann", stated_departure=at(day, 17), stated_energy_kwh=30) for day in range(5)]
    for quantile, delivered_kwh in ((0.75, 10), (None, 0)):
        result = replay(visits, tariff(DEAR_MORNING), "otcsa", start=at(4, 0), needs="stated", quantile=quantile)
        assert result["otcsa"].delivered_kwh == approx(delivered_kwh, abs=0.01)


def test_a_car_that_wants_more_than_the_default_still_gets_it():
    assert replay([visit(0, 8, 20, 70)], tariff(), "otcsa", needs="unknown")["otcsa"].unmet_kwh == 0


def test_real_currents_are_whole_amps_and_never_under_the_minimum():
    outcome = outcomes([visit(0, 8, 18, 5, max_kw=7.4)], tariff(), "even", currents=RealCurrents(230, 6))["even"]
    amps = outcome.load.kwh[outcome.load.kwh > 0][:-1] * 4 / 0.23
    assert amps == approx(np.full(len(amps), 6))
    assert outcome.summary.unmet_kwh == 0


def test_tomorrows_prices_are_unknown_until_they_are_published():
    def prices(tomorrow):
        return Steps.spans([(at(0, 0), at(1, 0), 0.05), (at(1, 0), at(2, 0), tomorrow)], elsewhere=inf)

    for arrives, cost in ((8, 0.5), (14, -10)):
        result = replay([visit(0, arrives, 30, 10)], tariff(), "otcsa,offline", uploaded_prices=prices(-1))
        assert (result["otcsa"].cost, result["offline"].cost) == (cost, -10)
