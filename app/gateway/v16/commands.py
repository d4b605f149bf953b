"""Operators' commands in 1.6, with its security extension."""

import json

from app.gateway import names, shared, wire
from app.gateway.frames import Payload
from app.gateway.talk import Performers, Talk
from app.records.access.tokens import Card
from app.records.chargers import commands
from app.records.chargers.commands import Answer

performs = Performers()

_LONGEST_TAG = 20
_TOKEN_STATUSES = {"accepted": "Accepted", "blocked": "Blocked", "expired": "Expired"}
_MESSAGES = {
    "boot": "BootNotification",
    "heartbeat": "Heartbeat",
    "status": "StatusNotification",
    "meter_values": "MeterValues",
    "firmware_status": "FirmwareStatusNotification",
    "log_status": "DiagnosticsStatusNotification",
}
_ROOTS = {"central_system_root": "CentralSystemRootCertificate", "manufacturer_root": "ManufacturerRootCertificate"}


def id_tag_info(card: Card) -> Payload:
    status = _TOKEN_STATUSES.get(card.status, "Invalid")
    return wire.payload({"status": status, "expiryDate": card.expires_at, "parentIdTag": card.group})


@performs(commands.Start)
async def start(talk: Talk, command: commands.Start) -> Answer:
    return await talk.simply("RemoteStartTransaction", idTag=talk.facts.cards[0].id_tag, connectorId=command.connector)


@performs(commands.Stop)
async def stop(talk: Talk, command: commands.Stop) -> Answer:
    return await talk.simply("RemoteStopTransaction", transactionId=wire.integer(talk.facts.reference))


@performs(commands.Reset)
async def reset(talk: Talk, command: commands.Reset) -> Answer:
    return await talk.simply("Reset", type=command.kind.title())


@performs(commands.Unlock)
async def unlock(talk: Talk, command: commands.Unlock) -> Answer:
    return await talk.simply("UnlockConnector", connectorId=command.connector)


@performs(commands.Availability)
async def availability(talk: Talk, command: commands.Availability) -> Answer:
    kind = "Operative" if command.available else "Inoperative"
    return await talk.simply("ChangeAvailability", connectorId=command.connector or 0, type=kind)


@performs(commands.Trigger)
async def trigger(talk: Talk, command: commands.Trigger) -> Answer:
    if command.message not in _MESSAGES:
        raise talk.lacks(f"trigger for {command.message}")
    return await talk.simply(
        "TriggerMessage", requestedMessage=_MESSAGES[command.message], connectorId=command.connector
    )


@performs(commands.ClearCache)
async def clear_cache(talk: Talk, command: commands.ClearCache) -> Answer:
    return await talk.simply("ClearCache")


@performs(commands.GetConfiguration)
async def get_configuration(talk: Talk, command: commands.GetConfiguration) -> Answer:
    asked = {names.as_key(key): key for key in command.keys or ()}
    reply = await talk.call("GetConfiguration", key=list(asked) or None)
    listed = {wire.text(entry.get("key")) or "": entry for entry in wire.mappings(reply.get("configurationKey"))}
    by_case = {key.lower(): entry for key, entry in listed.items()}
    found = {name: by_case[key.lower()] for key, name in asked.items() if key.lower() in by_case} if asked else listed
    return talk.answer(
        settings=[
            shared.setting(name, entry.get("value"), readonly=entry.get("readonly") is True)
            for name, entry in found.items()
        ],
        unknown=[name for name in asked.values() if name not in found],
    )


@performs(commands.ChangeConfiguration)
async def change_configuration(talk: Talk, command: commands.ChangeConfiguration) -> Answer:
    return await talk.simply("ChangeConfiguration", key=names.as_key(command.key), value=command.text)


@performs(commands.RotatePassword)
async def rotate_password(talk: Talk, command: commands.RotatePassword) -> Answer:
    return await talk.simply("ChangeConfiguration", key="AuthorizationKey", value=talk.facts.password)


@performs(commands.CompositeSchedule)
async def composite_schedule(talk: Talk, command: commands.CompositeSchedule) -> Answer:
    reply = await talk.call(
        "GetCompositeSchedule",
        connectorId=command.connector or 0,
        duration=command.duration_seconds,
        chargingRateUnit=command.unit,
    )
    schedule = wire.mapping(reply.get("chargingSchedule"))
    return shared.composite(
        talk, reply.get("status"), reply.get("scheduleStart") or schedule.get("startSchedule"), schedule
    )


@performs(commands.DataTransfer)
async def data_transfer(talk: Talk, command: commands.DataTransfer) -> Answer:
    data = command.data if isinstance(command.data, str | None) else json.dumps(command.data)
    reply = await talk.call("DataTransfer", vendorId=command.vendor_id, messageId=command.message_id, data=data)
    return talk.answer(reply.get("status"), data=wire.plain(reply.get("data")))


async def _list_version(talk: Talk) -> int:
    version = wire.integer((await talk.call("GetLocalListVersion")).get("listVersion")) or 0
    if version < 0:
        raise talk.refuses("keeps no local list")
    return version


@performs(commands.LocalListVersion)
async def local_list_version(talk: Talk, command: commands.LocalListVersion) -> Answer:
    return talk.answer(version=await _list_version(talk))


@performs(commands.SendLocalList)
async def send_local_list(talk: Talk, command: commands.SendLocalList) -> Answer:
    cards = [card for card in talk.facts.cards if len(card.id_tag) <= _LONGEST_TAG]
    entries = [{"idTag": card.id_tag, "idTagInfo": id_tag_info(card)} for card in cards]
    return await shared.send_in_batches(talk, entries, command.batch_size, await _list_version(talk), "listVersion")


@performs(commands.Reserve)
async def reserve(talk: Talk, command: commands.Reserve) -> Answer:
    card = talk.facts.cards[0]
    return await talk.simply(
        "ReserveNow",
        reservationId=talk.facts.number,
        connectorId=command.connector or 0,
        expiryDate=command.expires_at,
        idTag=card.id_tag,
        parentIdTag=card.group,
    )


@performs(commands.CancelReservation)
async def cancel_reservation(talk: Talk, command: commands.CancelReservation) -> Answer:
    return await talk.simply("CancelReservation", reservationId=command.reservation)


@performs(commands.UpdateFirmware)
async def update_firmware(talk: Talk, command: commands.UpdateFirmware) -> Answer:
    if command.signature:
        return await shared.update_firmware(talk, command, "SignedUpdateFirmware")
    if command.install_at:
        raise talk.lacks("install time for unsigned firmware")
    await talk.call(
        "UpdateFirmware",
        location=command.location,
        retrieveDate=command.retrieve_at or talk.line.now(),
        retries=command.retries,
        retryInterval=command.retry_interval_seconds,
    )
    return talk.answer()


@performs(commands.GetLogs)
async def get_logs(talk: Talk, command: commands.GetLogs) -> Answer:
    if command.kind == "security":
        return await shared.get_log(talk, command)
    reply = await talk.call(
        "GetDiagnostics",
        location=command.location,
        startTime=command.start,
        stopTime=command.end,
        retries=command.retries,
        retryInterval=command.retry_interval_seconds,
    )
    # Naming no file is how it says that it has nothing to send.
    file_name = wire.text(reply.get("fileName"), longest=255)
    return talk.answer("Accepted" if file_name else "NoFile", file_name=file_name)


@performs(commands.InstallCertificate)
async def install_certificate(talk: Talk, command: commands.InstallCertificate) -> Answer:
    return await talk.simply("InstallCertificate", certificateType=_ROOTS[command.use], certificate=command.certificate)
