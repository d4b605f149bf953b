"""Connectors that mislead, and free charging, through real sockets."""

from datetime import datetime

import pytest
from pytest import approx
from sqlalchemy import text

from app.store.db import Db, connect, lock_site
from simulator.faults import Fault, Firmware
from simulator.station import Car
from tests.fleet import limit, profiles
from tests.gateway.test_setup import schedule
from tests.harness import TAG, eventually, iso, now, unique
from tests.live.field.telling import POWER, TOKEN, V16, V201, Telling, connector_of, has, in_2x, in_each_version


async def running(api, charger):
    return [each["reference"] for each in await api.sessions(charger=charger.id, active=True)]


async def plug_status(charger, plug, status):
    request = {"evseId": 1, "connectorId": plug, "connectorStatus": status, "timestamp": iso()}
    await charger.call("StatusNotification", request)


@in_2x
@pytest.mark.parametrize("evse", [{"id": 1, "connectorId": 1}, {"id": 1}], ids=["plug named", "plug not named"])
async def test_available_on_the_other_plug_does_not_end_the_session(api, wire, version, evse):
    told = Telling(api, charger := await wire(version))
    await plug_status(charger, 1, "Occupied")
    await told.event("Started", 0, 0, evse=evse, idToken=TOKEN, state="Charging")
    for status in ("Unavailable", "Available"):
        await plug_status(charger, 2, status)
    assert await running(api, charger) == [told.name]
    await eventually(has(api, charger, limit_amps=32, stage="running"))
    await plug_status(charger, 1, "Available")
    assert await running(api, charger) == []


@pytest.mark.parametrize("tag", ["", "anything", "blocked"])
@pytest.mark.parametrize("where", ["site", "charger"])
async def test_free_charging_accepts_any_tag(api, wire, where, tag):
    await api.ok("PUT", "/tokens/blocked", {"status": "blocked"})
    site = await api.site(access="free" if where == "site" else "tokens")
    charger = await wire(site=site, access="free" if where == "charger" else None)
    assert (await charger.call("Authorize", {"idTag": tag}))["idTagInfo"]["status"] == "Accepted"
    reply = await charger.call(
        "StartTransaction", {"connectorId": 1, "idTag": tag, "meterStart": 0, "timestamp": iso()}
    )
    assert reply["idTagInfo"]["status"] == "Accepted"
    await eventually(has(api, charger, limit_amps=32))


async def test_a_charger_can_ask_for_tags_on_a_free_site_and_be_freed_later(api, wire):
    charger = await wire(site=await api.site(access="free"), access="tokens")
    await charger.begin(tag="nobody")
    await eventually(has(api, charger, limit_amps=0, stage="unauthorised"))
    await api.charger(charger.site, charger=charger.id)
    await eventually(has(api, charger, limit_amps=32, stage="running"))


@in_each_version
async def test_free_charging_with_no_start_is_planned_and_recorded(api, wire, version):
    told = Telling(api, charger := await wire(version, site=await api.site(access="free")), 20)
    for status in ("Preparing", "SuspendedEVSE") if told.is_v16 else ("Occupied",):
        await charger.status(status, at=told.at(19))
    await told.read_apart(19, 5000)
    await eventually(has(api, charger, limit_amps=32, stage="running"))
    assert profiles(charger) == []
    await told.read_apart(20, 5300, told.sample(18_000, POWER))
    await charger.status("Available", at=told.at(20))
    (session,) = await api.sessions(charger=charger.id)
    assert (session["active"], session["energy_kwh"], session["id_tag"]) == (False, 0.3, None)
    assert session["energy_quality"] != "doubtful"
    await eventually(has(api, charger, reserved_amps=0))
    await charger.status("Preparing" if told.is_v16 else "Occupied")
    await told.read_apart(21, 5300)
    assert [each["active"] for each in await api.sessions(charger=charger.id)] == [True, False]


async def test_a_start_that_follows_on_a_free_charger_is_the_same_session(api, wire):
    charger = await wire(site=await api.site(access="free"))
    await charger.status("SuspendedEVSE")
    await eventually(has(api, charger, limit_amps=32))
    transaction = await charger.start(meter=700, tag="")
    assert (await charger.profile())["transactionId"] == transaction
    await charger.stop(transaction, 900)
    await charger.status("Finishing")
    await Telling(api, charger).read_apart(0, 900)
    assert [(each["active"], each["energy_kwh"]) for each in await api.sessions(charger=charger.id)] == [(False, 0.2)]
    await eventually(has(api, charger, reserved_amps=0, stage="stopped"))


async def test_a_car_that_only_waits_on_a_free_charger_gets_its_session_at_a_heartbeat(api, wire):
    charger = await wire(V201, site=await api.site(access="free"))
    await charger.status("Occupied", at=iso(now() - 25))
    assert await running(api, charger) == []
    await charger.call("Heartbeat", {})
    await eventually(has(api, charger, limit_amps=32))


@in_each_version
async def test_a_car_with_no_tag_raises_an_alert_where_tags_are_needed(api, wire, version):
    told = Telling(api, charger := await wire(version))
    if told.is_v16:
        await charger.status("Preparing")
        assert "not_authorised" not in await api.alerts(charger.site)
        await charger.status("SuspendedEVSE")
    else:
        await told.event("Started", 0, 0, evse={"id": 1}, state="SuspendedEVSE")
    await api.alerted(charger.site, "not_authorised")
    assert (await connector_of(api, charger))["reserved_amps"] == 0

    async def announced():
        return "alert.not_authorised" in await told.events()

    await eventually(announced)


@in_2x
async def test_a_car_that_is_not_authorised_holds_no_capacity(api, wire, version):
    site = await api.site(32)
    first, second = await wire(version, site=site), await wire(version, site=site)
    told = Telling(api, first)
    await told.event("Started", 0, 0, evse={"id": 1}, triggerReason="CablePluggedIn", state="EVConnected")
    await second.begin()
    await api.need(second.id, 20, hours=1)
    await eventually(has(api, second, limit_amps=32))
    assert await has(api, first, reserved_amps=0, stage="unauthorised")()
    await told.event("Updated", 0, triggerReason="Authorized", idToken=TOKEN)
    await api.need(first.id, 20, hours=1, priority=5)
    await eventually(has(api, first, limit_amps=32, stage="running"))


@in_each_version
@pytest.mark.parametrize("register", [9000, 0], ids=["lifetime register", "session register"])
async def test_after_a_lost_stop_and_a_clock_set_back_the_new_car_charges(api, wire, version, register):
    charger = await wire(version)
    old = await Telling(api, charger, 20).start(5000 if register else 0)
    await old.read(20, 9000 if register else 4000)
    await old.boot()
    new = await Telling(api, charger, 60).start(register)
    assert await running(api, charger) == [str(new.name)]
    assert datetime.fromisoformat((await new.session())["started_at"]).timestamp() == approx(now(), abs=30)
    await eventually(has(api, charger, limit_amps=32))
    await new.read(0, register + 200)
    await new.stop(0, register + 250)
    assert [(await each.session())["energy_kwh"] for each in (old, new)] == [4, 0.25]


@pytest.mark.parametrize(
    ("version", "count"), [(V16, "1"), (V16, None), (V201, None)], ids=["1.6 counts them", "1.6", "2.0.1"]
)
async def test_a_connector_that_does_not_exist_takes_no_share(api, wire, version, count):
    def only_the_first(request):
        return {"status": "Accepted" if request.get("connectorId", request.get("evseId")) == 1 else "Rejected"}

    keys = [{"key": "NumberOfConnectors", "readonly": True, "value": count}] if count else []
    answers = {"SetChargingProfile": only_the_first, "GetConfiguration": {"configurationKey": keys}}
    charger = await wire(version, site=await api.site(32), answers=answers)
    await charger.begin()
    await api.need(charger.id, 100, hours=1)
    await eventually(has(api, charger, limit_amps=32))
    await charger.status("Available", connector=37)

    async def is_dropped():
        return [each["id"] for each in (await api.ok("GET", f"/chargers/{charger.id}"))["connectors"]] == [1]

    await eventually(is_dropped)
    await api.plan(charger.site)
    assert await has(api, charger, limit_amps=32)()
    assert {schedule(each)["chargingSchedulePeriod"][0]["limit"] for each in profiles(charger)} == {32}


async def test_a_connector_is_not_dropped_while_its_site_is_being_dispatched(api, wire):
    def lock_and_refuse(request):
        if request["connectorId"] == 1:
            return {"status": "Accepted"}
        lock_site(dispatcher, charger.site)
        return {"status": "Rejected"}

    async def connectors():
        return [each["id"] for each in (await api.ok("GET", f"/chargers/{charger.id}"))["connectors"]]

    async def is_dropped():
        return await connectors() == [1]

    charger = await wire(answers={"SetChargingProfile": lock_and_refuse})
    waiting = "SELECT pid FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
    engine = connect(api.server.database_url)
    with Db(engine) as dispatcher:
        await charger.status("Available", connector=37)
        await eventually(lambda: dispatcher.execute(text(waiting)).all())
        assert await connectors() == [1, 37]
    engine.dispose()
    await eventually(is_dropped)


async def test_an_unlisted_connector_holds_its_share_once_it_shows_a_car(api, wire):
    charger = await wire(
        answers={"SetChargingProfile": lambda request: None if request["connectorId"] == 2 else {"status": "Accepted"}}
    )
    await charger.status("Available", connector=2)
    assert (await connector_of(api, charger, 2))["reserved_amps"] == 0
    await charger.status("Charging", connector=2)
    assert (await connector_of(api, charger, 2))["reserved_amps"] == 32


@in_2x
async def test_a_remote_start_gives_the_session_its_tag(api, wire, version):
    charger, tag = await wire(version, answers={"RequestStartTransaction": {"status": "Accepted"}}), unique("tag")
    await api.ok("PUT", f"/tokens/{tag}", {"status": "accepted"})
    await api.command(charger.id, "start", id_tag=tag)
    await api.command(charger.id, "start", id_tag=TAG)
    number = charger.requests("RequestStartTransaction")[0]["remoteStartId"]
    told = Telling(api, charger)
    info = {"transactionId": told.name, "remoteStartId": number}
    await told.event("Started", 0, 0, evse={"id": 1}, triggerReason="RemoteStart", transactionInfo=info)
    session = await told.session()
    assert (session["id_tag"], session["token_status"]) == (tag, "accepted")
    await eventually(has(api, charger, limit_amps=32))


async def test_available_after_a_lost_stop_frees_the_share_and_an_echo_does_not_take_it_back(api, wire):
    told = await Telling(api, charger := await wire(), 10).start(1000)
    await eventually(has(api, charger, limit_amps=32))
    await told.read(5, 2000)
    await charger.status("Available", at=told.at(9))
    await told.read(10, 2000)
    assert await running(api, charger) == []
    await eventually(has(api, charger, reserved_amps=0, stage="presumed_over"))


async def test_a_status_glitch_leaves_one_session_that_goes_on(api, wire):
    told = await Telling(api, charger := await wire(), 10).start(1000)
    await told.read(9, 2000)
    for status in ("Charging", "Available", "Charging"):
        await charger.status(status)
    assert await running(api, charger) == [str(told.name)]
    await eventually(has(api, charger, limit_amps=32))
    await told.stop(10, 2200)
    assert await told.verdict() == (1.2, "metered")


@in_each_version
async def test_a_session_that_a_power_cut_wiped_ends_with_the_first_status(api, wire, version):
    told = await Telling(api, charger := await wire(version), 10).start(1000)
    await told.read(10, 2000)
    await told.boot()
    await charger.status("Available", at=iso(hours=-1))
    assert await running(api, charger) == []
    await eventually(has(api, charger, reserved_amps=0))


@in_each_version
async def test_a_wiped_session_whose_car_is_still_plugged_in_ends_when_its_profile_is_refused(api, wire, version):
    told = await Telling(api, charger := await wire(version)).start(1000)
    await eventually(has(api, charger, limit_amps=32))
    charger.answers["SetChargingProfile"] = lambda request: {
        "status": "Rejected" if "'TxProfile'" in str(request) else "Accepted"
    }
    await told.boot()
    await charger.status("Preparing" if told.is_v16 else "Occupied")
    await eventually(has(api, charger, session=None, reserved_amps=0))
    assert (await told.session())["end_reason"] == "disowned"


@pytest.mark.parametrize(
    ("version", "faults"),
    [
        (V16, {Fault.NO_START, Fault.PHANTOM_CONNECTOR}),
        (V16, {Fault.NO_TAG, Fault.WILD_READING, Fault.FEW_MEASURANDS}),
        (V201, {Fault.NO_TAG, Fault.SECOND_PLUG, Fault.ENDS_ON_REQUEST}),
    ],
    ids=lambda value: value if isinstance(value, str) else " ".join(sorted(value)),
)
async def test_virtual_chargers_with_faulty_firmware_charge_their_cars(fleet, version, faults):
    site = await fleet.site(32, access="free")
    charger = await fleet.add(site, version, behaviour={"firmware": Firmware(faults), "sample_seconds": 1})
    charger.plug_in(1, car := Car(50), TAG)
    await eventually(lambda: limit(charger) == 32 and car.charged_kwh > 0.02)
    charger.unplug(1)
    await eventually(lambda: charger.is_idle)
    (session,) = await fleet.api.sessions(charger=charger.id)
    assert (session["active"], session["energy_kwh"]) == (False, approx(car.charged_kwh, abs=0.015))
