"""Fields and frames far past the standard's sizes cost no session and no reading."""

import asyncio
import json
import random
from pathlib import Path

import pytest
from ocpp import messages

from tests.harness import TAG, connect, iso, now
from tests.wire import ago, sample

ALL_VERSIONS = ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"]
# These take ten characters each where they are escaped, and do not compress.
WIDE = "".join(map(chr, random.Random(0).choices(range(0xF0000, 0xFFFF0), k=3000)))
ODD = {"a little long": "x" * 40, "wide": WIDE, "NUL and half a pair": "a\0b\ud800"}


@pytest.mark.parametrize("version", ALL_VERSIONS)
@pytest.mark.parametrize("odd", ODD.values(), ids=ODD)
async def test_a_session_with_odd_names_is_stored_once_and_ended(api, wire, version, odd):
    charger = await wire(version)
    for _ in range(2):
        if version == "ocpp1.6":
            name = await charger.start(meter=100, at=odd, tag=odd)
        else:
            name, token = odd, {"idToken": odd, "type": "ISO14443"}
            await charger.event("Started", name, 0, wh=100, at=odd, evse={"id": 1}, idToken=token)
    await charger.end(name, 110)
    (session,) = await api.sessions(charger=charger.id)
    assert (session["energy_kwh"], session["end_inferred"], bool(session["ended_at"])) == (0.01, False, True)


async def test_two_transaction_ids_that_differ_only_at_their_far_end_are_two_sessions(api, wire):
    charger = await wire("ocpp2.0.1", connectors=2)
    for evse in (1, 2):
        await charger.event("Started", f"{WIDE}{evse}", 0, wh=0, at=ago(60), evse={"id": evse})
    await charger.end(f"{WIDE}2", 2000)
    await charger.end(f"{WIDE}1", 1000)
    sessions = await api.sessions(charger=charger.id)
    assert {each["connector"]: each["energy_kwh"] for each in sessions} == {1: 1, 2: 2}


async def test_a_number_of_thousands_of_digits_does_not_cost_the_stop(api, wire):
    charger = await wire()
    stop = json.dumps({"transactionId": await charger.start(at=ago(60)), "meterStop": 3000, "timestamp": iso()})
    await charger.socket.send(f'[2,"x","StopTransaction",{stop[:-1]},"reason":{"9" * 5000}}}]')
    assert await asyncio.wait_for(charger.unasked.get(), 30) == [3, "x", {}]
    assert [each["energy_kwh"] for each in await api.sessions(charger=charger.id)] == [3]


@pytest.mark.parametrize("version", ALL_VERSIONS)
async def test_every_reading_of_a_long_stop_is_stored_and_counted(api, wire, version):
    charger, began = await wire(version), now() - 12_010
    name = await charger.begin(at=iso(began))
    listed = [{"timestamp": iso(began + 10 * at), "sampledValue": [sample(str(10 * at))]} for at in range(1, 1201)]
    listed[-1]["sampledValue"] += [sample("230", "Voltage")] * 250
    if version == "ocpp1.6":
        await charger.stop(name, 12_000, transactionData=listed)
    else:
        await charger.event("Ended", name, 1, meterValue=listed)
    (session,) = await api.sessions(charger=charger.id)
    assert (session["energy_kwh"], session["energy_quality"], session["id_tag"]) == (12, "metered", TAG)
    with connect(api.server.database_url) as connection:
        query = "SELECT session_wh, samples FROM readings WHERE session_id = %s AND energy_wh > 0 ORDER BY id"
        stored = connection.execute(query, [session["id"]]).fetchall()
    assert [wh for wh, _ in stored] == [10 * at for at in range(1, 1201)]
    assert json.loads(stored[-1][1]) == listed[-1]["sampledValue"]


async def test_a_message_in_thousands_of_fragments_between_pings_is_read_whole(wire):
    charger = await wire()
    for _ in range(300):
        await charger.socket.ping()
    await charger.socket.send(iter(json.dumps([2, "x", "DataTransfer", {"vendorId": "a", "data": "é" * 1000}])))
    assert await asyncio.wait_for(charger.unasked.get(), 30) == [3, "x", {"status": "UnknownVendorId"}]


def test_the_standards_schemas_hold_no_pattern_and_no_rule_that_compares_all_items():
    texts = [path.read_text(encoding="utf-8-sig") for path in Path(messages.__file__).parent.glob("v*/schemas/*.json")]
    assert len(texts) > 300
    assert not [
        text for text in texts for rule in ('"pattern"', '"patternProperties"', '"uniqueItems"') if rule in text
    ]
