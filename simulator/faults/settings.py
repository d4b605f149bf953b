"""Faults of a charger's metering settings."""

from collections.abc import Collection

from simulator.faults.kinds import REGISTER, Fault, Story
from simulator.profiles import Payload

_MOST_MEASURANDS = 4
_DEFAULTS = {
    Fault.ENDS_ON_REQUEST: {"TxStartedMeasurands": "", "TxEndedMeasurands": ""},
    Fault.FEW_MEASURANDS: {
        "MeterValuesSampledDataMaxLength": str(_MOST_MEASURANDS),
        **dict.fromkeys(("MeterValuesSampledData", "TxUpdatedMeasurands"), f"{REGISTER},Voltage,Frequency,Temperature"),
    },
}


def answer(
    action: str, request: Payload, sound_reply: Payload | None, faults: Collection[Fault], story: Story
) -> Payload | None:
    if action == "RequestStartTransaction":
        story.remote_start = request["remoteStartId"]
    defaults = {name: value for fault in faults for name, value in _DEFAULTS.get(fault, {}).items()}
    held = {name: story.settings.get(name, value) for name, value in defaults.items()}

    def write(name: str, value: str) -> str:
        if name not in held or (Fault.FEW_MEASURANDS in faults and value.count(",") >= _MOST_MEASURANDS):
            return "Rejected"
        story.settings[name] = value
        return "Accepted"

    if not held:
        return sound_reply
    if action == "GetConfiguration" and sound_reply:
        keys = [{"key": name, "readonly": False, "value": value} for name, value in held.items() if name[:2] != "Tx"]
        return {"configurationKey": [*sound_reply["configurationKey"], *keys]}
    if action == "GetVariables" and sound_reply:
        for result in sound_reply["getVariableResult"]:
            if (name := result["variable"]["name"]) in held:
                result |= {"attributeStatus": "Accepted", "attributeValue": held[name]}
    if action == "ChangeConfiguration":
        return {"status": write(request["key"], request["value"])}
    if action == "SetVariables":
        results = [
            {name: asked[name] for name in ("component", "variable")}
            | {"attributeStatus": write(asked["variable"]["name"], asked["attributeValue"])}
            for asked in request["setVariableData"]
        ]
        return {"setVariableResult": results}
    return sound_reply
