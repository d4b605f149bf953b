import asyncio
import os

import pytest
from websockets.exceptions import InvalidStatus

from tests.harness import VERSIONS, eventually, unique
from tests.wire import Wire, basic


async def refusal(charger, **how):
    with pytest.raises(InvalidStatus) as error:
        await charger.open(**how)
    return error.value.response.status_code


async def test_only_a_registered_charger_with_its_own_password_gets_in(api, wire):
    charger, other = await wire(connect=False), await wire(connect=False)
    assert await refusal(Wire(api.server, unique("stranger"))) == 401
    for headers in (
        {},
        basic(charger.id, "wrong"),
        basic(other.id),
        {"Authorization": "Basic ?"},
        basic(charger.id, ""),
    ):
        assert await refusal(charger, headers=headers) == 401
    assert f"refused a connection from '127.0.0.1' to '/ocpp/{charger.id}': wrong password" in api.server.output
    await charger.open()
    assert (await charger.boot())["status"] == "Accepted"


@pytest.mark.parametrize(
    ("offered", "pinned", "spoken"),
    [
        (["ocpp1.6", "ocpp2.0.1"], None, "ocpp2.0.1"),
        (["ocpp1.5", "ocpp1.6"], None, "ocpp1.6"),
        (["ocpp2.0.1", "ocpp1.6"], "ocpp1.6", "ocpp1.6"),
        (None, None, "ocpp1.6"),
        (None, "ocpp2.0.1", "ocpp2.0.1"),
    ],
)
async def test_the_version_follows_our_order_or_the_pin(api, wire, offered, pinned, spoken):
    charger = await wire(spoken, connect=False, overrides={"protocol": pinned})
    await charger.open(subprotocols=offered)
    assert charger.socket.subprotocol == (spoken if offered else None)
    await charger.boot()
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["protocol"] == spoken


async def test_a_version_we_do_not_speak_is_refused(wire):
    assert await refusal(await wire(connect=False), subprotocols=["ocpp1.5"]) == 400


async def test_the_version_belongs_to_the_connection(wire):
    charger = await wire("ocpp1.6")
    await charger.close()
    charger.version = "ocpp2.0.1"
    await charger.open()
    await charger.boot()
    assert "evseId" in charger.requests("SetChargingProfile")[-1]


async def test_payloads_of_the_other_version_get_a_hint(api, wire):
    charger = await wire("ocpp2.0.1", boot=False)
    await charger.call("BootNotification", {"chargePointVendor": "Acme", "chargePointModel": "One"})
    assert "pin protocol to ocpp1.6" in (await api.ok("GET", f"/chargers/{charger.id}"))["last_deviation"]


@pytest.mark.parametrize("path", ["/ocpp/{}/", "/a/b/{}?x=1", "/ws://host:9000/x/{}", "/ocpp//{}", "/", "/ocpp{}"])
async def test_odd_paths_find_the_charger(wire, path):
    charger = await wire(connect=False, charger=unique("bay 7"))
    await charger.open(path.format(charger.id.replace(" ", "%20")))
    assert "currentTime" in await charger.call("Heartbeat", {})


@pytest.mark.parametrize("configured", [str.upper, str.lower])
async def test_a_hex_key_works_as_text_and_as_bytes(wire, configured):
    key = b"\xff:\x00" + os.urandom(13)
    charger = await wire(connect=False, password=configured(key.hex()))
    for sent in (key, configured(key.hex())):
        await charger.open(headers=basic(charger.id, sent))
        assert "currentTime" in await charger.call("Heartbeat", {})
        await charger.close()


async def test_the_newest_socket_wins_and_the_old_ones_end_changes_nothing(api, wire):
    old = await wire()
    new = await Wire(api.server, old.id).open()
    await asyncio.wait_for(old.socket.wait_closed(), 20)
    transaction = await new.start()
    assert (await new.profile())["transactionId"] == transaction
    assert (await api.ok("GET", f"/chargers/{old.id}"))["online"]
    await new.close()


async def test_a_deleted_charger_is_cut_off(api, wire):
    charger = await wire()
    await api.ok("DELETE", f"/chargers/{charger.id}")
    await asyncio.wait_for(charger.socket.wait_closed(), 20)
    assert await refusal(charger) == 401


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_charger_that_says_nothing_still_gets_its_default(wire, version):
    charger = await wire(version, boot=False)
    await charger.profile("TxDefaultProfile")
    await eventually(lambda: charger.requests("TriggerMessage"))
    assert [each["requestedMessage"] for each in charger.requests("TriggerMessage")] == ["BootNotification"]


async def test_a_charger_once_accepted_is_asked_for_its_status_and_never_for_a_boot(wire):
    charger = await wire()
    await charger.close()
    await charger.open()
    await charger.call("Heartbeat", {})
    assert await eventually(lambda: charger.requests("TriggerMessage")) == [{"requestedMessage": "StatusNotification"}]
