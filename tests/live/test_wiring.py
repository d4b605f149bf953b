"""Circuits, phases, other load and chargers that misbehave, on a live server with a fuse watching."""

import asyncio
from math import sqrt

import pytest
from pytest import approx

from simulator.fuse import Window
from simulator.station import Car, Outlet, Quirks
from tests.fleet import held_kwh, limit, profiles
from tests.harness import KW_PER_AMP, TAG, eventually, iso, now, unique

QUICK = {"sample_seconds": 0.5}


def limits(*chargers, hours=0.0):
    return tuple(limit(charger, hours) for charger in chargers)


async def test_three_single_phase_cars_fit_a_three_phase_circuit(fleet):
    site = await fleet.site(16)
    cars = [
        await fleet.car(
            site, outlets=[Outlet(1, 16, (line,))], connectors=[{"phases": 1, "max_amps": 16, "rotation": name}]
        )
        for line, name in enumerate(("L1", ["L2"], "TRS"))
    ]
    await eventually(lambda: limits(*cars) == (16, 16, 16))


async def test_a_single_phase_connector_with_no_rotation_counts_on_every_phase(fleet):
    site = await fleet.site(16)
    known = await fleet.car(site, outlets=[Outlet(1, lines=(1,))], connectors=[{"phases": 1, "rotation": "L2"}])
    unknown = await fleet.car(site, outlets=[Outlet(1, lines=(1,))], connectors=[{"phases": 1}], need={"priority": 1})
    await eventually(lambda: limits(known, unknown) == (0, 16))


async def test_a_car_counts_on_all_phases_until_the_meter_shows_fewer(fleet):
    site = await fleet.site(16)
    first = await fleet.car(site, car=Car(100, phases=1), connectors=[{"rotation": "L1L2L3"}], need={"priority": 1})
    second = await fleet.car(site, outlets=[Outlet(1, lines=(1,))], connectors=[{"phases": 1, "rotation": "L2"}])
    await fleet.api.plan(site)
    await eventually(lambda: limits(first, second) == (16, 0))
    first.sample_seconds = 0.5
    await eventually(lambda: limits(first, second) == (16, 16))


async def test_every_circuit_of_a_tree_holds(fleet):
    site = await fleet.site(40)
    await fleet.api.ok("PUT", f"/sites/{site}/circuits/yard", {"max_amps": 30})
    await fleet.api.ok(
        "PUT", f"/sites/{site}/circuits/shed", {"parent": "yard", "max_amps": 25, "max_kw": 12 * KW_PER_AMP}
    )
    outside = await fleet.car(site)
    fleet.fuse(site, 30)
    yard = await fleet.car(site, circuit="yard", need={"priority": 1})
    fleet.fuse(site, 12)
    shed = await fleet.car(site, circuit="shed", need={"priority": 2})
    await eventually(lambda: limits(shed, yard, outside) == (12, 18, 10))


async def test_two_connectors_share_their_chargers_rating(fleet):
    site = await fleet.site(100)
    fleet.fuse(site, 40)
    twin = await fleet.add(site, outlets=[Outlet(1), Outlet(2)], max_amps=40)
    await fleet.plug(twin, outlet=1, priority=1)
    await fleet.plug(twin, outlet=2)
    await eventually(lambda: (limit(twin, outlet=1), limit(twin, outlet=2)) == (32, 8))


@pytest.mark.parametrize(("phases", "volts"), [(3, 120 * sqrt(3)), (2, 240)])
async def test_a_line_to_line_connector_loads_two_lines_at_its_higher_voltage(fleet, phases, volts):
    site = await fleet.site(40, voltage=120, phases=phases, capacity_kw=40 * 120 * phases / 1000)
    wired = {
        "outlets": [Outlet(1, lines=(0, 1), volts=volts, line_to_line=True)],
        "connectors": [{"phases": 1, "line_to_line": True, "rotation": "L1L2"}],
    }
    across = await fleet.car(site, 10, 3, need={"priority": 1}, **wired)
    on_one = await fleet.car(
        site, outlets=[Outlet(1, lines=(1,), volts=120)], connectors=[{"phases": 1, "rotation": "L2"}]
    )
    await eventually(lambda: 9.95 <= held_kwh(across.station, 3) <= 10.5 and limit(on_one) >= 8)


async def test_a_curtailment_is_in_the_profiles_before_it_starts(fleet):
    site = await fleet.site(32)
    charger = await fleet.car(site, 100, 4)
    start, end = int(now()) + 3600, int(now()) + 7200
    await fleet.api.ok(
        "PUT", f"/sites/{site}/curtailments/evening", {"start": iso(start), "end": iso(end), "capacity_kw": 6.9}
    )
    await eventually(lambda: [limit(charger, hours) for hours in (0.5, 1.5, 2.5)] == [32, 10, 32])
    fleet.supply(site).windows.append(Window(start, end, kw=6.9))
    fleet.check()
    fleet.supply(site).windows.clear()
    await fleet.api.ok("DELETE", f"/sites/{site}/curtailments/evening")
    await eventually(lambda: limit(charger, 1.5) == 32)


async def test_other_load_is_taken_from_its_meter_and_at_its_worst_when_that_goes_stale(fleet):
    site, api = await fleet.site(32), fleet.api
    await api.ok("PUT", f"/sites/{site}/loads/office", {"worst_case_kw": 24 * KW_PER_AMP, "stale_seconds": 600})
    charger = await fleet.car(site)
    await eventually(lambda: limit(charger) == 8)
    await api.ok("PUT", f"/sites/{site}/loads/office/reading", {"power_kw": 4 * KW_PER_AMP})
    await eventually(lambda: limit(charger) == 28)
    await api.ok("PUT", f"/sites/{site}/loads/office/reading", {"amps": [2, 17, 2]})
    await eventually(lambda: limit(charger) == 15)
    assert "stale_meter" not in await api.alerts(site)
    await api.ok("PUT", f"/sites/{site}/loads/office", {"worst_case_kw": 24 * KW_PER_AMP, "stale_seconds": 2})
    await api.ok("PUT", f"/sites/{site}/loads/office/reading", {"amps": [2, 17, 2]})
    await eventually(lambda: limit(charger) == 8)
    assert "stale_meter" in await api.alerts(site)


async def test_a_meter_that_sees_the_chargers_too_has_their_draw_taken_off(fleet):
    site, api = await fleet.site(32), fleet.api
    await api.ok("PUT", f"/sites/{site}/loads/main", {"worst_case_kw": 12 * KW_PER_AMP, "includes_chargers": True})
    charger = await fleet.car(site, behaviour=QUICK)

    async def metered():
        return (await api.session(charger.id))["power_kw"] == approx(20 * KW_PER_AMP)

    await eventually(metered)
    load = await api.ok("PUT", f"/sites/{site}/loads/main/reading", {"amps": [25, 25, 25]})
    assert load["power_kw"] == approx(5 * KW_PER_AMP)
    await eventually(lambda: limit(charger) == 27)


@pytest.mark.parametrize("strategy", ["otcsa", "asap"])
async def test_a_forecast_is_planned_around(fleet, strategy):
    site = await fleet.site(32, strategy=strategy)
    await fleet.api.ok("PUT", f"/sites/{site}/loads/ovens", {})
    forecast = f"start;end;Load [W]\n{iso(hours=1)};{iso(hours=2)};13800,0\n"
    await fleet.api.ok("PUT", f"/sites/{site}/loads/ovens/forecast", content=forecast)
    charger = await fleet.car(site, 100, 4)
    await eventually(lambda: [limit(charger, hours) for hours in (0.5, 1.5, 2.5)] == [32, 12, 32])


async def test_cars_take_turns_when_there_is_not_enough_for_each_minimum(fleet):
    site = await fleet.site(10)
    cars = [await fleet.car(site, 6, 4, connectors=[{"min_amps": 8}]) for _ in range(3)]
    await eventually(
        lambda: all(held_kwh(each.station, 4) + each.station.outlet(1).car.charged_kwh > 5.95 for each in cars)
    )
    sent = [limit for each in cars for profile in each.station.profiles for limit in profile.limits]
    assert all(amps == 0 or amps >= 8 for amps in sent)


async def test_a_tokens_priority_goes_first(fleet):
    site, tag = await fleet.site(16), unique("chief")
    await fleet.api.ok(
        "PUT", f"/tokens/{tag}", {"status": "accepted", "priority": 3, "default_need": {"energy_kwh": 90}}
    )
    ordinary, chief = await fleet.car(site), await fleet.add(site)
    await eventually(lambda: limit(ordinary) == 16)
    chief.plug_in(1, Car(90), tag)
    await eventually(lambda: limits(ordinary, chief) == (0, 16))


@pytest.mark.parametrize(
    ("setting", "now_and_in_an_hour"),
    [({}, [0, 0]), ({"never_pause": True}, [6, 6]), ({"first_charge_minutes": 5}, [6, 0])],
)
async def test_cars_that_fall_asleep_can_be_kept_awake_through_dear_hours(fleet, setting, now_and_in_an_hour):
    site = await fleet.site(32, **setting)
    prices = [{"start": iso(hours=at), "price_per_kwh": price} for at, price in ((-1, 0.9), (2, 0.1), (9, 0.1))]
    await fleet.api.ok("PUT", f"/sites/{site}/prices", prices)
    charger = await fleet.car(site, 30, 6)
    await eventually(
        lambda: held_kwh(charger.station, 6) > 29.9 and [limit(charger), limit(charger, 1)] == now_and_in_an_hour
    )


async def test_what_a_car_leaves_unused_goes_to_others_and_it_can_climb_back(fleet):
    site, slow = await fleet.site(32), Car(100, max_amps=10)
    first = await fleet.car(site, car=slow, behaviour=QUICK, need={"priority": 1})
    second = await fleet.car(site)
    await eventually(lambda: limits(first, second) == (12, 20))
    slow.max_amps = 32
    await eventually(lambda: limits(first, second) == (32, 0))


async def test_a_charger_that_overdraws_is_found_counted_at_its_rating_and_reported(fleet):
    site, api = await fleet.site(44, clock_skew_seconds=0), fleet.api
    honest, liar = await fleet.car(site, need={"priority": 1}), await fleet.car(site, behaviour=QUICK)
    await eventually(lambda: limits(honest, liar) == (32, 12))
    fuse, sent = fleet.fuses.pop(), len(profiles(liar))
    liar.station.quirks.disobeys = True
    await eventually(lambda: limits(honest, liar) == (12, 32))
    assert not list(fuse.overloads(now()))
    assert "overdraw" in await api.alerts(site)
    await eventually(lambda: len(profiles(liar)) > sent)
    liar.station.quirks.disobeys = False
    # What it is counted at, it may as well have. Its readings are then within its limit, and cannot mark it again.
    await eventually(lambda: limits(honest, liar) == (12, 32))
    await api.ok("POST", f"/chargers/{liar.id}/trust")
    await eventually(lambda: limits(honest, liar) == (32, 12))


async def test_an_offline_charger_keeps_its_share_until_an_operator_releases_it(fleet):
    site, api = await fleet.site(40), fleet.api
    dead = await fleet.car(site)
    await eventually(lambda: limit(dead, 1) == 32)
    assert (await api.post(f"/chargers/{dead.id}/release")).status_code == 409
    dead.go_offline()
    await api.alerted(site, "offline")
    other = await fleet.car(site, need={"priority": 1})
    await eventually(lambda: limit(other) == 8)
    assert {car["standing"] for car in (await api.plan(site))["cars"]} == {"unreachable", "planned"}

    fleet.supply(site).stations.remove(dead.station)
    await api.ok("POST", f"/chargers/{dead.id}/release")
    await eventually(lambda: limit(other) == 32)
    dead.sample_seconds = 0.5
    dead.go_online()
    await eventually(lambda: limits(dead, other) == (8, 32))
    assert len(await api.sessions(charger=dead.id)) == 1


@pytest.mark.parametrize("manner", ["reject", "ignore", "answer late"])
async def test_nobody_is_raised_on_a_reduction_that_was_not_confirmed(fleet, manner):
    site = await fleet.site(40)
    stubborn = await fleet.car(site, behaviour={"late_seconds": 7})
    await eventually(lambda: limit(stubborn, 1.5) == 32)
    await fleet.api.plan(site)
    stubborn.manner = manner
    urgent = await fleet.car(site, need={"priority": 1})
    await fleet.api.alerted(site, "uncontrolled")
    await eventually(lambda: limit(urgent) == 8)
    stubborn.manner = "accept"
    await eventually(lambda: limits(stubborn, urgent) == (8, 32), seconds=60)


async def test_a_raise_waits_for_the_settling_time_of_the_reduction(fleet):
    site = await fleet.site(32, settle_seconds=2)
    slow = await fleet.add(site)
    urgent = await fleet.add(site)
    slow.station.quirks.delay_seconds = 1.9
    await fleet.plug(slow)
    await eventually(lambda: limit(slow) == 32)
    await fleet.plug(urgent, priority=1)
    await eventually(lambda: limits(slow, urgent) == (0, 32))


async def test_a_charger_that_forgets_counts_at_its_rating_and_gets_its_profiles_back(fleet):
    site = await fleet.site(48)
    forgetful = await fleet.car(site, 5, quirks=Quirks(forgets_profiles=True), overrides={"forgets_profiles": True})
    other = await fleet.car(site)
    await eventually(lambda: limit(other, 1) == 16 and limit(forgetful, 1) == 0)
    forgetful.go_offline()
    await eventually(lambda: limit(forgetful, 1) == 32)
    fleet.check()
    forgetful.reboot()
    await eventually(lambda: len(forgetful.station.profiles) == 2 and limit(forgetful, 1) == 0)


async def test_clocks_that_are_off_either_way_never_overlap_two_turns(fleet):
    site = await fleet.site(16, clock_skew_seconds=20)
    cars = [await fleet.car(site, 5, 3, quirks=Quirks(clock_error_seconds=error)) for error in (-20, 20, -20)]
    await eventually(
        lambda: all(held_kwh(each.station, 3) + each.station.outlet(1).car.charged_kwh > 4.8 for each in cars)
    )
    fleet.check()


async def test_a_clock_that_is_far_off_is_measured_and_then_not_relied_on(fleet):
    site = await fleet.site(16)
    charger = await fleet.car(site, 5, quirks=Quirks(clock_error_seconds=-3600), behaviour={"sample_seconds": 1})
    await eventually(lambda: limit(charger) == 16, seconds=60)
    assert "clock_skew" in await fleet.api.alerts(site)
    assert all(len(profile.limits) == 1 for profile in charger.station.profiles)


async def test_the_fallback_lets_a_car_charge_offline_and_its_session_arrives_later(fleet):
    site = await fleet.site(32, fallback_amps=10)
    away, other = await fleet.add(site, behaviour=QUICK), await fleet.car(site)
    await eventually(lambda: limit(other) == 22)
    away.go_offline()
    away.plug_in(1, car := Car(100), TAG)
    await asyncio.sleep(1.5)
    fleet.check()
    away.unplug(1)
    away.go_online()
    await eventually(lambda: away.is_idle)
    (session,) = await fleet.api.sessions(charger=away.id)
    assert car.charged_kwh > 0.002
    assert (session["active"], session["energy_kwh"]) == (False, approx(car.charged_kwh, abs=0.001))
