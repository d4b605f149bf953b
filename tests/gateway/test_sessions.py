"""Sessions and their energy, however the messages come."""

import asyncio
from datetime import datetime, timedelta, timezone

import pytest
from pytest import approx

from tests.harness import TAG, eventually, iso, now, unique
from tests.wire import ago, sample

TOKEN = {"idToken": TAG, "type": "ISO14443"}


async def only_session(api, charger):
    (session,) = await api.sessions(charger=charger.id)
    return session


async def readings(api, session):
    return (await api.ok("GET", f"/sessions/{session}/readings"))["items"]


async def test_a_session_and_each_reading_are_stored_before_the_reply(api, wire):
    charger = await wire()
    transaction = await charger.start(meter=1000)
    assert (await only_session(api, charger))["active"]
    await charger.meter(transaction, sample("2500"), sample("OCMF|x", format="SignedData"))
    assert (await only_session(api, charger))["energy_kwh"] == 1.5
    assert (await readings(api, transaction))[0]["samples"][1]["value"] == "OCMF|x"
    await charger.stop(transaction, 4200, reason="Remote")
    session = await only_session(api, charger)
    assert (session["active"], session["energy_kwh"], session["end_reason"]) == (False, 3.2, "Remote")


@pytest.mark.parametrize(
    ("status", "on_16", "on_201"),
    [("accepted", "Accepted", "Accepted"), ("blocked", "Blocked", "Blocked"), (None, "Invalid", "Unknown")],
)
async def test_tokens_are_judged_without_case(api, wire, status, on_16, on_201):
    tag = unique("Tag")
    if status:
        await api.ok("PUT", f"/tokens/{tag}", {"status": status})
    old, new = await wire("ocpp1.6"), await wire("ocpp2.0.1")
    assert (await old.call("Authorize", {"idTag": tag.upper()}))["idTagInfo"]["status"] == on_16
    assert (await new.call("Authorize", {"idToken": TOKEN | {"idToken": tag.lower()}}))["idTokenInfo"][
        "status"
    ] == on_201


async def test_a_refused_tag_gets_an_id_a_record_and_no_power(api, wire):
    charger = await wire(site=await api.site(fallback_amps=10))
    reply = await charger.call(
        "StartTransaction", {"connectorId": 1, "idTag": "nobody", "meterStart": 0, "timestamp": iso()}
    )
    assert reply["idTagInfo"]["status"] == "Invalid"
    assert 0 < reply["transactionId"] < 2**31
    assert [period["limit"] for period in (await charger.profile())["chargingSchedule"]["chargingSchedulePeriod"]] == [
        0
    ]
    assert (await only_session(api, charger))["token_status"] == "unknown"


async def test_repeated_messages_are_stored_once(api, wire):
    charger, at = await wire(), ago(10)
    transaction = await charger.start(at=at)
    assert await charger.start(at=at) == transaction
    for _ in range(2):
        await charger.meter(transaction, sample("700"), at=at)
    await charger.stop(transaction, 900)
    await charger.stop(transaction, 5000)
    assert await charger.start(at=at) == transaction
    assert (await only_session(api, charger))["energy_kwh"] == 0.9
    assert len(await readings(api, transaction)) == 1


@pytest.mark.parametrize(
    "stamp", ["", "banana", "1970-01-01T00:00:00Z", "0001-01-01T00:00:00+03", "2999-01-01T00:00:00Z"]
)
async def test_an_impossible_time_is_replaced_by_ours(api, wire, stamp):
    charger = await wire()
    first = await charger.start(at=stamp)
    assert datetime.fromisoformat((await only_session(api, charger))["started_at"]).timestamp() == approx(now(), abs=30)
    await charger.stop(first, 0)
    assert await charger.start(at=stamp) != first


@pytest.mark.parametrize(
    ("site_zone", "override", "hours"), [("UTC", None, 0), ("Etc/GMT+8", None, -8), ("UTC", "Etc/GMT-3", 3)]
)
async def test_a_time_with_no_zone_is_utc_or_the_sites_or_the_chargers(api, wire, site_zone, override, hours):
    charger = await wire(site=await api.site(timezone=site_zone), overrides={"timezone": override})
    then = datetime.fromtimestamp(now(), timezone(timedelta(hours=hours))).replace(microsecond=0) - timedelta(minutes=5)
    await charger.start(at=then.replace(tzinfo=None).isoformat())
    assert datetime.fromisoformat((await only_session(api, charger))["started_at"]) == then


@pytest.mark.parametrize(
    ("start", "registers", "stop", "energy_kwh"),
    [
        (1_000_000, [500, 1500], 1_002_000, 2.0),
        (1_000_000, [500, 1500], 2000, 2.0),
        (50_000, [50_500, 0, 51_500], 52_000, 2.0),
        (50_000, [53_000, 0, 400], 900, 3.9),
        (0, [9_000_000, 9_000_700], 9_001_000, 1.0),
        (50_000, [51_000, 50_990, 51_500], 52_000, 2.0),
    ],
    ids=["session samples", "session stop too", "stray zero", "meter reset", "wrong start", "jitter"],
)
async def test_energy_comes_from_differences_whichever_register_is_sent(api, wire, start, registers, stop, energy_kwh):
    charger = await wire()
    transaction = await charger.start(meter=start, at=ago(60))
    for minutes, register in enumerate(registers):
        await charger.meter(transaction, sample(str(register)), at=ago(50 - 10 * minutes))
    await charger.stop(transaction, stop)
    assert (await only_session(api, charger))["energy_kwh"] == approx(energy_kwh)
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["deviations"] > 0


async def test_a_batch_out_of_order_and_an_old_replay_change_nothing_newer(api, wire):
    charger = await wire()
    transaction = await charger.start(at=ago(60))
    entries = [
        {"timestamp": ago(minutes), "sampledValue": [sample(wh), sample(watts, "Power.Active.Import")]}
        for minutes, wh, watts in ((5, "3000", "7000"), (20, "1000", "1000"))
    ]
    await charger.call("MeterValues", {"connectorId": 1, "transactionId": transaction, "meterValue": entries})
    await charger.meter(transaction, sample("400"), sample("50", "Power.Active.Import"), at=ago(40))
    session = await only_session(api, charger)
    assert (session["energy_kwh"], session["power_kw"]) == (3, 7)
    assert len(await readings(api, transaction)) == 3


async def test_kwh_labelled_as_wh_is_noticed_and_can_be_corrected(api, wire):
    charger = await wire()
    transaction = await charger.start(meter=100, at=ago(30))
    await charger.meter(transaction, sample("103.5"), sample("7000", "Power.Active.Import"))
    assert "energy_in_kwh" in (await api.ok("GET", f"/chargers/{charger.id}"))["last_deviation"]
    corrected = await wire(overrides={"energy_in_kwh": True})
    await corrected.meter(await corrected.start(meter=100, at=ago(30)), sample("103.5"))
    assert (await only_session(api, corrected))["energy_kwh"] == 3.5


async def test_readings_go_by_connector_and_never_revive_an_ended_session(api, wire):
    charger = await wire()
    transaction = await charger.start(at=ago(10))
    await charger.meter(0, sample("100"), at=ago(9))
    await charger.meter(None, sample("200"), at=ago(8), connector=0)
    assert (await only_session(api, charger))["energy_kwh"] == 0.2
    await charger.stop(transaction, 300, at=ago(5))
    await charger.meter(transaction, sample("300"), sample("5000", "Power.Active.Import"))
    session = await only_session(api, charger)
    assert (session["active"], session["energy_kwh"], session["power_kw"]) == (False, 0.3, 0)


async def test_a_stop_with_no_id_ends_the_only_session_it_can_be_for(api, wire):
    charger = await wire(connectors=2)
    await charger.start(1, meter=1000)
    await charger.start(2, meter=9000)
    await charger.stop(-1, 9500)
    assert len(await api.sessions(charger=charger.id, active=True)) == 2
    await charger.stop(-1, 5400)
    (ended,) = await api.sessions(charger=charger.id, active=False)
    assert (ended["connector"], ended["energy_kwh"], ended["end_inferred"]) == (1, 4.4, True)
    orphans = (await api.ok("GET", f"/chargers/{charger.id}/orphan-stops"))["items"]
    assert [orphan["meter_wh"] for orphan in orphans] == [9500]


async def test_one_charger_cannot_stop_anothers_session(api, wire):
    owner, other = await wire(), await wire()
    assert await other.stop(await owner.start(), 10) == {}
    assert (await only_session(api, owner))["active"]


async def test_a_whole_session_replayed_from_the_past_leaves_the_running_one_alone(api, wire):
    charger = await wire()
    running = await charger.start(meter=9000, at=ago(5))
    await charger.profile()
    past = await charger.start(meter=1000, at=ago(300))
    await charger.meter(past, sample("4000"), at=ago(250))
    await charger.status("Available", at=ago(200))
    await charger.stop(past, 9000, at=ago(200))
    sessions = {each["id"]: (each["active"], each["energy_kwh"]) for each in await api.sessions(charger=charger.id)}
    assert sessions == {running: (True, 0), past: (False, 8)}
    assert (await api.ok("GET", f"/sites/{charger.site}/status"))["connectors"][0]["reserved_amps"] == 32


async def test_a_session_known_only_from_its_readings_is_adopted_and_controlled(api, wire):
    charger = await wire()
    await charger.meter(777_000_001, sample("5000"))
    assert (await charger.profile())["transactionId"] == 777_000_001
    await charger.stop(777_000_001, 5600)
    assert (await only_session(api, charger))["energy_kwh"] == 0.6


async def test_a_missing_stop_is_inferred_and_its_share_freed_once_the_charger_agrees(api, wire):
    charger = await wire()
    transaction = await charger.start(at=ago(30))
    await charger.profile()
    charger.answers["ClearChargingProfile"] = None
    await charger.status("Available")
    assert (await only_session(api, charger))["end_inferred"]
    await eventually(lambda: {"id": 12} in charger.requests("ClearChargingProfile"))

    async def reserved(amps):
        return (await api.ok("GET", f"/sites/{charger.site}/status"))["connectors"][0]["reserved_amps"] == amps

    assert await reserved(32)
    await charger.socket.send(f'[3,"{charger.last_call_id}",{{"status":"Unknown"}}]')
    await eventually(lambda: reserved(0))
    await charger.stop(transaction, 2500)
    session = await only_session(api, charger)
    assert (session["end_inferred"], session["energy_kwh"]) == (False, 2.5)


async def test_an_inferred_end_is_taken_back_if_the_session_goes_on(api, wire):
    charger = await wire()
    transaction = await charger.start(at=ago(30))
    await charger.status("Available", at=ago(1))
    await charger.meter(transaction, sample("800"))
    assert (await only_session(api, charger))["active"]


async def test_a_new_start_ends_the_last_session_but_a_boot_and_connector_zero_do_not(api, wire):
    charger = await wire()
    first = await charger.start(at=ago(30))
    await charger.call("BootNotification", {"chargePointVendor": "Acme", "chargePointModel": "One"})
    await charger.status("Available", connector=0)
    assert (await only_session(api, charger))["active"]
    second = await charger.start(meter=500)
    assert [(each["id"], each["active"]) for each in await api.sessions(charger=charger.id)] == [
        (second, True),
        (first, False),
    ]


async def test_a_stale_status_is_ignored_and_one_with_an_equal_time_is_not(api, wire):
    charger, at = await wire(), ago(1)
    for status, stamp in (("Preparing", at), ("Faulted", at), ("Available", ago(2))):
        await charger.status(status, at=stamp)
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["connectors"][0]["status"] == "faulted"


async def test_a_connector_that_was_not_listed_is_controlled_too(api, wire):
    charger = await wire()
    await charger.start(connector=2)
    await charger.profile()
    assert {each["connectorId"] for each in charger.requests("SetChargingProfile")} == {1, 2}
    assert "unlisted_connector" in await api.alerts(charger.site)


async def test_sparse_late_and_repeated_events_make_one_session(api, wire):
    charger = await wire("ocpp2.0.1", connectors=2)
    began = ago(30)
    await charger.event("Started", "tx", 3, at=began, idToken=TOKEN, wh=1000)
    await charger.event("Updated", "tx", 4, at=ago(29), evse={"id": 2})
    await charger.event("Updated", "tx", 9, at=ago(5), wh=4000, state="Charging")
    await charger.event("Updated", "tx", 7, at=ago(10), wh=3000, state="SuspendedEVSE", offline=True)
    await charger.event("Started", "tx", 3, at=began, idToken=TOKEN, wh=1000)
    await charger.status("Available", connector=2)
    session = await only_session(api, charger)
    assert (session["connector"], session["state"], session["energy_kwh"], session["active"]) == (
        2,
        "charging",
        3,
        True,
    )
    await charger.event("Ended", "tx", 11, wh=5000)
    await charger.event("Updated", "tx", 10, wh=4500, state="Charging")
    session = await only_session(api, charger)
    assert (session["active"], session["energy_kwh"]) == (False, 4)
    assert len(await readings(api, session["id"])) == 5


async def test_a_start_that_comes_after_its_updates_adds_the_energy_missed(api, wire):
    charger = await wire("ocpp2.0.1")
    await charger.event("Updated", "tx", 2, at=ago(5), wh=3000, evse={"id": 1})
    await charger.event("Started", "tx", 0, at=ago(20), wh=1000, evse={"id": 1}, idToken=TOKEN)
    session = await only_session(api, charger)
    assert (session["energy_kwh"], session["id_tag"]) == (2, TAG)


async def test_a_rebooted_charger_may_use_a_transaction_id_again(api, wire):
    charger = await wire("ocpp2.0.1")
    for minutes, wh in ((60, 1000), (20, 3000)):
        await charger.event("Started", "1", 0, at=ago(minutes), wh=0, evse={"id": 1})
        await charger.event("Ended", "1", 1, at=ago(minutes - 10), wh=wh)
    assert [each["energy_kwh"] for each in await api.sessions(charger=charger.id)] == [3, 1]


async def test_many_chargers_at_once_are_each_answered_with_their_own_session(api, wire):
    site = await api.site()
    chargers = [await wire(site=site) for _ in range(10)]

    async def charge(charger, wh):
        transaction = await charger.start()
        for step in range(1, 11):
            await charger.meter(transaction, sample(str(wh * step)))
        return transaction

    transactions = await asyncio.gather(*(charge(charger, wh) for wh, charger in enumerate(chargers, 1)))
    stored = {each["id"]: (each["charger"], each["energy_kwh"]) for each in await api.sessions(site=site)}
    assert stored == {transactions[at]: (charger.id, (at + 1) / 100) for at, charger in enumerate(chargers)}
