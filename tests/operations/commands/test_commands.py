"""Each command over a real socket. `Wire` checks all that it is sent against the `ocpp` package's schemas."""

import asyncio
from unittest.mock import ANY

import pytest
import trustme
from websockets.exceptions import InvalidStatus

from app.records.chargers.commands import COMMANDS
from tests.fleet import profiles
from tests.harness import PASSWORD, TAG, VERSIONS, eventually, iso, unique
from tests.wire import basic

ACCEPTED = {"status": "Accepted"}
CARD = {"idToken": TAG, "type": "ISO14443"}
LATER, PEM = "2099-01-05T10:00:00Z", trustme.CA().cert_pem.bytes().decode()
URL = "https://files.example/a.bin"
INTERVAL = {"component": {"name": "OCPPCommCtrlr"}, "variable": {"name": "HeartbeatInterval"}}
SIGNED = {"location": URL, "retrieveDateTime": LATER, "signingCertificate": PEM, "signature": "c2ln"}
PERIODS = [{"startPeriod": 0, "limit": 16}, {"startPeriod": 600, "limit": 0}]
SCHEDULE = {"chargingRateUnit": "A", "chargingSchedulePeriod": PERIODS}


def both(action, request, reply=ACCEPTED):
    return (action, request, reply), (action, request, reply)


# The command and its body; then the action, request and reply in 1.6 and in 2.0.1; then the result in both.
CASES = [
    (
        "start",
        {"id_tag": TAG.lower(), "connector": 1},
        ("RemoteStartTransaction", {"idTag": TAG, "connectorId": 1}, ACCEPTED),
        ("RequestStartTransaction", {"idToken": CARD, "evseId": 1, "remoteStartId": ANY}, ACCEPTED),
        {},
    ),
    ("reset", {}, ("Reset", {"type": "Soft"}, ACCEPTED), ("Reset", {"type": "OnIdle"}, {"status": "Scheduled"}), {}),
    ("reset", {"kind": "hard"}, ("Reset", {"type": "Hard"}, ACCEPTED), ("Reset", {"type": "Immediate"}, ACCEPTED), {}),
    (
        "unlock",
        {"connector": 1},
        ("UnlockConnector", {"connectorId": 1}, {"status": "Unlocked"}),
        ("UnlockConnector", {"evseId": 1, "connectorId": 1}, {"status": "Unlocked"}),
        {},
    ),
    (
        "availability",
        {"available": False},
        ("ChangeAvailability", {"connectorId": 0, "type": "Inoperative"}, ACCEPTED),
        ("ChangeAvailability", {"operationalStatus": "Inoperative"}, ACCEPTED),
        {},
    ),
    (
        "trigger",
        {"message": "meter_values", "connector": 1},
        ("TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": 1}, ACCEPTED),
        ("TriggerMessage", {"requestedMessage": "MeterValues", "evse": {"id": 1}}, ACCEPTED),
        {},
    ),
    ("clear-cache", {}, *both("ClearCache", {}), {}),
    (
        "get-configuration",
        {"keys": ["HeartbeatInterval"]},
        (
            "GetConfiguration",
            {"key": ["HeartbeatInterval"]},
            {"configurationKey": [{"key": "HeartbeatInterval", "readonly": False, "value": "60"}]},
        ),
        (
            "GetVariables",
            {"getVariableData": [INTERVAL]},
            {"getVariableResult": [INTERVAL | {"attributeStatus": "Accepted", "attributeValue": "60"}]},
        ),
        {"settings": [{"key": "HeartbeatInterval", "value": "60", "readonly": ANY}], "unknown": []},
    ),
    (
        "change-configuration",
        {"key": "OCPPCommCtrlr.HeartbeatInterval", "value": 90},
        ("ChangeConfiguration", {"key": "HeartbeatInterval", "value": "90"}, ACCEPTED),
        (
            "SetVariables",
            {"setVariableData": [INTERVAL | {"attributeValue": "90"}]},
            {"setVariableResult": [INTERVAL | {"attributeStatus": "Accepted"}]},
        ),
        {},
    ),
    (
        "composite-schedule",
        {"connector": 1, "duration_seconds": 900},
        (
            "GetCompositeSchedule",
            {"connectorId": 1, "duration": 900},
            ACCEPTED | {"scheduleStart": LATER, "chargingSchedule": SCHEDULE},
        ),
        (
            "GetCompositeSchedule",
            {"evseId": 1, "duration": 900},
            ACCEPTED | {"schedule": SCHEDULE | {"scheduleStart": LATER}},
        ),
        {
            "unit": "A",
            "periods": [
                {"start": LATER, "offset_seconds": 0, "limit": 16},
                {"start": "2099-01-05T10:10:00Z", "offset_seconds": 600, "limit": 0},
            ],
        },
    ),
    (
        "data-transfer",
        {"vendor_id": "acme", "data": {"led": None}},
        ("DataTransfer", {"vendorId": "acme", "data": '{"led": null}'}, ACCEPTED | {"data": "off"}),
        ("DataTransfer", {"vendorId": "acme", "data": {"led": None}}, ACCEPTED | {"data": "off"}),
        {"data": "off"},
    ),
    (
        "local-list-version",
        {},
        ("GetLocalListVersion", {}, {"listVersion": 7}),
        ("GetLocalListVersion", {}, {"versionNumber": 7}),
        {"version": 7},
    ),
    (
        "send-local-list",
        {"id_tags": []},
        ("SendLocalList", {"listVersion": 8, "updateType": "Full"}, ACCEPTED),
        ("SendLocalList", {"versionNumber": 8, "updateType": "Full"}, ACCEPTED),
        {"version": 8, "sent": 0, "too_long": 0},
    ),
    (
        "reserve",
        {"id_tag": TAG, "connector": 1, "expires_at": LATER},
        ("ReserveNow", {"reservationId": ANY, "connectorId": 1, "expiryDate": LATER, "idTag": TAG}, ACCEPTED),
        ("ReserveNow", {"id": ANY, "evseId": 1, "expiryDateTime": LATER, "idToken": CARD}, ACCEPTED),
        {"reservation": ANY},
    ),
    (
        "update-firmware",
        {"location": URL, "retries": 2},
        ("UpdateFirmware", {"location": URL, "retrieveDate": ANY, "retries": 2}, {}),
        (
            "UpdateFirmware",
            {"requestId": ANY, "retries": 2, "firmware": {"location": URL, "retrieveDateTime": ANY}},
            ACCEPTED,
        ),
        {"transfer": ANY},
    ),
    (
        "update-firmware",
        {"location": URL, "retrieve_at": LATER, "signing_certificate": PEM, "signature": "c2ln"},
        ("SignedUpdateFirmware", {"requestId": ANY, "firmware": SIGNED}, ACCEPTED),
        ("UpdateFirmware", {"requestId": ANY, "firmware": SIGNED}, ACCEPTED),
        {"transfer": ANY},
    ),
    (
        "get-logs",
        {"location": URL, "from": LATER},
        ("GetDiagnostics", {"location": URL, "startTime": LATER}, {"fileName": "a.log"}),
        (
            "GetLog",
            {"requestId": ANY, "logType": "DiagnosticsLog", "log": {"remoteLocation": URL, "oldestTimestamp": LATER}},
            ACCEPTED | {"filename": "a.log"},
        ),
        {"transfer": ANY, "file_name": "a.log"},
    ),
    (
        "get-logs",
        {"location": URL, "kind": "security"},
        *both("GetLog", {"requestId": ANY, "logType": "SecurityLog", "log": {"remoteLocation": URL}}),
        {"transfer": ANY, "file_name": None},
    ),
    (
        "install-certificate",
        {"certificate": PEM},
        ("InstallCertificate", {"certificateType": "CentralSystemRootCertificate", "certificate": PEM}, ACCEPTED),
        ("InstallCertificate", {"certificateType": "CSMSRootCertificate", "certificate": PEM}, ACCEPTED),
        {},
    ),
]


def test_every_command_is_tested():
    assert {case[0] for case in CASES} | {"stop", "cancel-reservation", "rotate-password"} == set(COMMANDS)


async def refusal(api, charger, name, seconds=30, **body):
    path = f"/chargers/{charger.id}/commands/{name}"
    response = await api.post(path, json=body, params={"timeout_seconds": seconds})
    return response.status_code, response.json().get("code") or response.json()["detail"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_each_command_reaches_the_charger_and_gives_its_answer(api, wire, version):
    charger = await wire(version)
    for name, body, *wires, result in CASES:
        action, request, reply = wires[VERSIONS.index(version)]
        charger.answers[action] = reply
        answer = await api.command(charger.id, name, **body)
        assert charger.received[-1] == (action, request)
        assert (answer["accepted"], answer["result"], answer["protocol"]) == (True, result, version), name
        assert answer["exchanges"][-1] == {"action": action, "response": reply}


@pytest.mark.parametrize("version", VERSIONS)
async def test_stop_names_the_session_as_its_charger_does(api, wire, version):
    action = "RemoteStopTransaction" if version == "ocpp1.6" else "RequestStopTransaction"
    charger = await wire(version, answers={action: {"status": "Rejected"}})
    assert (await refusal(api, charger, "stop"))[0] == 409
    transaction = await charger.begin()
    answer = await api.command(charger.id, "stop", session=(await api.session(charger.id))["id"])
    assert charger.requests(action) == [{"transactionId": transaction}]
    assert (answer["status"], answer["accepted"]) == ("Rejected", False)


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_command_that_fails_says_how(api, wire, version):
    answers = {"Reset": None, "UnlockConnector": "InternalError", "TriggerMessage": {"status": "NotImplemented"}}
    charger = await wire(version, answers=answers)
    assert await refusal(api, charger, "clear-cache") == (422, "unsupported")
    assert await refusal(api, charger, "trigger", message="session") == (422, "unsupported")
    assert await refusal(api, charger, "unlock", connector=1) == (502, "charger_error")
    assert await refusal(api, charger, "reset", seconds=1) == (504, "timed_out")
    assert "has no connector 9" in (await refusal(api, charger, "unlock", connector=9))[1]
    assert "is unknown" in (await refusal(api, charger, "start", id_tag="nobody"))[1]
    assert (
        "rotate-password" in (await refusal(api, charger, "change-configuration", key="AuthorizationKey", value=""))[1]
    )
    await api.ok("PUT", f"/tokens/{'x' * 40}", {"status": "accepted"})
    assert "maxLength" in (await refusal(api, charger, "start", id_tag="x" * 40))[1]
    await charger.close()
    await api.alerted(charger.site, "offline")
    assert await refusal(api, charger, "reset") == (409, "offline")


async def test_a_reduction_does_not_wait_for_a_command_whose_late_answer_still_counts(api, wire):
    charger = await wire(answers={"Reset": None})
    await charger.begin()
    await charger.profile()
    command = asyncio.create_task(api.command(charger.id, "reset"))
    await eventually(lambda: charger.requests("Reset"))
    call_id = charger.last_call_id
    await api.site(0, charger.site)
    await eventually(lambda: profiles(charger)[-1]["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] == 0)
    assert not command.done()
    await charger.socket.send(f'[3,"{call_id}",{{"status":"Accepted"}}]')
    assert (await command)["accepted"]


async def test_the_whole_device_model_is_gathered_from_its_reports(api, wire):
    charger = await wire("ocpp2.0.1", answers={"GetBaseReport": ACCEPTED})
    command = asyncio.create_task(api.command(charger.id, "get-configuration"))
    (request,) = await eventually(lambda: charger.requests("GetBaseReport"))
    power = {"component": {"name": "EVSE", "evse": {"id": 1}}, "variable": {"name": "Power"}}
    secret = {"component": {"name": "SecurityCtrlr"}, "variable": {"name": "BasicAuthPassword"}}
    parts = [
        power | {"variableAttribute": [{"type": "MaxSet", "value": "22000", "mutability": "ReadOnly"}]},
        secret | {"variableAttribute": [{"value": "hunter2hunter2hunter2"}]},
    ]
    for number, part in enumerate(parts):
        report = {"requestId": request["requestId"], "generatedAt": iso(), "seqNo": number, "reportData": [part]}
        await charger.call("NotifyReport", report | {"tbc": number == 0})
    assert (await command)["result"]["settings"] == [
        {"key": "EVSE@1.Power:MaxSet", "value": "22000", "readonly": True},
        {"key": "SecurityCtrlr.BasicAuthPassword", "value": "[redacted]", "readonly": False},
    ]
    charger.answers["GetVariables"] = {"getVariableResult": [power | {"attributeStatus": "UnknownVariable"}]}
    answer = await api.command(charger.id, "get-configuration", keys=["EVSE@1.Power:MaxSet"])
    assert charger.requests("GetVariables")[-1] == {"getVariableData": [power | {"attributeType": "MaxSet"}]}
    assert answer["result"] == {"settings": [], "unknown": ["EVSE@1.Power:MaxSet"]}


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_long_local_list_goes_in_batches(api, wire, version):
    group, field = unique("g"), "listVersion" if version == "ocpp1.6" else "versionNumber"
    charger = await wire(version, answers={"GetLocalListVersion": {field: 4}, "SendLocalList": ACCEPTED})
    for tag, status in (("a", "accepted"), ("b", "blocked"), ("c", "accepted"), ("d" * 40, "accepted")):
        await api.ok("PUT", f"/tokens/{group}{tag}", {"status": status, "group": group})
    answer = await api.command(charger.id, "send-local-list", group=group, batch_size=2)
    assert answer["result"] == {"version": 6, "sent": 3, "too_long": 1}
    sent = charger.requests("SendLocalList")
    assert [(each[field], each["updateType"]) for each in sent] == [(5, "Full"), (6, "Differential")]
    infos = [
        entry.get("idTagInfo") or entry["idTokenInfo"] for each in sent for entry in each["localAuthorizationList"]
    ]
    assert [info["status"] for info in infos] == ["Accepted", "Blocked", "Accepted"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_reservation_is_followed_to_its_end(api, wire, version):
    charger = await wire(version, answers={"ReserveNow": ACCEPTED, "CancelReservation": ACCEPTED})

    async def reserve():
        return (await api.command(charger.id, "reserve", id_tag=TAG, connector=1, expires_at=LATER))["result"][
            "reservation"
        ]

    cancelled = await reserve()
    await api.command(charger.id, "cancel-reservation", reservation=cancelled)
    assert charger.requests("CancelReservation") == [{"reservationId": cancelled}]
    assert "is cancelled" in (await refusal(api, charger, "cancel-reservation", reservation=cancelled))[1]
    await charger.end(await charger.begin(reservationId=await reserve()), 0)
    await reserve()
    await charger.begin(meter=5)
    held = await reserve()
    assert [each["id"] for each in await api.items("/reservations", charger=charger.id, open=True)] == [held]
    if version != "ocpp1.6":
        await charger.call("ReservationStatusUpdate", {"reservationId": held, "reservationUpdateStatus": "Removed"})
    charger.answers["ReserveNow"] = {"status": "Occupied"}
    await reserve()
    statuses = [each["status"] for each in await api.items("/reservations", charger=charger.id)]
    assert statuses == ["refused", "held" if version == "ocpp1.6" else "removed", "used", "used", "cancelled"]


@pytest.mark.parametrize("version", VERSIONS)
async def test_firmware_and_logs_are_followed_without_keeping_their_passwords(api, wire, version):
    old = version == "ocpp1.6"
    answers = {"UpdateFirmware": {} if old else ACCEPTED, "GetDiagnostics": {"fileName": "d"}, "GetLog": ACCEPTED}
    charger = await wire(version, answers=answers)
    await api.command(charger.id, "update-firmware", location="ftp://me:hunter2@files.example/fw?sig=hunter2")
    await api.command(charger.id, "get-logs", location="ftp://me:hunter2@files.example/")
    for status in ("Downloading", "Downloading", "Installed", "Idle"):
        await charger.call("FirmwareStatusNotification", {"status": status})
    await charger.call("DiagnosticsStatusNotification" if old else "LogStatusNotification", {"status": "Uploaded"})
    logs, firmware = await api.items(f"/chargers/{charger.id}/transfers")
    assert [step["status"] for step in firmware["history"]] == ["Requested", "Accepted", "Downloading", "Installed"]
    assert (logs["status"], firmware["location"]) == ("Uploaded", "ftp://[redacted]@files.example/fw?[redacted]")
    await eventually(lambda: api.items(f"/chargers/{charger.id}/messages", q="Uploaded"))
    for path in (f"/chargers/{charger.id}/messages", f"/audit?charger={charger.id}"):
        text = (await api.get(path)).text
        assert "files.example" in text
        assert "hunter2" not in text


async def gets_in(charger, password):
    try:
        await charger.open(headers=basic(charger.id, password))
    except InvalidStatus:
        return False
    await charger.call("Heartbeat", {})
    return True


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_charger_is_never_locked_out_by_a_new_password(api, wire, version):
    charger, action = await wire(version), "ChangeConfiguration" if version == "ocpp1.6" else "SetVariables"

    def answer(status):
        result = {"setVariableResult": [INTERVAL | {"attributeStatus": status}]}
        charger.answers[action] = status and ({"status": status} if version == "ocpp1.6" else result)

    def sent():
        request = charger.requests(action)[-1]
        return request.get("value") or request["setVariableData"][0]["attributeValue"]

    answer("Rejected")
    assert (await api.command(charger.id, "rotate-password"))["result"] == {}
    assert [await gets_in(charger, each) for each in (sent(), PASSWORD)] == [False, True]

    answer(None)
    assert await refusal(api, charger, "rotate-password", seconds=1) == (504, "timed_out")
    unanswered = sent()
    assert [await gets_in(charger, each) for each in (PASSWORD, unanswered, PASSWORD)] == [True, True, False]

    answer("Accepted")
    assert (new := (await api.command(charger.id, "rotate-password"))["result"]["password"]) == sent()
    assert [await gets_in(charger, each) for each in (unanswered, new)] == [False, True]
    await eventually(lambda: api.items(f"/chargers/{charger.id}/messages", action=action, q="Accepted"))
    assert new not in (await api.get(f"/chargers/{charger.id}/messages")).text
