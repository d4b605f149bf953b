"""What we send a 2.0.1 charger of our own accord: profiles and set-up."""

import asyncio
import secrets
from contextlib import suppress

from app.gateway import meter, profiles, setup, wire
from app.gateway.dialect import Peer, Request
from app.gateway.frames import Payload, Reply
from app.live.control.dispatch import Order
from app.live.control.grants import Reason

_VARIABLES = {
    "rate_units": ("SmartChargingCtrlr", "RateUnit"),
    "max_periods": ("SmartChargingCtrlr", "PeriodsPerSchedule"),
    "max_stack_level": ("SmartChargingCtrlr", "ProfileStackLevel"),
    "measurands": ("SampledDataCtrlr", "TxUpdatedMeasurands"),
    "start_measurands": ("SampledDataCtrlr", "TxStartedMeasurands"),
    "end_measurands": ("SampledDataCtrlr", "TxEndedMeasurands"),
    "sample_seconds": ("SampledDataCtrlr", "TxUpdatedInterval"),
    "ping_seconds": ("OCPPCommCtrlr", "WebSocketPingInterval"),
}
_NAMES = {(component.lower(), variable.lower()): name for name, (component, variable) in _VARIABLES.items()}

_REPORT_SECONDS = 3.0

CLEAR_DEFAULTS: Request = (
    "ClearChargingProfile",
    {"chargingProfileCriteria": {"chargingProfilePurpose": "TxDefaultProfile"}},
)


def profile_request(order: Order) -> Request:
    profile_id = profiles.profile_id(order)
    if order.grant.reason == Reason.CLEAR:
        return "ClearChargingProfile", {"chargingProfileId": profile_id}
    profile = {"id": profile_id, **profiles.profile(order)}
    if transaction_id := profiles.transaction(order):
        profile["transactionId"] = transaction_id
    profile["chargingSchedule"] = [{"id": profile_id, **profiles.schedule(order)}]
    return "SetChargingProfile", {"evseId": order.account.connector_id, "chargingProfile": profile}


def trigger_request(message: str, connector_id: int | None) -> Request:
    return "TriggerMessage", {"requestedMessage": message, **({"evse": {"id": connector_id}} if connector_id else {})}


def setting_name(entry: Payload) -> str | None:
    component, variable = (wire.text(wire.mapping(entry.get(part)).get("name")) for part in ("component", "variable"))
    return _NAMES.get(((component or "").lower(), (variable or "").lower()))


def _variable(name: str) -> Payload:
    component, variable = _VARIABLES[name]
    return {"component": {"name": component}, "variable": {"name": variable}}


async def read_settings(link: Peer) -> dict[str, str]:
    def late(reply: Reply) -> None:
        setup.note_capabilities(link, _settings(reply))

    reply = await link.ask("GetVariables", {"getVariableData": [_variable(name) for name in _VARIABLES]}, late)
    if reply is None or reply.error_code in (None, "NotImplemented", "NotSupported"):
        return _settings(reply) if reply else {}
    # It may take fewer variables at once than we named.
    settings: dict[str, str] = {}
    for name in _VARIABLES:
        if (reply := await link.ask("GetVariables", {"getVariableData": [_variable(name)]}, late)) is None:
            break
        settings |= _settings(reply)
    return settings


def _settings(reply: Reply) -> dict[str, str]:
    return {
        name: wire.text(entry.get("attributeValue"), longest=1000) or ""
        for entry in wire.mappings(reply.payload.get("getVariableResult"))
        if (name := setting_name(entry)) and entry.get("attributeStatus") == "Accepted"
    }


async def read_length_limit(link: Peer, name: str) -> tuple[int | None, int | None]:
    """The most members, which 2.1 adds, and the most characters. Only a report gives them."""
    request_id = secrets.randbelow(2**31 - 1) + 1
    parts = link.reports[request_id] = asyncio.Queue()
    try:
        reply = await link.ask("GetReport", {"requestId": request_id, "componentVariable": [_variable(name)]})
        if reply is None or reply.payload.get("status") != "Accepted":
            return None, None
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPORT_SECONDS):
                while True:
                    for entry in wire.mappings((await parts.get()).get("reportData")):
                        if setting_name(entry) == name:
                            return _length_limit(wire.mapping(entry.get("variableCharacteristics")))
        return None, None
    finally:
        del link.reports[request_id]


def _length_limit(characteristics: Payload) -> tuple[int | None, int | None]:
    members, characters = (
        wire.integer(wire.positive(characteristics.get(name))) for name in ("maxElements", "maxLimit")
    )
    # The standard counts characters, but a limit too short for any list of use can only be a number of members.
    if characters is not None and characters < len(meter.ENERGY):
        return members or characters, None
    return members, characters


async def write_setting(link: Peer, name: str, value: str) -> bool:
    reply = await link.ask("SetVariables", {"setVariableData": [{**_variable(name), "attributeValue": value}]})
    results = wire.mappings(reply.payload.get("setVariableResult")) if reply else []
    return any(result.get("attributeStatus") in ("Accepted", "RebootRequired") for result in results)
