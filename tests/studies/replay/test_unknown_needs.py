"""A made-up workplace at which no driver says anything."""

import numpy as np
import pytest
from pytest import approx

from app.studies.replay.inputs import RealCurrents
from tests.studies.replay.sites import at, replay, tariff, visit

WEEKLY = tariff(demand_charge_per_kw=5, billing_period="week")


def office(days, cars=8):
    rng = np.random.default_rng(1)
    arrivals = [(day, rng.uniform(7.5, 9.5)) for day in days if day % 7 < 5 for _ in range(cars)]
    return [visit(day, hour, hour + rng.uniform(6, 9), min(45, rng.lognormal(2.3, 0.5))) for day, hour in arrivals]


def unknown(visits, strategies="otcsa", rates=WEEKLY, **more):
    return replay(visits, rates, strategies, needs="unknown", **more)


def test_a_usage_saves_from_the_first_morning_where_the_supply_would_have_been_filled():
    got = unknown(office(range(3)), "asap,otcsa", tariff(demand_charge_per_kw=15), usage="workplace", capacity_kw=40)
    assert got["asap"].peak_kw == approx(40)
    assert got["otcsa"].peak_kw < 32
    assert got["otcsa"].delivered_kwh >= 0.99 * got["asap"].delivered_kwh


def test_the_energy_target_moves_between_the_bill_and_the_energy():
    targets = (85, 90, 95, 98, 99.9)
    runs = [unknown(office(range(17)), start=at(14, 0), energy_target_percent=each)["otcsa"] for each in targets]
    assert np.all(np.diff([run.cost for run in runs]) > 0)
    assert np.all(np.diff([run.unmet_kwh for run in runs]) < 0)


def test_a_higher_quantile_is_no_cliff():
    low, high = (unknown(office(range(16)), "asap,otcsa", start=at(14, 0), quantile=each) for each in (0.75, 0.9))
    assert low["otcsa"].cost < high["otcsa"].cost < 0.7 * high["asap"].cost


def test_a_kw_that_costs_next_to_nothing_is_bought_beyond_the_target():
    cheap = tariff(demand_charge_per_kw=0.001, billing_period="week")
    dear, free = (
        unknown(office(range(16)), rates=rates, start=at(14, 0), energy_target_percent=90)["otcsa"]
        for rates in (WEEKLY, cheap)
    )
    assert dear.unmet_kwh > 5 > free.unmet_kwh


@pytest.mark.parametrize("more", [{}, {"usage": "workplace"}, {"quantile": None}, {"currents": RealCurrents()}])
def test_no_guess_passes_a_peak_target_and_all_the_room_under_it_is_used(more):
    cars = [visit(0, 8, 14, 60) for _ in range(3)]
    summary = unknown(cars, peak_target_kw=11.1, **more)["otcsa"]
    assert summary.peak_kw <= 11.1
    assert summary.delivered_kwh == approx(6 * 11.1, rel=0.02)


@pytest.mark.parametrize("per_kw", [0, 0.5])
def test_vans_that_always_stay_the_night_wait_for_its_prices_and_get_the_peak_for_that(per_kw):
    """80 kWh in the night's 8 hours take 10 kW, where 6.2 kW would do from their arrival."""
    dear = {"from": "07:00", "to": "23:00", "price_per_kwh": 0.4}
    rates = tariff(dear, demand_charge_per_kw=per_kw, billing_period="day")
    vans = [visit(day, 18 + van / 4, 31, 20) for day in range(8) for van in range(4)]
    summary = unknown(vans, rates=rates, start=at(7, 0))["otcsa"]
    assert (summary.energy_cost, summary.unmet_kwh) == (approx(8, abs=0.5), 0)
    assert summary.demand_cost <= 14 * per_kw
