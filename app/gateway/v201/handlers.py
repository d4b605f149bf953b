"""What a 2.0.1 charger sends. Its EVSE is our connector."""

from app import events
from app.gateway import meter, setup, wire
from app.gateway.dialect import HEARTBEAT_SECONDS, Handlers, Peer
from app.gateway.frames import FrameError, Payload
from app.gateway.v201.commands import setting_name
from optimizer.problem import energy_for_charge

handles = Handlers()

_STATUSES: dict[str | None, events.Status] = {
    "Available": "available",
    "Occupied": "occupied",
    "Reserved": "reserved",
    "Unavailable": "unavailable",
    "Faulted": "faulted",
}
_STATES: dict[str | None, events.Status] = {
    "Charging": "charging",
    "EVConnected": "occupied",
    "SuspendedEV": "paused_by_car",
    "SuspendedEVSE": "paused_by_charger",
    "Idle": "occupied",
}
_TOKEN_STATUSES: dict[str | None, str] = {
    "accepted": "Accepted",
    "blocked": "Blocked",
    "expired": "Expired",
    "invalid": "Invalid",
}

handles.answer("DataTransfer", {"status": "UnknownVendorId"})
handles.answer("SignCertificate", {"status": "Rejected"})
handles.answer("GetCertificateStatus", {"status": "Failed"})
handles.answer("Get15118EVCertificate", {"status": "Failed", "exiResponse": ""})
handles.answer("NotifyEVChargingSchedule", {"status": "Accepted"})
handles.answer(
    "ClearedChargingLimit FirmwareStatusNotification LogStatusNotification NotifyChargingLimit NotifyEvent "
    "NotifyCustomerInformation NotifyDisplayMessages NotifyMonitoringReport PublishFirmwareStatusNotification "
    "ReportChargingProfiles ReservationStatusUpdate SecurityEventNotification",
    {},
)


def _id_token_info(status: str | None) -> Payload:
    return {"idTokenInfo": {"status": _TOKEN_STATUSES.get(status, "Unknown")}}


def _id_tag(request: Payload) -> str | None:
    token = wire.mapping(request.get("idToken"))
    return None if token.get("type") == "NoAuthorization" else wire.text(token.get("idToken"))


@handles("BootNotification")
async def boot_notification(link: Peer, request: Payload) -> Payload:
    if "chargePointVendor" in request:
        link.note(events.Deviated("it sends 1.6 payloads over 2.0.1; pin protocol to ocpp1.6 in its overrides"))
    station = wire.mapping(request.get("chargingStation"))
    details = wire.details(
        vendor=station.get("vendorName"),
        model=station.get("model"),
        serial_number=station.get("serialNumber"),
        firmware=station.get("firmwareVersion"),
    )
    await link.record(events.Booted(details))
    return {"status": "Accepted", "currentTime": link.now(), "interval": HEARTBEAT_SECONDS}


@handles("Heartbeat")
async def heartbeat(link: Peer, request: Payload) -> Payload:
    link.note(events.Heard())
    return {"currentTime": link.now()}


@handles("StatusNotification")
async def status_notification(link: Peer, request: Payload) -> Payload:
    evse_id = wire.required_index(request, "evseId")
    if status := _STATUSES.get(wire.text(request.get("connectorStatus"))):
        at = wire.stamp(request.get("timestamp"))
        await link.record(events.StatusChanged(evse_id or None, status, at, speaks_for_session=False))
    return {}


@handles("Authorize")
async def authorize(link: Peer, request: Payload) -> Payload:
    return _id_token_info((await link.record(events.TokenPresented(_id_tag(request) or ""))).token_status)


@handles("TransactionEvent")
async def transaction_event(link: Peer, request: Payload) -> Payload:
    info = wire.mapping(request.get("transactionInfo"))
    reference, id_tag = wire.text(info.get("transactionId")), _id_tag(request)
    if reference is None:
        raise FrameError("ProtocolError", "transactionInfo.transactionId is missing")
    evse_id, at = wire.integer(wire.mapping(request.get("evse")).get("id")), wire.stamp(request.get("timestamp"))
    measured = meter.measurements(request.get("meterValue"))
    state = _STATES.get(wire.text(info.get("chargingState")))
    reported = events.SessionReported(
        evse_id, reference, measured, at, wire.integer(request.get("seqNo")), state, id_tag
    )
    if request.get("eventType") == "Started":
        started = events.SessionStarted(evse_id, at, meter.register_wh(measured, last=False), id_tag, reference)
        receipt = await link.record(started, reported)
    elif request.get("eventType") == "Ended":
        reason = wire.text(info.get("stoppedReason")) or "Local"
        ended = events.SessionEnded(reference, at, meter.register_wh(measured, last=True), reason=reason)
        receipt = await link.record(reported, ended)
    else:
        receipt = await link.record(reported)
    return _id_token_info(receipt.token_status if id_tag else "accepted") if "idToken" in request else {}


@handles("MeterValues")
async def meter_values(link: Peer, request: Payload) -> Payload:
    measured = meter.measurements(request.get("meterValue"))
    await link.record(events.SessionReported(wire.integer(request.get("evseId")), None, measured))
    return {}


@handles("NotifyReport")
async def notify_report(link: Peer, request: Payload) -> Payload:
    settings = {
        name: wire.text(attribute.get("value")) or ""
        for entry in wire.mappings(request.get("reportData"))
        for attribute in wire.mappings(entry.get("variableAttribute"))
        if (name := setting_name(entry)) and attribute.get("type", "Actual") == "Actual"
    }
    await link.record(events.CapabilitiesRead(setup.capabilities(settings)))
    return {}


@handles("NotifyEVChargingNeeds")
async def notify_ev_charging_needs(link: Peer, request: Payload) -> Payload:
    needs = wire.mapping(request.get("chargingNeeds"))
    ac, dc = wire.mapping(needs.get("acChargingParameters")), wire.mapping(needs.get("dcChargingParameters"))
    energy_wh = wire.positive(ac.get("energyAmount", dc.get("energyAmount")))
    battery_wh, soc_percent = wire.positive(dc.get("evEnergyCapacity")), wire.number(dc.get("stateOfCharge"))
    if energy_wh is None and battery_wh and soc_percent is not None:
        energy_wh = energy_for_charge(battery_wh, soc_percent, wire.positive(dc.get("fullSoC")) or 100)
    max_w = wire.positive(dc.get("evMaxPower"))
    await link.record(
        events.NeedReported(
            connector_id=wire.required_index(request, "evseId"),
            departure=wire.stamp(needs.get("departureTime")),
            energy_kwh=None if energy_wh is None else energy_wh / 1000,
            battery_kwh=battery_wh and battery_wh / 1000,
            soc_percent=soc_percent,
            min_amps=wire.positive(ac.get("evMinCurrent")),
            max_amps=wire.positive(ac.get("evMaxCurrent")),
            max_kw=max_w and max_w / 1000,
            max_periods=wire.integer(wire.positive(request.get("maxScheduleTuples"))),
        )
    )
    return {"status": "Accepted"}
