"""The operators' commands and chargers' notifications that are much the same in every OCPP version."""

from contextlib import suppress
from datetime import UTC, timedelta
from typing import Literal

from app.core.redaction import REDACTED, is_secret, without_credentials
from app.gateway import wire
from app.gateway.dialect import Handler, Peer
from app.gateway.frames import Payload
from app.gateway.talk import Talk
from app.live.intake import charger_events
from app.records.chargers import commands
from app.records.chargers.commands import Answer


def setting(key: str, value: object, *, readonly: bool | None) -> Payload:
    shown = None if value is None else without_credentials(wire.text(value, longest=2500) or "")
    return {"key": key, "value": REDACTED if shown and is_secret(key) else shown, "readonly": readonly}


def composite(talk: Talk, status: object, start: object, schedule: Payload) -> Answer:
    began, periods = wire.stamp(start).time, []
    for period in wire.mappings(schedule.get("chargingSchedulePeriod")):
        offset, at = wire.integer(period.get("startPeriod")) or 0, None
        with suppress(OverflowError):
            at = began and began.replace(tzinfo=began.tzinfo or UTC) + timedelta(seconds=offset)
        limit = wire.number(period.get("limit"))
        periods.append({"start": at and wire.timestamp(at.timestamp()), "offset_seconds": offset, "limit": limit})
    return talk.answer(status, unit=wire.text(schedule.get("chargingRateUnit")), periods=periods)


async def send_in_batches(talk: Talk, entries: list[Payload], size: int, held: int, version_field: str) -> Answer:
    """The first batch replaces the charger's local list, and the others add to it."""
    version, sent = max(0, held), 0
    for first in range(0, len(entries) or 1, size):
        batch = entries[first : first + size]
        reply = await talk.call(
            "SendLocalList",
            updateType="Differential" if first else "Full",
            localAuthorizationList=batch or None,
            **{version_field: version + 1},
        )
        if reply.get("status") != "Accepted":
            break
        version, sent = version + 1, sent + len(batch)
    return talk.answer(reply.get("status"), version=version, sent=sent, too_long=len(talk.facts.cards) - len(entries))


async def update_firmware(talk: Talk, command: commands.UpdateFirmware, action: str = "UpdateFirmware") -> Answer:
    return await talk.simply(
        action,
        requestId=talk.facts.number,
        retries=command.retries,
        retryInterval=command.retry_interval_seconds,
        firmware={
            "location": command.location,
            "retrieveDateTime": command.retrieve_at or talk.line.now(),
            "installDateTime": command.install_at,
            "signingCertificate": command.signing_certificate,
            "signature": command.signature,
        },
    )


async def get_log(talk: Talk, command: commands.GetLogs) -> Answer:
    reply = await talk.call(
        "GetLog",
        requestId=talk.facts.number,
        logType=f"{command.kind.title()}Log",
        retries=command.retries,
        retryInterval=command.retry_interval_seconds,
        log={"remoteLocation": command.location, "oldestTimestamp": command.start, "latestTimestamp": command.end},
    )
    return talk.answer(reply.get("status"), file_name=wire.text(reply.get("filename"), longest=255))


def transfer_status(kind: Literal["firmware", "logs"]) -> Handler:
    async def handler(link: Peer, request: Payload) -> Payload:
        if status := wire.text(request.get("status"), longest=50):
            await link.record(charger_events.TransferReported(kind, wire.integer(request.get("requestId")), status))
        return {}

    return handler


async def security_event(link: Peer, request: Payload) -> Payload:
    info = wire.text(request.get("techInfo"), longest=500)
    kind, at = wire.text(request.get("type")) or "Unknown", wire.stamp(request.get("timestamp"))
    await link.record(charger_events.SecurityReported(kind, at, info and without_credentials(info)))
    return {}
