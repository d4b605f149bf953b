"""What triggers a plan, where needs come from, and what the chargers end up holding."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest
from pytest import approx

from optimizer import STRATEGIES
from simulator.station import Car
from tests.fleet import held_kwh, limit, profiles
from tests.harness import TAG, eventually, iso, now, unique
from tests.wire import ago, sample


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


async def triggered(api, site, trigger, after=0):
    async def stored():
        plans = (await api.ok("GET", f"/sites/{site}/plans"))["items"]
        return next((plan for plan in plans if trigger in plan["triggers"] and plan["id"] > after), None)

    return await eventually(stored)


async def test_each_kind_of_change_brings_a_stored_plan_that_names_it(api, wire):
    charger = await wire()
    site, transaction = charger.site, await charger.start(at=ago(15))
    await charger.profile()
    changes = {
        "need": lambda: api.need(charger.id, 30, 5),
        "tariff": lambda: api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.2}]}),
        "prices": lambda: api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(hours=1), "price_per_kwh": 0.1}]),
        "capacity": lambda: api.site(20, site),
        "drift": lambda: charger.meter(transaction, sample("4000")),
        "departure": lambda: charger.stop(transaction, 4000),
    }
    plan = await triggered(api, site, "arrival")
    for trigger, change in changes.items():
        await change()
        plan = await triggered(api, site, trigger, after=plan["id"])
        assert (plan["strategy"], plan["solve_seconds"] > 0) == ("otcsa", True)
        if trigger == "drift":
            (car,) = (await api.ok("GET", f"/sites/{site}/plans/{plan['id']}"))["cars"]
            assert car["planned_kwh"] == approx(26, abs=0.2)
            assert plan["cost"] == approx(13.8 * 0.1 + 12.2 * 0.2, abs=0.1)


@pytest.mark.parametrize("strategy", STRATEGIES)
async def test_under_every_strategy_the_held_profiles_meet_the_needs_by_themselves(fleet, strategy):
    site = await fleet.site(32, strategy=strategy)
    needs = [(10, 3), (25, 6), (14, 4)]
    chargers = [await fleet.car(site, *need) for need in needs]

    def met():
        for charger, (energy_kwh, hours) in zip(chargers, needs, strict=True):
            total_kwh = charger.station.outlet(1).car.charged_kwh + held_kwh(charger.station, hours)
            assert energy_kwh - 0.05 <= total_kwh <= energy_kwh + 1
        return True

    # With no setpoint, a tracking site is planned by its fallback.
    assert (await fleet.api.plan(site))["strategy"] == ("otcsa" if strategy == "tracking" else strategy)
    await eventually(met)


async def test_a_forty_minute_stay_and_a_three_day_stay_both_plan_rightly(fleet):
    site = await fleet.site(32)
    cheap = [{"start": iso(hours=50), "end": iso(hours=54), "price_per_kwh": 0.01}]
    await fleet.api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.3}]})
    await fleet.api.ok("PUT", f"/sites/{site}/prices", cheap)
    long, short = await fleet.car(site, 60, 72), await fleet.car(site, 14.3, 40 / 60)
    await eventually(lambda: held_kwh(short.station, 40 / 60) + short.station.outlet(1).car.charged_kwh >= 14.25)
    await eventually(lambda: held_kwh(long.station, 49.9) == 0 and held_kwh(long.station, 54) >= 59.5)
    plan = await fleet.api.plan(site)
    first = plan["slots"][0]
    assert seconds(first["start"]) == approx(seconds(plan["created_at"]), abs=1)
    assert seconds(first["end"]) - seconds(first["start"]) <= 900
    assert plan["shortfall_kwh"] == 0
    assert all(car["expected_finish"] <= car["need"]["departure"] for car in plan["cars"])


async def test_a_shortfall_is_shared_and_reported(fleet):
    site = await fleet.site(16)
    for energy_kwh in (60, 30):
        await fleet.car(site, energy_kwh, 4)
    cars = (await fleet.api.plan(site))["cars"]
    shares = [1 - car["shortfall_kwh"] / car["need"]["energy_kwh"] for car in cars]
    assert shares == approx([4 * 11.04 / 90] * 2, abs=0.03)
    assert [car["expected_finish"] for car in cars] == [None, None]
    assert "shortfall" in await fleet.api.alerts(site)


async def test_a_need_comes_from_the_api_then_the_car_then_the_token_then_the_site(api, wire):
    site = await api.site(default_need={"energy_kwh": 7, "stay_hours": 3})
    charger, tag = await wire("ocpp2.0.1", site=site), unique("tag")
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted"})
    await charger.event("Started", "tx", 0, evse={"id": 1}, idToken={"idToken": tag, "type": "Local"}, wh=0)
    path = f"/sessions/{(await api.session(charger.id))['id']}/need"

    async def need():
        (car,) = (await api.plan(site))["cars"]
        assert car["need"] == await api.ok("GET", path)
        hours = round((seconds(car["need"]["departure"]) - now()) / 3600, 1)
        return car["need"]["energy_kwh"], car["need"]["energy_source"], hours, car["need"]["departure_source"]

    assert await need() == (7, "site", 3, "site")
    default = {"battery_kwh": 38, "soc_percent": 30, "target_soc_percent": 80}
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted", "default_need": default})
    assert await need() == (approx(20), "token", 3, "site")
    parameters = {
        "evMaxCurrent": 100,
        "evMaxVoltage": 400,
        "evEnergyCapacity": 57_000,
        "stateOfCharge": 40,
        "fullSoC": 90,
    }
    needs = {"requestedEnergyTransfer": "DC", "departureTime": iso(hours=5), "dcChargingParameters": parameters}
    assert await charger.call("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": needs}) == {"status": "Accepted"}
    assert await need() == (approx(30), "car", 5, "car")
    await api.ok("PUT", path, {"battery_kwh": 95, "target_soc_percent": 50})
    assert await need() == (approx(10), "api", 5, "car")
    await api.ok("DELETE", path)
    assert await need() == (approx(30), "car", 5, "car")


async def test_a_need_reported_before_the_start_counts_and_each_report_gets_a_profile(api, wire):
    charger = await wire("ocpp2.0.1")
    parameters = {"energyAmount": 9000, "evMinCurrent": 8, "evMaxCurrent": 16, "evMaxVoltage": 400}
    needs = {"requestedEnergyTransfer": "AC_three_phase", "acChargingParameters": parameters}
    request = {"evseId": 1, "maxScheduleTuples": 3, "chargingNeeds": needs}
    await charger.call("NotifyEVChargingNeeds", request)
    await charger.event("Started", "tx", 0, evse={"id": 1})
    periods = (await charger.profile())["chargingSchedule"][0]["chargingSchedulePeriod"]
    assert len(periods) <= 3
    assert max(period["limit"] for period in periods) == 16
    assert (await api.session(charger.id))["need"]["energy_kwh"] == 9
    await charger.call("NotifyEVChargingNeeds", request)
    await charger.profile(count=2)


async def test_leave_at_is_the_next_time_the_sites_clock_shows_it(api, wire):
    site = await api.site(timezone="Asia/Tokyo", default_need={"leave_at": "07:00"})
    charger = await wire(site=site)
    await charger.start(at="2026-03-01T23:30:00Z")
    assert (await api.session(charger.id))["need"]["departure"] == "2026-03-02T22:00:00Z"


async def test_a_car_that_outstays_its_time_keeps_getting_what_is_spare(fleet):
    site = await fleet.site(40)
    late = await fleet.car(site, 50, 3 / 3600)
    await triggered(fleet.api, site, "horizon")
    await eventually(lambda: limit(late, hours=0.5) == 32)
    planned = await fleet.car(site, 44, 2)
    await eventually(lambda: (limit(late), limit(planned)) == (8, 32))


async def test_a_car_past_a_guessed_need_goes_on_and_one_past_a_stated_need_stops(api, wire):
    charger = await wire(site=await api.site(default_need={"energy_kwh": 5}))
    transaction = await charger.start(at=ago(60))
    await charger.meter(transaction, sample("5200"))

    async def standing():
        (car,) = (await api.plan(charger.site))["cars"]
        await eventually(lambda: profiles(charger) and first_limit() == car["periods"][0]["limit_amps"])
        return car["standing"], first_limit()

    def first_limit():
        return profiles(charger)[-1]["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"]

    assert await standing() == ("extra", 32)
    await api.need(charger.id, 5, 2)
    assert await standing() == ("done", 0)


async def test_a_full_car_gives_its_share_back_and_gets_it_again_if_it_wakes(fleet):
    site, car = await fleet.site(40), Car(100)
    first = await fleet.car(site, car=car, need={"priority": 1})
    second = await fleet.car(site)
    await eventually(lambda: (limit(first), limit(second)) == (32, 8) and car.charged_kwh > 0.002)
    car.wants_kwh = car.charged_kwh
    await eventually(lambda: (limit(first), limit(second)) == (6, 32))
    assert "not_drawing" in await fleet.api.alerts(site)
    car.wants_kwh = 100
    await eventually(lambda: (limit(first), limit(second)) == (32, 8))


async def test_a_new_plan_that_changes_nothing_for_a_car_sends_it_nothing(fleet):
    site = await fleet.site(64)
    first = await fleet.car(site, 30, 5)
    await fleet.api.plan(site)
    await eventually(lambda: 29 < held_kwh(first.station, 5) < 31)
    sent = len(first.received)
    second = await fleet.car(site, 10, 2)
    await fleet.api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.2}]})
    await fleet.api.plan(site)
    await eventually(lambda: 9.5 < held_kwh(second.station, 2) < 11)
    await asyncio.sleep(0.5)
    assert len(first.received) == sent


async def test_the_peak_so_far_is_this_periods_and_the_prediction_comes_from_earlier_ones(api, wire):
    site = await api.site(amps=64)
    tariff = {"billing_period": "day", "demand_charge_per_kw": 50, "rates": [{"price_per_kwh": 0.1}]}
    await api.ok("PUT", f"/sites/{site}/tariff", tariff)
    charger = await wire(site=site)
    noon = datetime.fromtimestamp(now(), UTC).replace(hour=12, minute=0, second=0, microsecond=0)
    for days, wh in ((3, 6000), (2, 12_000)):
        start = (noon - timedelta(days)).timestamp()
        await charger.stop(await charger.start(at=iso(start)), wh, at=iso(start, hours=1))
    status = await api.ok("GET", f"/sites/{site}/status")
    assert (status["peak_so_far_kw"], status["predicted_peak_kw"]) == (0, 9)

    await charger.start(tag=TAG)
    await api.need(charger.id, 10, 8)
    (car,) = (await api.plan(site))["cars"]
    assert max(period["limit_amps"] for period in car["periods"]) == 13
