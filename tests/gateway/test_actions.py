"""Every action of both versions, from the `ocpp` package's own list."""

import json
import re
from importlib.resources import files

import pytest

from app.gateway.door import DIALECTS
from tests.harness import ROOT, eventually, iso

# Part 2 of each specification says who sends what. The rest are a central system's to send.
FROM_BOTH = (
    "Authorize BootNotification DataTransfer FirmwareStatusNotification Heartbeat LogStatusNotification MeterValues "
    "SecurityEventNotification SignCertificate StatusNotification "
)
FROM_CHARGERS = {
    "ocpp1.6": FROM_BOTH
    + "DiagnosticsStatusNotification SignedFirmwareStatusNotification StartTransaction StopTransaction",
    "ocpp2.0.1": FROM_BOTH
    + "ClearedChargingLimit Get15118EVCertificate GetCertificateStatus NotifyChargingLimit NotifyCustomerInformation "
    "NotifyDisplayMessages NotifyEVChargingNeeds NotifyEVChargingSchedule NotifyEvent NotifyMonitoringReport "
    "NotifyReport PublishFirmwareStatusNotification ReportChargingProfiles ReservationStatusUpdate TransactionEvent",
}
FROM_CHARGERS["ocpp2.1"] = FROM_CHARGERS["ocpp2.0.1"] + (
    " BatterySwap ClosePeriodicEventStream GetCertificateChainStatus NotifyDERAlarm NotifyDERStartStop "
    "NotifyPriorityCharging NotifySettlement OpenPeriodicEventStream PullDynamicScheduleUpdate ReportDERControl "
    "VatNumberValidation"
)


def schemas(version):
    folder = files("ocpp") / f"v{version[4:].replace('.', '')}" / "schemas"
    return {
        file.name.removesuffix(".json").removesuffix("Request"): json.loads(file.read_text(encoding="utf-8-sig"))
        for file in folder.iterdir()
        if "Response" not in file.name and "_v1p0" not in file.name
    }


def example(schema, root, whole):
    """With only the fields that are required, or with all."""
    if "$ref" in schema:
        return example(root["definitions"][schema["$ref"].rpartition("/")[2]], root, whole)
    if "enum" in schema:
        return schema["enum"][0]
    if schema.get("type") == "object":
        names = schema["properties"] if whole else schema.get("required", [])
        return {name: example(schema["properties"][name], root, whole) for name in names}
    if schema.get("type") == "array":
        return [example(schema["items"], root, whole)]
    plain = {"integer": 1, "number": 1, "boolean": False}.get(schema.get("type"), "1")
    return iso() if schema.get("format") == "date-time" else plain


@pytest.mark.parametrize("version", FROM_CHARGERS)
async def test_every_call_that_a_charger_can_make_gets_a_valid_reply(wire, version):
    charger = await wire(version)
    for action, schema in schemas(version).items():
        if action in FROM_CHARGERS[version].split():
            for whole in (False, True):
                await charger.call(action, example(schema, schema, whole))
        elif action == "NotifyPeriodicEventStream":
            await charger.socket.send(json.dumps([6, "sent", action, example(schema, schema, True)]))
        else:
            assert (await charger.frame(action, {}))[::2][:2] == [4, "NotSupported"], action
    assert charger.unasked.empty()


def test_the_docs_list_every_action():
    table = (ROOT / "docs/reference/commands.md").read_text().partition("## Every action")[2]
    assert {action for each in DIALECTS for action in schemas(each.protocol)} - set(re.findall(r"\w+", table)) == set()


async def test_the_log_pairs_calls_with_replies_and_is_searchable(api, wire):
    settings = [{"key": "AuthorizationKey", "readonly": False, "value": "hunter2"}, {"key": "Tint", "readonly": True}]
    charger = await wire(answers={"GetConfiguration": {"configurationKey": settings}})
    await charger.call("DataTransfer", {"vendorId": "100%_sure", "data": '{"wifiPassword": "hunter2"}'})
    await charger.socket.send('[2,"broken","X",{"password":"hunter2\0')
    await charger.socket.send('[2,"odd","Heartbeat",{"a":"\0"}]')
    await charger.frame("Nonsense", {})
    path = f"/chargers/{charger.id}/messages"
    (nonsense,) = await eventually(lambda: api.items(path, action="Nonsense"))
    assert nonsense["failed"]
    assert "NotImplemented" in nonsense["reply"]
    (found,) = await api.items(path, q="0%_SURE", sender="charger")
    assert json.loads(found["reply"])[2] == {"status": "UnknownVendorId"}
    assert await api.items(path, q="0%%") == []
    assert "Tint" in (await api.items(path, action="GetConfiguration", sender="server"))[0]["reply"]
    assert len(await api.items(path, q="broken", failed=True)) == len(await api.items(path, q="odd")) == 1
    assert "hunter2" not in (await api.get(path)).text
