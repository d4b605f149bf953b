"""Operators' commands in 2.0.1."""

import asyncio
import secrets

from app.core.errors import ChargerError, NoAnswerError
from app.gateway import names, shared, wire
from app.gateway.frames import Payload
from app.gateway.talk import Performers, Talk
from app.records.access.tokens import Card
from app.records.chargers import commands
from app.records.chargers.commands import Answer

performs = Performers()

_LONGEST_TAG = 36
_MOST_SETTINGS = 20_000
_TOKEN_STATUSES = {"accepted": "Accepted", "blocked": "Blocked", "expired": "Expired", "invalid": "Invalid"}
_MESSAGES = {
    "boot": "BootNotification",
    "heartbeat": "Heartbeat",
    "status": "StatusNotification",
    "meter_values": "MeterValues",
    "session": "TransactionEvent",
    "firmware_status": "FirmwareStatusNotification",
    "log_status": "LogStatusNotification",
}
_ROOTS = {"central_system_root": "CSMSRootCertificate", "manufacturer_root": "ManufacturerRootCertificate"}


def id_token_info(card: Card) -> Payload:
    status = _TOKEN_STATUSES.get(card.status, "Unknown")
    return wire.payload({"status": status, "cacheExpiryDateTime": card.expires_at, "groupIdToken": _group(card)})


def _id_token(card: Card) -> Payload:
    return {"idToken": card.id_tag, "type": card.kind}


def _group(card: Card) -> Payload | None:
    return {"idToken": card.group, "type": "Central"} if card.group else None


def _evse(connector: int | None) -> Payload | None:
    return {"id": connector} if connector else None


def _request_id() -> int:
    return secrets.randbelow(2**31 - 1) + 1


@performs(commands.Start)
async def start(talk: Talk, command: commands.Start) -> Answer:
    card = talk.facts.cards[0]
    return await talk.simply(
        "RequestStartTransaction",
        remoteStartId=talk.facts.number or _request_id(),
        idToken=_id_token(card),
        groupIdToken=_group(card),
        evseId=command.connector,
    )


@performs(commands.Stop)
async def stop(talk: Talk, command: commands.Stop) -> Answer:
    return await talk.simply("RequestStopTransaction", transactionId=talk.facts.reference)


@performs(commands.Reset)
async def reset(talk: Talk, command: commands.Reset) -> Answer:
    return await talk.simply("Reset", type="Immediate" if command.kind == "hard" else "OnIdle")


@performs(commands.Unlock)
async def unlock(talk: Talk, command: commands.Unlock) -> Answer:
    return await talk.simply("UnlockConnector", evseId=command.connector, connectorId=command.plug)


@performs(commands.Availability)
async def availability(talk: Talk, command: commands.Availability) -> Answer:
    status = "Operative" if command.available else "Inoperative"
    return await talk.simply("ChangeAvailability", operationalStatus=status, evse=_evse(command.connector))


@performs(commands.Trigger)
async def trigger(talk: Talk, command: commands.Trigger) -> Answer:
    evse = _evse(command.connector)
    if evse and command.message == "status":
        evse["connectorId"] = 1
    return await talk.simply("TriggerMessage", requestedMessage=_MESSAGES[command.message], evse=evse)


@performs(commands.ClearCache)
async def clear_cache(talk: Talk, command: commands.ClearCache) -> Answer:
    return await talk.simply("ClearCache")


@performs(commands.GetConfiguration)
async def get_configuration(talk: Talk, command: commands.GetConfiguration) -> Answer:
    if command.keys is None:
        return await _whole_model(talk)
    asked = {key: names.as_variable(key) for key in command.keys}
    try:
        results = await _get_variables(talk, list(asked.values()))
    except ChargerError:
        if len(asked) == 1:
            raise
        # It may take fewer at once than were named.
        results = [result for variable in asked.values() for result in await _get_variables(talk, [variable])]
    values = {
        _path(result): result.get("attributeValue") for result in results if result.get("attributeStatus") == "Accepted"
    }
    return talk.answer(
        settings=[
            shared.setting(key, values[_path(each)], readonly=None)
            for key, each in asked.items()
            if _path(each) in values
        ],
        unknown=[key for key, each in asked.items() if _path(each) not in values],
    )


def _path(entry: Payload) -> str:
    return names.of_variable(entry, entry.get("attributeType")).lower()


async def _get_variables(talk: Talk, variables: list[Payload]) -> list[Payload]:
    return wire.mappings((await talk.call("GetVariables", getVariableData=variables)).get("getVariableResult"))


async def _whole_model(talk: Talk) -> Answer:
    """It comes after the answer, in as many NotifyReport calls as the charger likes."""
    request_id, settings = _request_id(), list[Payload]()
    parts = talk.line.reports[request_id] = asyncio.Queue()
    try:
        status = (await talk.call("GetBaseReport", requestId=request_id, reportBase="FullInventory")).get("status")
        more = status == "Accepted"
        while more and len(settings) < _MOST_SETTINGS:
            part = await asyncio.wait_for(parts.get(), talk.seconds_left)
            more = part.get("tbc") is True
            settings += [
                shared.setting(
                    names.of_variable(entry, attribute.get("type")),
                    attribute.get("value"),
                    readonly=attribute.get("mutability") == "ReadOnly",
                )
                for entry in wire.mappings(part.get("reportData"))
                for attribute in wire.mappings(entry.get("variableAttribute"))
            ]
    except TimeoutError:
        raise NoAnswerError(
            f"the charger's report had not ended after {talk.seconds:g} s and {len(settings)} settings; "
            "name the keys, or raise timeout_seconds"
        ) from None
    finally:
        del talk.line.reports[request_id]
    return talk.answer(status, settings=settings, unknown=[])


async def _set_variable(talk: Talk, key: str, value: str) -> Answer:
    reply = await talk.call("SetVariables", setVariableData=[{**names.as_variable(key), "attributeValue": value}])
    status = next((result.get("attributeStatus") for result in wire.mappings(reply.get("setVariableResult"))), None)
    if status in ("UnknownComponent", "UnknownVariable", "NotSupportedAttributeType"):
        raise talk.refuses(f"answered SetVariables with {status}")
    return talk.answer(status)


@performs(commands.ChangeConfiguration)
async def change_configuration(talk: Talk, command: commands.ChangeConfiguration) -> Answer:
    return await _set_variable(talk, command.key, command.text)


@performs(commands.RotatePassword)
async def rotate_password(talk: Talk, command: commands.RotatePassword) -> Answer:
    return await _set_variable(talk, "SecurityCtrlr.BasicAuthPassword", talk.facts.password)


@performs(commands.CompositeSchedule)
async def composite_schedule(talk: Talk, command: commands.CompositeSchedule) -> Answer:
    reply = await talk.call(
        "GetCompositeSchedule",
        evseId=command.connector or 0,
        duration=command.duration_seconds,
        chargingRateUnit=command.unit,
    )
    schedule = wire.mapping(reply.get("schedule"))
    return shared.composite(talk, reply.get("status"), schedule.get("scheduleStart"), schedule)


@performs(commands.DataTransfer)
async def data_transfer(talk: Talk, command: commands.DataTransfer) -> Answer:
    data = wire.Verbatim(command.data) if command.data is not None else None
    reply = await talk.call("DataTransfer", vendorId=command.vendor_id, messageId=command.message_id, data=data)
    return talk.answer(reply.get("status"), data=wire.plain(reply.get("data")))


async def _list_version(talk: Talk) -> int:
    return wire.integer((await talk.call("GetLocalListVersion")).get("versionNumber")) or 0


@performs(commands.LocalListVersion)
async def local_list_version(talk: Talk, command: commands.LocalListVersion) -> Answer:
    return talk.answer(version=await _list_version(talk))


@performs(commands.SendLocalList)
async def send_local_list(talk: Talk, command: commands.SendLocalList) -> Answer:
    cards = [card for card in talk.facts.cards if len(card.id_tag) <= _LONGEST_TAG]
    entries = [{"idToken": _id_token(card), "idTokenInfo": id_token_info(card)} for card in cards]
    return await shared.send_in_batches(talk, entries, command.batch_size, await _list_version(talk), "versionNumber")


@performs(commands.Reserve)
async def reserve(talk: Talk, command: commands.Reserve) -> Answer:
    card = talk.facts.cards[0]
    return await talk.simply(
        "ReserveNow",
        id=talk.facts.number,
        evseId=command.connector,
        expiryDateTime=command.expires_at,
        idToken=_id_token(card),
        groupIdToken=_group(card),
    )


@performs(commands.CancelReservation)
async def cancel_reservation(talk: Talk, command: commands.CancelReservation) -> Answer:
    return await talk.simply("CancelReservation", reservationId=command.reservation)


performs(commands.UpdateFirmware)(shared.update_firmware)
performs(commands.GetLogs)(shared.get_log)


@performs(commands.InstallCertificate)
async def install_certificate(talk: Talk, command: commands.InstallCertificate) -> Answer:
    return await talk.simply("InstallCertificate", certificateType=_ROOTS[command.use], certificate=command.certificate)
