"""Sites with power for one van at a time, and six cheap hours that hold the charge of only one."""

import numpy as np
import pytest
from pytest import approx

from app.records.tariffs import site_prices
from app.records.tariffs.tariff import Tariff
from optimizer import Car, Limit, Problem, solve
from optimizer.coming import Coming, with_room_for
from tests.operations.status.night import Night, at

NIGHT_RATE = {"rates": [{"from": "00:30", "to": "06:30", "price_per_kwh": 0.1}, {"price_per_kwh": 0.4}]}


def depot(engine, tariff=NIGHT_RATE, capacity_kw=11.04):
    night = Night(engine, capacity_kw, first_charge_minutes=0)
    night.run(site_prices.put_tariff, "depot", Tariff.model_validate(tariff), night.now)
    return night


def planned_kwh(night, start, end):
    slots = [each for each in night.plan().slots if at(start) <= each.start < at(end)]
    return sum(each.power_kw * (each.end - each.start).total_seconds() / 3600 for each in slots)


@pytest.mark.parametrize("back_at", [None, "23:59"])
def test_the_van_that_is_here_leaves_the_night_to_the_one_that_is_coming(migrated, back_at):
    night = depot(migrated)
    night.vehicle("early", {"energy_kwh": 55})
    night.plug_in("early")
    assert planned_kwh(night, 24.5, 30.5) == approx(55, abs=1)
    night.vehicle("late", {"energy_kwh": 55, "back_at": back_at})
    assert planned_kwh(night, 24.5, 30.5) <= 6 * 11.04 - 55 + 0.5
    assert night.plan().shortfall_kwh == 0

    had_kwh = 0.0
    for quarter in range(18 * 4, int(24.5 * 4)):
        had_kwh += planned_kwh(night, quarter / 4, (quarter + 1) / 4)
        night.now = at((quarter + 1) / 4)
        night.meter("early", had_kwh)
    night.plug_in("late")
    assert night.of("late").state == "on_track"
    assert [each.shortfall_kwh for each in night.board()] == [0, 0]


def test_no_room_is_kept_that_a_van_which_is_here_needs(migrated):
    night = depot(migrated)
    night.vehicle("here", {"energy_kwh": 135})
    night.vehicle("may never come", {"energy_kwh": 55})
    night.plug_in("here")
    assert night.plan().shortfall_kwh == 0


def test_no_room_is_kept_for_a_van_that_stays_in(migrated):
    night = depot(migrated)
    night.vehicle("here", {"energy_kwh": 55})
    night.vehicle("on holiday", {"energy_kwh": 55}, exceptions=[{"date": "2027-01-05", "until": "2027-01-20"}])
    night.plug_in("here")
    assert planned_kwh(night, 24.5, 30.5) == approx(55, abs=1)


def test_the_peak_is_planned_with_the_coming_van_in_mind(migrated):
    night = depot(migrated, {"rates": [{"price_per_kwh": 0.2}], "demand_charge_per_kw": 20}, capacity_kw=100)
    night.vehicle("late", {"energy_kwh": 55, "back_at": "23:59"})
    night.vehicle("early", {"energy_kwh": 55})
    night.plug_in("early")
    # Alone it would spread 55 kWh over 12.5 h. The other will take 9.2 kW from 00:30, so it is done by then.
    assert planned_kwh(night, 18, 24.5) == approx(55, abs=2)


@pytest.mark.parametrize("seed", range(25))
def test_room_is_kept_only_out_of_what_can_be_spared(seed):
    chance, slots = np.random.default_rng(seed), 24
    cars = tuple(Car(str(n), 0, int(chance.integers(4, slots)), chance.uniform(1, 30), 11.0) for n in range(4))
    circuit = Limit("circuit", np.full(slots, 16.0), {"0": 1.45, "1": 1.45})
    problem = Problem(
        np.full(slots, 0.5), chance.uniform(0, 1, slots), np.full(slots, 30.0), np.zeros(slots), cars, (circuit,)
    )
    coming = [
        Coming(
            chance.choice([None, chance.uniform(0, 5)]),
            chance.uniform(6, 16),
            chance.uniform(5, 60),
            11.0,
            [1.45 * (n % 2)],
        )
        for n in range(5)
    ]
    narrowed = with_room_for(problem, coming)
    kept_kwh = (problem.capacity_kw - narrowed.capacity_kw) @ problem.slot_hours
    assert 0 < kept_kwh <= sum(each.energy_kwh for each in coming) + 1e-6
    assert narrowed.capacity_kw[0] == 30
    assert solve(narrowed).shortfall_kwh.sum() <= solve(problem, "least-laxity").shortfall_kwh.sum() + 1e-3
