"""Chargers that meter only what they are asked to, and can be asked only so much."""

import asyncio

import pytest
from pytest import approx

from tests.harness import TAG, eventually, iso

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
OF_NO_USE = ["Voltage", "Temperature", "Frequency"]
NEWER = ["ocpp2.0.1", "ocpp2.1"]


class Settings:
    """A charger's configuration. It refuses a list of more than `most` measurands."""

    def __init__(self, most=99, **values):
        self.most, self.values, self.written = most, values, []

    def write(self, key, value):
        self.written.append((key, value.split(",")))
        if len(value.split(",")) > self.most:
            return "Rejected"
        self.values[key] = value
        return "Accepted"

    def _get(self, asked):
        value = self.values.get(asked["variable"]["name"])
        known = {"attributeStatus": "Accepted", "attributeValue": value}
        return asked | ({"attributeStatus": "UnknownVariable"} if value is None else known)

    def _set(self, asked):
        status = self.write(asked["variable"]["name"], asked["attributeValue"])
        return {"component": asked["component"], "variable": asked["variable"], "attributeStatus": status}

    @property
    def answers(self):
        return {
            "GetConfiguration": lambda request: {
                "configurationKey": [
                    {"key": key, "readonly": False, "value": self.values[key]}
                    for key in request["key"]
                    if key in self.values
                ]
            },
            "ChangeConfiguration": lambda request: {"status": self.write(request["key"], request["value"])},
            "GetVariables": lambda request: {"getVariableResult": list(map(self._get, request["getVariableData"]))},
            "SetVariables": lambda request: {"setVariableResult": list(map(self._set, request["setVariableData"]))},
        }

    async def holds(self, key, *measurands):
        await eventually(lambda: set(measurands) <= set(self.values[key].split(",")))
        return self.values[key].split(",")


@pytest.mark.parametrize(
    ("most", "present", "expected"),
    [
        (4, [ENERGY, *OF_NO_USE], [ENERGY, "Voltage", POWER, CURRENT]),
        (4, [*OF_NO_USE, "SoC"], ["SoC", ENERGY, POWER, CURRENT]),
        (2, [ENERGY, "Voltage"], [ENERGY, CURRENT]),
        (1, ["Voltage"], [ENERGY]),
        (9, [ENERGY, *OF_NO_USE], [ENERGY, *OF_NO_USE, POWER, CURRENT]),
    ],
)
async def test_no_more_measurands_are_asked_for_than_a_charger_takes(wire, most, present, expected):
    settings = Settings(most, MeterValuesSampledData=",".join(present), MeterValuesSampledDataMaxLength=str(most))
    await wire(answers=settings.answers)
    await eventually(lambda: settings.written)
    assert settings.written == [("MeterValuesSampledData", expected)]


@pytest.mark.parametrize(
    ("version", "limit", "most"),
    [("ocpp2.0.1", {"maxLimit": 64}, 3), ("ocpp2.0.1", {"maxLimit": 4}, 4), ("ocpp2.1", {"maxElements": 4}, 4)],
)
async def test_on_newer_versions_the_limit_is_read_from_a_report(wire, version, limit, most):
    settings, reports = Settings(most, TxUpdatedMeasurands=",".join([ENERGY, *OF_NO_USE])), []
    charger = await wire(version, boot=False, answers=settings.answers)

    def report(request):
        described = {"variableCharacteristics": {"dataType": "MemberList", "supportsMonitoring": False, **limit}}
        data = [each | described | {"variableAttribute": [{}]} for each in request["componentVariable"]]
        part = {"requestId": request["requestId"], "generatedAt": iso(), "seqNo": 0, "reportData": data}
        reports.append(asyncio.create_task(charger.call("NotifyReport", part)))
        return {"status": "Accepted"}

    charger.answers["GetReport"] = report
    await charger.boot()
    await settings.holds("TxUpdatedMeasurands", ENERGY, POWER, CURRENT)
    await asyncio.gather(*reports)
    assert [len(measurands) for _, measurands in settings.written] == [most]


@pytest.mark.parametrize("version", ["ocpp1.6", *NEWER])
async def test_a_charger_that_names_no_limit_is_offered_shorter_lists(wire, version):
    key = "MeterValuesSampledData" if version == "ocpp1.6" else "TxUpdatedMeasurands"
    settings = Settings(4, **{key: ",".join([ENERGY, *OF_NO_USE])})
    await wire(version, answers=settings.answers)
    assert await settings.holds(key, POWER) == [ENERGY, POWER, CURRENT]


@pytest.mark.parametrize("version", NEWER)
async def test_a_sessions_ends_are_asked_for_and_then_counted(api, wire, version):
    settings = Settings(TxUpdatedMeasurands=ENERGY, TxStartedMeasurands="", TxEndedMeasurands="SoC")
    charger = await wire(version, answers=settings.answers)
    assert await settings.holds("TxStartedMeasurands", ENERGY) == [ENERGY]
    assert await settings.holds("TxEndedMeasurands", ENERGY) == ["SoC", ENERGY]
    token = {"idToken": TAG, "type": "ISO14443"}
    await charger.event("Started", "tx", 0, wh=10_000, at=iso(hours=-0.3), evse={"id": 1}, idToken=token)
    await charger.event("Updated", "tx", 1, wh=10_300, at=iso(hours=-0.25))
    await charger.event("Updated", "tx", 2, wh=11_772, at=iso(hours=-0.05))
    await charger.event("Ended", "tx", 3, wh=12_006)
    (session,) = await api.sessions(charger=charger.id)
    assert session["energy_kwh"] == approx(2.006)


async def test_the_number_of_connectors_is_read(api, wire):
    charger = await wire(answers=Settings(NumberOfConnectors="2").answers)

    async def reported():
        return (await api.ok("GET", f"/chargers/{charger.id}"))["reported"].get("connectors")

    assert await eventually(reported) == 2
