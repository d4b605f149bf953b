"""Handlers for the calls that an OCPP 1.6 charger sends."""

from app.gateway import meter, shared, wire
from app.gateway.dialect import HEARTBEAT_SECONDS, Handlers, Peer
from app.gateway.frames import Payload
from app.gateway.v16.commands import id_tag_info
from app.live.intake import charger_events

handles = Handlers()

_STATUSES: dict[str | None, charger_events.Status] = {
    "Available": "available",
    "Preparing": "occupied",
    "Charging": "charging",
    "SuspendedEV": "paused_by_car",
    "SuspendedEVSE": "paused_by_charger",
    "Finishing": "occupied",
    "Reserved": "reserved",
    "Unavailable": "unavailable",
    "Faulted": "faulted",
}

handles.answer("DataTransfer", {"status": "UnknownVendorId"})
handles.answer("SignCertificate", {"status": "Rejected"})
handles("DiagnosticsStatusNotification")(shared.transfer_status("logs"))
handles("LogStatusNotification")(shared.transfer_status("logs"))
handles("FirmwareStatusNotification")(shared.transfer_status("firmware"))
handles("SignedFirmwareStatusNotification")(shared.transfer_status("firmware"))
handles("SecurityEventNotification")(shared.security_event)


def _id_tag_info(receipt: charger_events.Receipt) -> Payload:
    return {"idTagInfo": id_tag_info(receipt.card) if receipt.card else {"status": "Invalid"}}


def _reference(request: Payload) -> str | None:
    """A charger that never got our answer to its start says -1 or 0."""
    transaction_id = wire.integer(request.get("transactionId"))
    return str(transaction_id) if transaction_id and transaction_id > 0 else None


@handles("BootNotification")
async def boot_notification(link: Peer, request: Payload) -> Payload:
    details = wire.details(
        vendor=request.get("chargePointVendor"),
        model=request.get("chargePointModel"),
        serial_number=request.get("chargePointSerialNumber"),
        firmware=request.get("firmwareVersion"),
    )
    await link.record(charger_events.Booted(details))
    return {"status": "Accepted", "currentTime": link.now(), "interval": HEARTBEAT_SECONDS}


@handles("Heartbeat")
async def heartbeat(link: Peer, request: Payload) -> Payload:
    link.note(charger_events.Heard())
    return {"currentTime": link.now()}


@handles("StatusNotification")
async def status_notification(link: Peer, request: Payload) -> Payload:
    connector_id, error_code = wire.required_index(request, "connectorId"), wire.text(request.get("errorCode"))
    if status := _STATUSES.get(wire.text(request.get("status"))):
        at = wire.stamp(request.get("timestamp"))
        info = " ".join(filter(None, (wire.text(request.get(name)) for name in ("vendorErrorCode", "info"))))
        error_code = None if error_code == "NoError" else error_code
        await link.record(charger_events.StatusChanged(connector_id or None, status, at, error_code, info=info or None))
    return {}


@handles("Authorize")
async def authorize(link: Peer, request: Payload) -> Payload:
    return _id_tag_info(await link.record(charger_events.TokenPresented(wire.text(request.get("idTag")) or "")))


@handles("StartTransaction")
async def start_transaction(link: Peer, request: Payload) -> Payload:
    # A refused tag gets a transaction id too: the charger will send a stop for it.
    receipt = await link.record(
        charger_events.SessionStarted(
            connector_id=wire.required_index(request, "connectorId"),
            at=wire.stamp(request.get("timestamp")),
            meter_wh=wire.number(request.get("meterStart")),
            id_tag=wire.text(request.get("idTag")) or "",
            reservation=wire.integer(request.get("reservationId")),
        )
    )
    return {"transactionId": receipt.session_id, **_id_tag_info(receipt)}


@handles("MeterValues")
async def meter_values(link: Peer, request: Payload) -> Payload:
    measured = meter.measurements(request.get("meterValue"))
    await link.record(
        charger_events.SessionReported(wire.integer(request.get("connectorId")), _reference(request), measured)
    )
    return {}


@handles("StopTransaction")
async def stop_transaction(link: Peer, request: Payload) -> Payload:
    # Always confirm: a charger retries an unconfirmed stop and holds its queue behind it.
    ended = charger_events.SessionEnded(
        reference=_reference(request),
        at=wire.stamp(request.get("timestamp")),
        meter_wh=wire.number(request.get("meterStop")),
        measurements=meter.measurements(request.get("transactionData")),
        id_tag=wire.text(request.get("idTag")),
        reason=wire.text(request.get("reason")) or "Local",
    )
    receipt = await link.record(ended)
    return _id_tag_info(receipt) if ended.id_tag else {}
