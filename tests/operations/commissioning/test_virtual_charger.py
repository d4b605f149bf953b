"""The simulator's quirks of the wire, as the server sees them."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from simulator.station import Car, Outlet, Quirks
from tests.harness import TAG, VERSIONS, eventually


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_reading_that_is_asked_for_shows_the_meters_quirks(api, fleet, version):
    quirks = Quirks(naive_zone="Asia/Tokyo", register_in_kwh=True, energy_only=True, register_step_wh=100)
    site = await fleet.site()
    charger = await fleet.car(site, car=Car(0), version=version, quirks=quirks, outlets=[Outlet(1, register_wh=12_345)])
    assert (await api.command(charger.id, "trigger", message="meter_values", connector=1))["accepted"]
    (said,) = await eventually(lambda: [body for action, body in charger.acknowledged if action == "MeterValues"])
    (entry,) = said["meterValue"]
    assert [float(each["value"]) for each in entry["sampledValue"]] == [12.3]
    local = datetime.fromisoformat(entry["timestamp"])
    assert local.tzinfo is None
    assert local.replace(tzinfo=ZoneInfo("Asia/Tokyo")).timestamp() == pytest.approx(fleet.now(), abs=30)


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_session_under_a_zero_default_ends_with_the_car_still_there(api, fleet, version):
    charger = await fleet.add(await fleet.site(), version, quirks=Quirks(ends_under_zero_default=True))
    charger.plug_in(1, Car(10), TAG)
    await eventually(lambda: charger.is_idle)
    assert [each["end_reason"] for each in await api.sessions(charger=charger.id)] == ["Other"]
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["connectors"][0]["status"] == "occupied"


async def test_a_reset_can_end_the_session_and_a_remote_start_takes_the_same_car_up(api, fleet):
    car = Car(50)
    charger = await fleet.car(await fleet.site(), car=car, behaviour={"reset_ends_sessions": True})
    await api.command(charger.id, "reset", kind="hard")
    await eventually(lambda: charger.acknowledged[-1][1].get("status") == "Finishing" and charger.is_idle)
    await api.command(charger.id, "start", id_tag=TAG, connector=1)
    assert charger.station.outlet(1).car is car


async def test_a_charger_that_set_up_upsets_settles_only_without_it(fleet):
    site = await fleet.site()
    upset = await fleet.add(site, quirks=Quirks(upset_by_setup=True), wait=False)
    spared = await fleet.add(site, quirks=Quirks(upset_by_setup=True), overrides={"skip_setup": True})
    await eventually(lambda: [action for action, _ in upset.received].count("GetConfiguration") >= 3)
    assert [action for action, _ in spared.received] == ["SetChargingProfile"]
