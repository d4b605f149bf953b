"""What we send a 1.6 charger of our own accord: profiles and set-up."""

from app.gateway import profiles, setup, wire
from app.gateway.dialect import Peer, Request
from app.gateway.frames import Reply
from app.live.control.dispatch import Order
from app.live.control.grants import Reason

_KEYS = {
    "rate_units": "ChargingScheduleAllowedChargingRateUnit",
    "max_periods": "ChargingScheduleMaxPeriods",
    "max_stack_level": "ChargeProfileMaxStackLevel",
    "measurands": "MeterValuesSampledData",
    "max_measurands": "MeterValuesSampledDataMaxLength",
    "connectors": "NumberOfConnectors",
    "sample_seconds": "MeterValueSampleInterval",
    "ping_seconds": "WebSocketPingInterval",
}
_NAMES = {key.lower(): name for name, key in _KEYS.items()}

CLEAR_DEFAULTS: Request = ("ClearChargingProfile", {"chargingProfilePurpose": "TxDefaultProfile"})


def profile_request(order: Order) -> Request:
    if order.grant.reason == Reason.CLEAR:
        return "ClearChargingProfile", {"id": profiles.profile_id(order)}
    profile = {"chargingProfileId": profiles.profile_id(order), **profiles.profile(order)}
    if (transaction_id := wire.integer(profiles.transaction(order))) is not None:
        profile["transactionId"] = transaction_id
    profile["chargingSchedule"] = profiles.schedule(order)
    return "SetChargingProfile", {"connectorId": order.account.connector_id, "csChargingProfiles": profile}


def trigger_request(message: str, connector_id: int | None) -> Request:
    return "TriggerMessage", {"requestedMessage": message, **({"connectorId": connector_id} if connector_id else {})}


async def read_settings(link: Peer) -> dict[str, str]:
    def late(reply: Reply) -> None:
        setup.note_capabilities(link, _settings(reply))

    reply = await link.ask("GetConfiguration", {"key": list(_KEYS.values())}, late)
    if reply is not None and reply.error_code not in (None, "NotImplemented", "NotSupported"):
        # It may take fewer keys at once than we named, but must list them all if none is named.
        reply = await link.ask("GetConfiguration", {}, late)
    return _settings(reply) if reply else {}


def _settings(reply: Reply) -> dict[str, str]:
    return {
        name: wire.text(entry["value"], longest=500) or ""
        for entry in wire.mappings(reply.payload.get("configurationKey"))
        if (name := _NAMES.get((wire.text(entry.get("key")) or "").lower())) and entry.get("value") is not None
    }


async def write_setting(link: Peer, name: str, value: str) -> bool:
    reply = await link.ask("ChangeConfiguration", {"key": _KEYS[name], "value": value})
    return reply is not None and reply.payload.get("status") in ("Accepted", "RebootRequired")
