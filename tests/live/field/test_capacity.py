"""Chargers that could overload a site, or keep it from being run, through real sockets."""

import asyncio
import json
import time

import pytest
from pytest import approx

from simulator.fuse import Window
from simulator.profiles import Profile
from simulator.station import YEAR_2000, Car, Outlet, Quirks
from tests.fleet import Fleet, held_kwh, limit, profiles
from tests.harness import KW_PER_AMP, TAG, Operator, Server, eventually, iso, now
from tests.live.test_discharge import bidirectional, dear_site, setpoints
from tests.wire import sample

ALL_VERSIONS = ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
V16, V201, V21 = ALL_VERSIONS
in_each_version = pytest.mark.parametrize("version", ALL_VERSIONS)


async def in_use(api, charger):
    return (await api.ok("GET", f"/chargers/{charger.id}"))["in_use"]


async def is_overdrawn(api, charger):
    return any(each["overdrawn_at"] for each in (await api.ok("GET", f"/chargers/{charger.id}"))["connectors"])


def parsed(charger, purpose="TxProfile"):
    sent = [Profile.parse(request) for action, request in charger.received if action == "SetChargingProfile"]
    return [profile for profile in sent if profile.purpose == purpose]


# Clocks and origins


@pytest.mark.parametrize(
    ("version", "error_seconds"),
    [
        *((version, YEAR_2000 - now()) for version in ALL_VERSIONS),
        (V16, 60 - now()),
        (V201, -3 * 86_400),
        (V21, -3600),
        (V16, 7200),
        (V201, -45),
    ],
    ids=lambda value: value if isinstance(value, str) else f"{value:.1g} s",
)
async def test_a_wrong_clock_never_adds_to_a_neighbours_32_amps(fleet, version, error_seconds):
    site = await fleet.site(32)
    neighbour = await fleet.car(site, 20, 3, need={"priority": 1})
    await eventually(lambda: limit(neighbour) == 32)
    wrong = await fleet.car(site, 20, 3, version=version, quirks=Quirks(clock_error_seconds=error_seconds))
    await fleet.api.plan(site)
    await eventually(lambda: (limit(neighbour), limit(wrong)) == (32, 0))
    fleet.check()
    neighbour.unplug(1)
    await eventually(lambda: limit(wrong) == 32)
    assert all(len(profile.limits) == 1 for profile in parsed(wrong))
    assert "clock_skew" in await fleet.api.alerts(site)


@in_each_version
async def test_a_default_has_begun_on_any_clock_before_the_first_timestamp(wire, version):
    (default,) = parsed(await wire(version), "TxDefaultProfile")
    assert [default.limit(own_time, own_time) for own_time in (5, YEAR_2000, now())] == [0, 0, 0]


@in_each_version
async def test_a_back_dated_start_keeps_its_time_and_gets_steps_again_after_a_right_timestamp(api, wire, version):
    charger = await wire(version)
    await charger.begin(at=(started := iso(hours=-2)))
    await api.need(charger.id, 11, 3)
    await charger.profile()
    assert {len(profile.limits) for profile in parsed(charger)} == {1}
    assert "clock_skew" not in await api.alerts(charger.site)
    await charger.status("Charging" if version == V16 else "Occupied")
    await eventually(lambda: len(parsed(charger)[-1].limits) > 1)
    assert (await api.session(charger.id))["started_at"] == started


@pytest.mark.parametrize(
    ("version", "origin", "curtailed_first"),
    [
        *((version, "valid_from", True) for version in ALL_VERSIONS),
        (V16, "session", False),
        (V201, "session", False),
        (V21, "schedule", False),
    ],
)
async def test_a_curtailment_holds_whatever_periods_are_counted_from(fleet, version, origin, curtailed_first):
    site, start = await fleet.site(32), int(now()) + 1800
    window = {"start": iso(start), "end": iso(start + 3600), "max_amps": 10}
    if curtailed_first:
        await fleet.api.ok("PUT", f"/sites/{site}/curtailments/grid", window)
    charger = await fleet.car(site, 100, 3, version=version, quirks=Quirks(period_origin=origin))
    await eventually(lambda: limit(charger) == 32)
    await fleet.api.ok("PUT", f"/sites/{site}/curtailments/grid", window)
    await eventually(lambda: [limit(charger, hours) for hours in (0.1, 1, 2)] == [32, 10, 32])
    fleet.supply(site).windows.append(Window(start, start + 3600, amps=10))
    fleet.check()


@in_each_version
async def test_a_fallback_is_under_a_curtailment_for_a_car_that_comes_at_any_time(fleet, version):
    site, start = await fleet.site(32, fallback_amps=16), int(now()) + 1800
    window = {"start": iso(start), "end": iso(start + 3600), "max_amps": 10}
    await fleet.api.ok("PUT", f"/sites/{site}/curtailments/grid", window)
    station = (await fleet.add(site, version, quirks=Quirks(period_origin="session"))).station
    assert station.limit_amps(station.outlet(1), start + 60, new_car=True) == 10


# Disobedience


async def held_to_10_amps(fleet, version, sample_seconds, **quirks):
    """On a site of 42 A, beside a neighbour that goes first."""
    site = await fleet.site(42, clock_skew_seconds=0)
    neighbour = await fleet.car(site, need={"priority": 1})
    behaviour = {"sample_seconds": sample_seconds}
    held = await fleet.car(site, version=version, quirks=Quirks(energy_only=True, **quirks), behaviour=behaviour)
    await eventually(lambda: (limit(neighbour), limit(held)) == (32, 10))
    return site, neighbour, held


@pytest.mark.parametrize(
    ("version", "sample_seconds", "step_wh"),
    [
        (V16, 2, 1),
        (V201, 1, 10),
        (V21, 3, 1),
        pytest.param(V16, 10, 1, marks=pytest.mark.slow),
        pytest.param(V201, 10, 100, marks=pytest.mark.slow),
    ],
)
async def test_an_overdraw_seen_only_in_energy_makes_the_neighbour_give_way(fleet, version, sample_seconds, step_wh):
    site, neighbour, held = await held_to_10_amps(fleet, version, sample_seconds, register_step_wh=step_wh)
    fleet.fuses.clear()
    held.station.quirks.disobeys = True
    await eventually(lambda: limit(neighbour) == 10, seconds=90)
    assert "overdraw" in await fleet.api.alerts(site)


@in_each_version
async def test_a_register_in_steps_of_100_wh_raises_no_overdraw(fleet, version):
    site, neighbour, held = await held_to_10_amps(fleet, version, 0.5, register_step_wh=100)
    # The next step is a few seconds off, and then looks like 100 Wh in half a second.
    held.station.outlet(1).register_wh = 92

    async def has_stepped():
        return (await fleet.api.session(held.id))["energy_kwh"] >= 0.1

    await eventually(has_stepped)
    assert not await is_overdrawn(fleet.api, held)
    assert (limit(neighbour), await fleet.api.alerts(site)) == (32, {"shortfall"})


@pytest.mark.slow
async def test_a_register_that_jumped_in_an_outage_of_an_hour_is_an_overdraw(tmp_path):
    origin, speed = time.time(), 240
    server = Server(tmp_path, clock=json.dumps({"speed": speed, "wall_origin": origin, "origin": origin}))
    try:
        async with Operator(server.ready()) as api:
            fleet, chargers = Fleet(api, now=lambda: origin + (time.time() - origin) * speed), []
            for version, forgets in [*((version, True) for version in ALL_VERSIONS), (V16, False)]:
                quirks = Quirks(forgets_profiles=forgets, energy_only=True)
                charger = await fleet.add(await api.site(10), version, quirks=quirks, behaviour={"sample_seconds": 1e6})
                charger.plug_in(1, Car(500), TAG)
                session = await api.session(charger.id)
                need = {"energy_kwh": 500, "departure": iso(fleet.now(), hours=24)}
                await api.ok("PUT", f"/sessions/{session['id']}/need", need)
                chargers.append(charger)
            await eventually(
                lambda: all(each.station.limit_amps(each.station.outlet(1), fleet.now()) for each in chargers)
            )
            for charger in chargers:
                charger.go_offline()
            back_at = fleet.now() + 3600
            await eventually(lambda: fleet.now() > back_at)
            for charger in chargers:
                charger.sample_seconds = 1800
                charger.go_online()

            async def all_are_read():
                return all([(await api.session(each.id))["energy_kwh"] > 5 for each in chargers])

            await eventually(all_are_read)
            assert [await is_overdrawn(api, each) for each in chargers] == [True, True, True, False]
            await fleet.close()
    finally:
        server.stop()
    assert "Traceback" not in server.output


class Held:
    """A scripted charger whose car is held to 10 A, for long enough that its meter can be judged."""

    def __init__(self, charger, transaction):
        self.charger, self.transaction, self.sequence = charger, transaction, 0
        self.began_at = now()

    @classmethod
    async def begin(cls, api, wire, version, **more):
        site = await api.site(10, clock_skew_seconds=0)
        charger = await wire(version, site=site, **more)
        held = cls(charger, await charger.begin(meter=1003))
        await api.need(charger.id, 100, 2)
        await eventually(lambda: parsed(charger) and parsed(charger)[-1].limits[0] == 10)
        await asyncio.sleep(7)
        return held

    async def own(self, *samples):
        if self.charger.version == V16:
            return await self.charger.meter(
                self.transaction, *(each | {"value": str(each["value"])} for each in samples)
            )
        self.sequence += 1
        values = [{"timestamp": iso(), "sampledValue": list(samples)}]
        return await self.charger.event("Updated", self.transaction, self.sequence, meterValue=values)

    async def main(self, *samples):
        """Each in a second of its own, as a meter's readings are."""
        await asyncio.sleep(1)
        if self.charger.version == V16:
            return await self.charger.meter(
                None, *(each | {"value": str(each["value"])} for each in samples), connector=0
            )
        values = [{"timestamp": iso(), "sampledValue": list(samples)}]
        return await self.charger.call("MeterValues", {"evseId": 0, "meterValue": values})


def amps(value):
    return [sample(value, "Current.Import", phase=phase) for phase in ("L1", "L2", "L3")]


@in_each_version
async def test_a_main_meter_shows_an_overdraw_unless_it_measures_something_else(api, wire, version):
    silent, twin, building, contradicted = await asyncio.gather(
        *(Held.begin(api, wire, version, connectors=count) for count in (1, 2, 1, 1))
    )
    await contradicted.own(sample(1016), *amps(10))

    async def read(held, *samples):
        found = []
        for _ in range(2):
            await held.main(*samples)
            found.append(await is_overdrawn(api, held.charger))
        return found

    assert await asyncio.gather(
        read(silent, *amps(32)),
        read(twin, sample(22_000, "Power.Active.Import")),
        read(building, sample(61_000), *amps(45)),
        read(contradicted, *amps(25)),
    ) == [[False, True], [False, True], [False, False], [False, False]]
    assert await read(building, *amps(30)) == [False, False]


@in_each_version
async def test_one_wild_sample_cuts_nobody_until_the_next_bears_it_out(api, wire, version):
    held = await Held.begin(api, wire, version)
    for samples in (amps(10), amps(650), amps(10), [sample(900_000, "Power.Active.Import")]):
        await held.own(*samples)
        assert not await is_overdrawn(api, held.charger)
    assert ((await api.session(held.charger.id))["power_kw"] or 0) < 7
    await held.own(*amps(63))
    assert await is_overdrawn(api, held.charger)


@in_each_version
async def test_interval_readings_show_an_overdraw(api, wire, version):
    held = await Held.begin(api, wire, version)
    await held.own(sample(13, "Energy.Active.Import.Interval"))
    assert not await is_overdrawn(api, held.charger)
    # 32 A on three phases is 6.1 Wh a second.
    for energy_wh in (12, 13, 12, 13):
        await asyncio.sleep(2)
        await held.own(sample(energy_wh, "Energy.Active.Import.Interval"))
    assert await is_overdrawn(api, held.charger)


@pytest.mark.slow
@in_each_version
async def test_a_session_with_no_reading_but_its_stop_shows_an_overdraw(api, wire, version):
    both = await asyncio.gather(*(Held.begin(api, wire, version) for _ in range(2)))
    await asyncio.sleep(20)
    for held, drawn_amps in zip(both, (10, 32), strict=True):
        energy_wh = int((now() - held.began_at) * drawn_amps * KW_PER_AMP / 3.6)
        # An odd number, which no round step of a register explains.
        await held.charger.end(held.transaction, 1003 + energy_wh // 10 * 10 + 1)
    assert [await is_overdrawn(api, each.charger) for each in both] == [False, True]


# Refusals


@pytest.mark.parametrize("seconds", [5, pytest.param(60, marks=pytest.mark.slow)])
async def test_a_refused_discharge_is_given_up_and_the_car_is_charged(fleet, seconds):
    charger = await bidirectional(fleet, await dear_site(fleet), quirks=Quirks(refuses_discharge=True))

    async def has_given_up():
        return not (await in_use(fleet.api, charger))["discharge"]

    await eventually(has_given_up)
    await asyncio.sleep(seconds)
    await eventually(lambda: held_kwh(charger.station, 5) + charger.station.outlet(1).car.charged_kwh > 7.9)
    assert len(profiles(charger)) <= 12
    assert sum(map(bool, setpoints(charger))) == 2


@pytest.mark.parametrize(
    ("version", "quirks", "learned"),
    [
        *((version, {"rate_units": "W"}, {"rate_unit": "W"}) for version in ALL_VERSIONS),
        (V16, {"max_periods": 1}, {"max_periods": 1}),
        pytest.param(V201, {"max_periods": 1, "rate_units": "W"}, {"max_periods": 1}, marks=pytest.mark.slow),
        pytest.param(V21, {"refuses_absolute": True}, {"relative": True}, marks=pytest.mark.slow),
        pytest.param(V16, {"refuses_session_profiles": True}, {"default_profile_only": True}, marks=pytest.mark.slow),
    ],
    ids=str,
)
async def test_the_form_that_a_charger_takes_is_found_and_remembered(fleet, version, quirks, learned):
    site = await fleet.site(16)
    charger = await fleet.car(
        site, 10, version=version, quirks=Quirks(**quirks), behaviour={"answers_questions": False}
    )

    async def is_learned():
        return learned.items() <= (await in_use(fleet.api, charger))["learned"].items()

    # While a plan is late, the car is given the spare 16 A in a plain profile, which teaches nothing.
    await eventually(lambda: limit(charger) == 16, seconds=60)
    await eventually(is_learned)
    assert len(profiles(charger)) <= 12

    charger.unplug(1)
    await eventually(lambda: charger.is_idle and limit(charger) == 0)
    sent = len(charger.received)
    await fleet.plug(charger, 10)
    await eventually(lambda: limit(charger) == 16)
    again = [Profile.parse(request) for action, request in charger.received[sent:] if action == "SetChargingProfile"]
    assert all(each.unit in charger.station.quirks.rate_units for each in again)
    assert all(len(each.limits) <= charger.station.quirks.max_periods for each in again)


async def test_an_override_goes_before_what_was_learned(fleet):
    site = await fleet.site(16)
    charger = await fleet.add(site, quirks=Quirks(rate_units="W"), behaviour={"answers_questions": False})
    await fleet.api.charger(site, charger=charger.id, overrides={"rate_unit": "A"})
    used = await in_use(fleet.api, charger)
    assert (used["rate_units"], used["learned"]["rate_unit"]) == ({"1": "A"}, "W")


@pytest.mark.slow
@in_each_version
async def test_a_charger_that_refuses_everything_gets_at_most_12_profiles_in_a_minute(wire, version):
    charger = await wire(version, answers={"SetChargingProfile": {"status": "Rejected"}})
    await charger.begin()
    await asyncio.sleep(60)
    assert 4 <= len(charger.requests("SetChargingProfile")) <= 12


@pytest.mark.slow
@pytest.mark.parametrize(("version", "connectors"), [(V16, 2), (V201, 2), (V21, 12)])
async def test_profiles_that_are_never_answered_do_not_starve_a_reset(fleet, version, connectors):
    outlets = [Outlet(number) for number in range(1, connectors + 1)]
    site = await fleet.api.site(32)
    charger = await fleet.add(site, version, outlets=outlets, behaviour={"manner": "ignore"}, wait=False)
    await eventually(lambda: profiles(charger, "TxDefaultProfile"))
    # A command that is not answered within 30 s fails.
    assert (await fleet.api.command(charger.id, "reset"))["accepted"]


# Needs


def needs(energy_kwh, hours):
    parameters = {"energyAmount": energy_kwh * 1000, "evMinCurrent": 6, "evMaxCurrent": 32, "evMaxVoltage": 400}
    asked = {"requestedEnergyTransfer": "AC_three_phase", "departureTime": iso(hours=hours)}
    return {"evseId": 1, "chargingNeeds": asked | {"acChargingParameters": parameters}}


def offered_kwh(profile, hours):
    start = now()
    return sum(profile.limit(start + second, start) for second in range(0, hours * 3600, 5)) * 5 / 3600 * KW_PER_AMP


@pytest.mark.parametrize("moment", ["at once", "after a profile", "beside a neighbour", "behind a question"])
@pytest.mark.parametrize("version", [V201, V21])
async def test_the_first_schedule_after_a_cars_needs_meets_them(api, fleet, wire, version, moment):
    site = await api.site(32, default_need={"energy_kwh": 5})
    if moment == "beside a neighbour":
        neighbour = await fleet.car(site, 100, 12)
        await eventually(lambda: limit(neighbour, 2) == 32)
    # While its question is open, the profile from the plan before waits in the queue.
    charger = await wire(version, site=site, answers={"GetVariables": None} if moment == "behind a question" else {})
    await charger.begin()
    if moment == "behind a question":
        await api.plan(site)
    elif moment != "at once":
        await charger.profile()
        await api.plan(site)
    assert await charger.call("NotifyEVChargingNeeds", needs(40, 3)) == {"status": "Accepted"}
    before = len(profiles(charger))
    await charger.profile(count=before + 1)
    assert offered_kwh(parsed(charger)[before], 3) >= 39.9


# Rounding


@pytest.mark.parametrize(("missing_kwh", "is_short"), [(0.2, False), (3, True)])
async def test_only_a_shortfall_that_a_driver_would_notice_is_an_alert(fleet, missing_kwh, is_short):
    site = await fleet.site(16, clock_skew_seconds=0)
    charger = await fleet.car(site, 2 * 16 * KW_PER_AMP + missing_kwh, 2)
    (car,) = (await fleet.api.plan(site))["cars"]
    assert (car["shortfall_kwh"], car["is_short"]) == (approx(missing_kwh, abs=0.15), is_short)
    assert ("shortfall" in await fleet.api.alerts(site)) == is_short
    progress = await fleet.api.ok("GET", f"/sessions/{(await fleet.api.session(charger.id))['id']}/progress")
    assert ("short" in progress["why"]) == is_short
