"""Meters that mislead, through real sockets. Each right value is worked out by hand."""

import pytest
from pytest import approx

from tests.harness import eventually
from tests.live.field.telling import CURRENT, INTERVAL, POWER, TOKEN, V16, V201, Telling, has, in_2x, in_each_version


@in_2x
@pytest.mark.parametrize("register", [450_000, 150_000], ids=["too much for ten hours", "possible in ten hours"])
async def test_a_placeholder_for_the_start_is_not_billed(api, wire, version, register):
    told = Telling(api, await wire(version), 602)
    await told.event("Started", 0, 0, evse={"id": 1}, triggerReason="CablePluggedIn", state="EVConnected")
    await told.event("Updated", 600, register, triggerReason="Authorized", idToken=TOKEN)
    assert (await told.session())["energy_kwh"] == 0
    await told.read(601, register + 50)
    await told.stop(602, register + 90)
    assert await told.verdict() == (0.09, "repaired")
    assert await told.peak_kw() <= 0.36


@in_each_version
async def test_a_placeholder_is_replaced_by_where_the_last_session_left_the_register(api, wire, version):
    charger = await wire(version)
    first = await Telling(api, charger, 900).start(100_000)
    await first.stop(60, 110_000)
    second = await Telling(api, charger, 600).start(0)
    await second.stop(600, 118_000)
    assert await second.verdict() == (8, "repaired")


@in_each_version
async def test_a_true_start_at_zero_is_believed(api, wire, version):
    told = await Telling(api, await wire(version), 540).start(0)
    await told.read(540, 150_200)
    assert await told.verdict() == (150.2, "metered")
    await told.stop(540, 150_200)
    assert await told.verdict() == (150.2, "metered")


@in_each_version
async def test_one_wild_reading_is_set_aside_and_the_car_goes_on(api, wire, version):
    told = await Telling(api, await wire(version), 8).start(10_000)
    await api.need(told.charger.id, 40, hours=2)
    await told.read(2, 11_000)
    await told.read(4, 160_000)
    assert await told.verdict() == (1, "repaired")
    await told.read(6, 12_000)
    await told.read(8, 12_500)
    assert await told.verdict() == (2.5, "repaired")
    assert [car["standing"] for car in (await api.plan(told.charger.site))["cars"]] == ["planned"]
    await eventually(has(api, told.charger, limit_amps=32))
    readings = await api.items(f"/sessions/{(await told.session())['id']}/readings")
    assert [each["register_kwh"] for each in readings if each["set_aside"]] == [160]


@in_each_version
async def test_more_than_the_connector_can_carry_is_doubtful_and_teaches_nothing(api, wire, version):
    charger = await wire(version)
    for day in range(4, 0, -1):
        told = await Telling(api, charger, day * 1440).start(day)
        await told.read(1, 300)
        for minute in range(2, 15):
            await told.read(minute, 150_000 * minute)
        assert (await told.session())["energy_quality"] == "doubtful"
        await told.stop(14, 2_100_000)
    assert await told.verdict() == (0.299, "doubtful")
    assert (await told.events()).count("session.doubtful") == 4
    assert await told.peak_kw() <= 1.2
    # Four sessions of a tag are enough to learn its need from.
    again = await Telling(api, charger).start(0)
    assert (await again.session())["need"]["energy_source"] == "site"


@in_each_version
@pytest.mark.parametrize("currents", [[45], []], ids=["with 45 A", "register alone"])
async def test_the_stations_meter_is_not_the_sessions(api, wire, fleet, version, currents):
    site = await api.site(32)
    neighbour, charger = await wire(site=site), await wire(version, site=site)
    await api.ok("PUT", f"/chargers/{charger.id}/connectors/1/limit", {"max_amps": 10})
    await neighbour.begin()
    await api.need(neighbour.id, 100, hours=1)
    told = await Telling(api, charger).start(1000)
    await api.need(charger.id, 100, hours=1, priority=1)
    await eventually(has(api, charger, limit_amps=10))
    await eventually(has(api, neighbour, limit_amps=22))
    await told.read(0, 1006, told.sample(10, CURRENT, phase="L1"))
    await told.read_apart(0, 61_000, *(told.sample(amps, CURRENT, phase="L1") for amps in currents), connector=0)
    assert await told.verdict() == (0.006, "metered")
    await api.plan(site)
    assert "overdraw" not in await api.alerts(site)
    assert await has(api, neighbour, limit_amps=22)()


@in_each_version
async def test_a_main_meter_that_time_would_allow_is_not_the_sessions_either(api, wire, version):
    told = await Telling(api, await wire(version), 300).start(1000)
    await told.read(10, 1100)
    await told.read_apart(290, 61_000, connector=0)
    assert (await told.session())["energy_kwh"] == 0.1
    await told.stop(300, 4000)
    assert await told.verdict() == (3, "metered")


@in_each_version
async def test_the_outlet_is_believed_over_the_inlet_and_the_export(api, wire, version):
    told = await Telling(api, await wire(version, connectors=2), 60).start(1000)
    await told.read(20, told.sample(9000, location="Inlet"), told.sample(2000, location="Outlet"))
    await told.read(40, told.sample(12_000, location="Inlet"), told.sample(7000, "Energy.Active.Export.Register"))
    assert await told.verdict() == (1, "metered")


@in_each_version
@pytest.mark.parametrize(("after_boot", "energy_kwh"), [(1800, 4.8), (3000, 3), (3500, 3.5)])
async def test_a_register_that_starts_again_at_a_boot_adds_up(api, wire, version, after_boot, energy_kwh):
    told = await Telling(api, await wire(version), 40).start(0)
    await told.read(20, 3000)
    await told.boot()
    await told.read(40, after_boot)
    await told.stop(40, after_boot)
    assert await told.verdict() == (energy_kwh, "repaired" if after_boot < 3000 else "metered")


@in_each_version
async def test_intervals_add_up_once_each_where_there_is_no_register(api, wire, version):
    told = await Telling(api, await wire(version), 45).start(None)
    for minutes, wh in ((15, 1000), (30, 1500), (30, 1500), (45, 1000)):
        await told.read(minutes, told.sample(wh, INTERVAL))
    assert await told.verdict() == (3.5, "metered")
    await told.stop(45, None)
    assert await told.verdict() == (3.5, "metered")


@in_each_version
async def test_intervals_beside_a_register_are_not_counted_twice(api, wire, version):
    told = await Telling(api, await wire(version), 30).start(5000)
    await told.read(15, told.sample(1000, INTERVAL))
    await told.read(30, 7500, told.sample(1500, INTERVAL))
    await told.stop(30, 7500)
    assert await told.verdict() == (2.5, "metered")


@in_2x
async def test_ends_with_no_reading_leave_it_doubtful_until_its_neighbours_tell(api, wire, version):
    charger = await wire(version)
    await (await Telling(api, charger, 200).start(9000)).stop(60, 10_000)
    told = await Telling(api, charger, 100).start(None)
    await told.read(2, 10_300)
    await told.read(12, 11_772)
    await told.stop(14, None)
    assert await told.verdict() == (1.772, "doubtful")
    await Telling(api, charger).start(12_006)
    assert await told.verdict() == (2.006, "repaired")


@in_each_version
async def test_a_stop_that_is_rounded_down_is_no_fault(api, wire, version):
    told = await Telling(api, await wire(version), 10).start(10_000)
    await told.read(9, 11_000.6)
    await told.stop(10, 11_000)
    assert await told.verdict() == (1, "metered")
    assert (await api.ok("GET", f"/chargers/{told.charger.id}"))["deviations"] == 0


@pytest.mark.parametrize("version", [V16, V201])
async def test_a_reading_that_later_ones_bear_out_is_believed_and_the_peak_follows(api, wire, version):
    told = await Telling(api, await wire(version), 60).start(50_000)
    for minutes in range(5, 50, 5):
        await told.read(minutes, 50_000)
    await told.read(50, 59_000)
    assert (await told.verdict(), await told.peak_kw()) == ((0, "repaired"), 0)
    await told.read(55, 59_900)
    assert await told.verdict() == (9.9, "repaired")
    assert 10 < await told.peak_kw() <= 1.2 * 22.08 + 5.8


async def test_a_spike_that_was_possible_is_taken_back_with_its_peak_and_the_plan_follows(api, wire):
    told = await Telling(api, await wire(), 60).start(10_000)
    await api.need(told.charger.id, 15, hours=2)
    await told.read(50, 27_000)
    assert [car["standing"] for car in (await api.plan(told.charger.site))["cars"]] == ["done"]
    for minutes, wh in ((55, 11_100), (58, 11_160), (60, 11_200)):
        await told.read(minutes, wh)
    assert await told.verdict() == (1.2, "repaired")
    assert await told.peak_kw() == approx(1.2, abs=0.01)
    assert [car["standing"] for car in (await api.plan(told.charger.site))["cars"]] == ["planned"]


async def test_a_register_that_stands_still_under_power_is_doubtful(api, wire):
    told = await Telling(api, await wire(), 30).start(10_000)
    for minutes in range(0, 31, 5):
        await told.read(minutes, 10_000, told.sample(11_000, POWER))
    assert await told.verdict() == (0, "doubtful")


async def test_a_lost_stop_is_announced_as_doubtful_only_once_it_stays_lost(api, wire):
    told = await Telling(api, await wire(), 60).start(10_000)
    await told.read(10, 12_000)
    await told.charger.status("Available")
    assert await told.verdict() == (2, "doubtful")

    async def announced():
        return await told.events() == ["session.started", "session.ended", "session.doubtful"]

    await eventually(announced)
    await told.stop(60, 20_000)
    assert await told.verdict() == (10, "metered")


@in_each_version
async def test_a_power_of_zero_beside_a_rising_register_does_not_rest_the_car(api, wire, version):
    told = await Telling(api, await wire(version), 2).start(10_000)
    for minutes, wh in ((1, 10_180), (2, 10_360)):
        await told.read(minutes, wh, told.sample(0, POWER), told.sample(0, CURRENT))
    assert (await told.session())["power_kw"] == approx(10.8)
