import asyncio
import json
import re

import pytest

from app.gateway import frames
from app.gateway.calls import Calls, UnsentError, Urgency
from tests.harness import VERSIONS, iso

SENT_BY_CHARGERS = {
    "ocpp1.6": "Authorize DataTransfer DiagnosticsStatusNotification FirmwareStatusNotification Heartbeat "
    "LogStatusNotification MeterValues SecurityEventNotification SignCertificate SignedFirmwareStatusNotification "
    "BootNotification StopTransaction",
    "ocpp2.0.1": "Authorize BootNotification ClearedChargingLimit DataTransfer FirmwareStatusNotification "
    "Get15118EVCertificate GetCertificateStatus Heartbeat LogStatusNotification MeterValues NotifyChargingLimit "
    "NotifyCustomerInformation NotifyDisplayMessages NotifyEVChargingSchedule NotifyEvent NotifyMonitoringReport "
    "NotifyReport PublishFirmwareStatusNotification ReportChargingProfiles ReservationStatusUpdate "
    "SecurityEventNotification SignCertificate",
}


@pytest.mark.parametrize("version", VERSIONS)
async def test_even_an_empty_payload_gets_a_valid_reply(wire, version):
    charger = await wire(version)
    for action in SENT_BY_CHARGERS[version].split():
        assert isinstance(await charger.call(action, {}), dict)
    assert not charger.faults


@pytest.mark.parametrize(
    ("version", "text", "expected"),
    [
        ("ocpp1.6", '[2,"x","Heartbeat"]', 3),
        ("ocpp1.6", '[2,"x","Heartbeat",null]', 3),
        ("ocpp1.6", '[2,"x","Fly",{}]', "NotImplemented"),
        ("ocpp1.6", '[2,"x","Reset",{}]', "NotSupported"),
        ("ocpp1.6", '[2,"x","Heartbeat",{', "FormationViolation"),
        ("ocpp2.0.1", '[2,"x","Heartbeat",{', "FormatViolation"),
        ("ocpp2.0.1", '[2,"x","Heartbeat",[]]', "FormatViolation"),
        ("ocpp2.0.1", '[2,"x"]', "FormatViolation"),
        ("ocpp2.0.1", '[9,"x","Heartbeat",{}]', "MessageTypeNotSupported"),
        ("ocpp1.6", '[2,"x","StartTransaction",{"connectorId":"left"}]', "ProtocolError"),
        ("ocpp2.0.1", '[2,"x","TransactionEvent",{}]', "ProtocolError"),
        ("ocpp1.6", '[2,"x","DataTransfer",{"a":' + "[" * 40 + "]" * 40 + "}]", "FormationViolation"),
        ("ocpp1.6", '[2,"x","DataTransfer",' + "[" * 100_000, "FormationViolation"),
    ],
    ids=lambda value: str(value)[:40],
)
async def test_every_call_with_an_id_is_answered_and_the_socket_lives_on(wire, version, text, expected):
    charger = await wire(version)
    for noise in ("", "hello", "{}", "[3]", '[3,"nobody asked",{}]', b"\xff\xfe"):
        await charger.socket.send(noise)
    await charger.socket.send(text)
    frame = await asyncio.wait_for(charger.unasked.get(), 20)
    assert (frame[1], frame[0] if expected == 3 else frame[2]) == ("x", expected)
    assert "currentTime" in await charger.call("Heartbeat", {})


async def test_payloads_that_break_the_schema_are_kept_and_counted(api, wire):
    charger = await wire(boot=False)
    await charger.call(
        "BootNotification", {"chargePointVendor": "A\0\ud800" + "x" * 30, "chargePointModel": 7, "new": 1}
    )
    view = await api.ok("GET", f"/chargers/{charger.id}")
    assert view["details"] == {"vendor": "A?" + "x" * 30, "model": "7"}
    assert view["deviations"] == 1
    assert view["last_deviation"].startswith("BootNotification: ")


@pytest.mark.parametrize("version", VERSIONS)
async def test_our_timestamps_are_whole_seconds_in_utc(wire, version):
    charger = await wire(version)
    texts = json.dumps([await charger.call("Heartbeat", {}), charger.received])
    times = re.findall(r'"(\d{4}-[^"]*)"', texts)
    assert len(times) == 2
    assert all(re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", each) for each in times)


async def test_a_frame_over_the_size_limit_closes_only_that_socket(wire):
    charger, neighbour = await wire(), await wire()
    assert await charger.call("DataTransfer", {"vendorId": "a", "data": "x" * (frames.MOST_FRAME_BYTES - 100)})
    await charger.socket.send("x" * (frames.MOST_FRAME_BYTES + 1))
    await asyncio.wait_for(charger.socket.wait_closed(), 20)
    assert charger.socket.close_code in (1009, 1006)
    assert await neighbour.call("Heartbeat", {})


async def test_a_flood_is_refused_and_then_cut_off_while_others_are_served(wire):
    charger, neighbour = await wire(), await wire()
    padded = {"vendorId": "a", "data": "x" * 40_000}

    async def flood():
        for number in range(3000):
            await charger.socket.send(json.dumps([2, f"f{number}", "DataTransfer", padded]))

    flooding = asyncio.create_task(flood())
    assert await neighbour.start(at=iso())
    await asyncio.wait_for(charger.socket.wait_closed(), 30)
    await asyncio.gather(flooding, return_exceptions=True)
    answers = [charger.unasked.get_nowait() for _ in range(charger.unasked.qsize())]
    assert answers[0][0] == 3
    assert any(frame[0] == 4 and "messages a second" in frame[3] for frame in answers)


async def test_calls_go_one_at_a_time_the_most_urgent_first_and_only_the_latest_of_a_kind():
    sent = asyncio.Queue()
    calls = Calls(sent.put, lambda *done: None)

    def call(action, urgency, subject=None):
        return calls.call(action, {}, urgency=urgency, seconds=30, subject=subject)

    first = call("slow question", Urgency.OPTIONAL)
    in_flight = json.loads(await sent.get())
    question, outdated = call("question", Urgency.OPTIONAL), call("outdated", Urgency.PROFILE, subject=1)
    reduction = call("reduction", Urgency.REDUCTION, subject=1)
    await asyncio.sleep(0)
    assert sent.empty()
    calls.receive(frames.Reply(in_flight[1], {}))
    assert json.loads(await sent.get())[2] == "reduction"
    calls.close()
    assert (await first).payload == {}
    assert await reduction is None
    for unsent in (question, outdated):
        with pytest.raises(UnsentError):
            await unsent


async def test_a_reply_after_the_time_out_is_still_heard():
    sent, late = asyncio.Queue(), []
    calls = Calls(sent.put, lambda *done: None)
    assert await calls.call("a", {}, urgency=Urgency.PROFILE, seconds=0, late=late.append) is None
    calls.receive(reply := frames.Reply(json.loads(sent.get_nowait())[1], {"status": "Accepted"}))
    assert late == [reply]
