"""Handlers for the calls that an OCPP 2.0.1 charger sends. Its EVSE is our connector."""

from app.gateway import meter, names, setup, shared, wire
from app.gateway.dialect import HEARTBEAT_SECONDS, Handlers, Peer
from app.gateway.frames import FrameError, Payload
from app.gateway.v201.commands import id_token_info
from app.gateway.v201.control import setting_name
from app.live.intake import charger_events
from optimizer.problem import energy_for_charge

handles = Handlers()

_STATUSES: dict[str | None, charger_events.Status] = {
    "Available": "available",
    "Occupied": "occupied",
    "Reserved": "reserved",
    "Unavailable": "unavailable",
    "Faulted": "faulted",
}
_STATES: dict[str | None, charger_events.Status] = {
    "Charging": "charging",
    "EVConnected": "occupied",
    "SuspendedEV": "paused_by_car",
    "SuspendedEVSE": "paused_by_charger",
    "Idle": "occupied",
}

handles.answer("DataTransfer", {"status": "UnknownVendorId"})
handles.answer("SignCertificate", {"status": "Rejected"})
handles.answer("GetCertificateStatus", {"status": "Failed"})
handles.answer("Get15118EVCertificate", {"status": "Failed", "exiResponse": ""})
handles.answer("NotifyEVChargingSchedule", {"status": "Accepted"})
handles.answer(
    "ClearedChargingLimit NotifyChargingLimit NotifyCustomerInformation NotifyDisplayMessages NotifyMonitoringReport "
    "PublishFirmwareStatusNotification ReportChargingProfiles",
    {},
)
handles("LogStatusNotification")(shared.transfer_status("logs"))
handles("FirmwareStatusNotification")(shared.transfer_status("firmware"))
handles("SecurityEventNotification")(shared.security_event)

_PROBLEMS = ("problem", "tripped", "overload", "fallback")
_MOST_FAULTS = 20


def _id_token_info(receipt: charger_events.Receipt) -> Payload:
    """With no card, the charger has said that none is needed."""
    return {"idTokenInfo": id_token_info(receipt.card) if receipt.card else {"status": "Accepted"}}


def _id_tag(request: Payload) -> str | None:
    token = wire.mapping(request.get("idToken"))
    return None if token.get("type") == "NoAuthorization" else wire.text(token.get("idToken"))


def _is_pin(request: Payload) -> bool:
    return (wire.text(wire.mapping(request.get("idToken")).get("type")) or "").lower() == "keycode"


@handles("BootNotification")
async def boot_notification(link: Peer, request: Payload) -> Payload:
    if "chargePointVendor" in request:
        link.note(charger_events.Deviated("it sends 1.6 payloads over 2.0.1; pin protocol to ocpp1.6 in its overrides"))
    station = wire.mapping(request.get("chargingStation"))
    details = wire.details(
        vendor=station.get("vendorName"),
        model=station.get("model"),
        serial_number=station.get("serialNumber"),
        firmware=station.get("firmwareVersion"),
    )
    await link.record(charger_events.Booted(details))
    return {"status": "Accepted", "currentTime": link.now(), "interval": HEARTBEAT_SECONDS}


@handles("Heartbeat")
async def heartbeat(link: Peer, request: Payload) -> Payload:
    link.note(charger_events.Heard())
    return {"currentTime": link.now()}


@handles("StatusNotification")
async def status_notification(link: Peer, request: Payload) -> Payload:
    evse_id = wire.required_index(request, "evseId")
    if status := _STATUSES.get(wire.text(request.get("connectorStatus"))):
        at = wire.stamp(request.get("timestamp"))
        plug = wire.integer(request.get("connectorId")) or None
        await link.record(
            charger_events.StatusChanged(evse_id or None, status, at, speaks_for_session=False, plug=plug)
        )
    return {}


@handles("Authorize")
async def authorize(link: Peer, request: Payload) -> Payload:
    return _id_token_info(await link.record(charger_events.TokenPresented(_id_tag(request) or "", _is_pin(request))))


@handles("TransactionEvent")
async def transaction_event(link: Peer, request: Payload) -> Payload:
    info = wire.mapping(request.get("transactionInfo"))
    reference, id_tag = wire.identifier(info.get("transactionId")), _id_tag(request)
    if reference is None:
        raise FrameError("ProtocolError", "transactionInfo.transactionId is missing")
    evse, at = wire.mapping(request.get("evse")), wire.stamp(request.get("timestamp"))
    evse_id, kind = wire.integer(evse.get("id")), request.get("eventType")
    measured = meter.measurements(request.get("meterValue"))
    state = _STATES.get(wire.text(info.get("chargingState")))
    reported = charger_events.SessionReported(
        evse_id,
        reference,
        measured,
        at,
        wire.integer(request.get("seqNo")),
        state,
        id_tag,
        reservation=wire.integer(request.get("reservationId")),
        plug=wire.integer(evse.get("connectorId")),
        remote_start=wire.integer(info.get("remoteStartId")),
        is_authorised="idToken" in request or request.get("triggerReason") in ("Authorized", "RemoteStart"),
        is_last=kind == "Ended",
        is_pin=_is_pin(request),
    )
    if kind == "Started":
        register_wh, is_shared = meter.register_at(measured, at, last=False)
        started = charger_events.SessionStarted(
            evse_id, at, register_wh, id_tag, reference, meter_is_shared=is_shared, is_pin=reported.is_pin
        )
        receipt = await link.record(started, reported)
    elif kind == "Ended":
        register_wh, is_shared = meter.register_at(measured, at, last=True)
        reason = wire.text(info.get("stoppedReason")) or "Local"
        ended = charger_events.SessionEnded(reference, at, register_wh, reason=reason, meter_is_shared=is_shared)
        receipt = await link.record(reported, ended)
    else:
        receipt = await link.record(reported)
    return _id_token_info(receipt) if "idToken" in request else {}


@handles("MeterValues")
async def meter_values(link: Peer, request: Payload) -> Payload:
    measured = meter.measurements(request.get("meterValue"))
    await link.record(charger_events.SessionReported(wire.integer(request.get("evseId")), None, measured))
    return {}


@handles("NotifyReport")
async def notify_report(link: Peer, request: Payload) -> Payload:
    settings = {
        name: wire.text(attribute.get("value")) or ""
        for entry in wire.mappings(request.get("reportData"))
        for attribute in wire.mappings(entry.get("variableAttribute"))
        if (name := setting_name(entry)) and attribute.get("type", "Actual") == "Actual"
    }
    if awaited := link.reports.get(wire.integer(request.get("requestId")) or 0):
        awaited.put_nowait(request)
    await link.record(charger_events.CapabilitiesRead(setup.capabilities(settings)))
    return {}


@handles("NotifyEvent")
async def notify_event(link: Peer, request: Payload) -> Payload:
    """What 1.6 puts in a status's error code."""
    faults = []
    for event in wire.mappings(request.get("eventData")):
        variable = (wire.text(wire.mapping(event.get("variable")).get("name")) or "").lower()
        is_problem = variable in _PROBLEMS and str(event.get("actualValue")).lower() == "true"
        if (is_problem or event.get("trigger") == "Alerting") and event.get("cleared") is not True:
            evse = wire.mapping(wire.mapping(event.get("component")).get("evse"))
            info = " ".join(filter(None, (wire.text(event.get(name)) for name in ("techCode", "techInfo"))))
            at = wire.stamp(event.get("timestamp"))
            faults.append(
                charger_events.FaultReported(wire.integer(evse.get("id")), names.of_variable(event), at, info or None)
            )
    await link.record(*faults[:_MOST_FAULTS])
    return {}


@handles("ReservationStatusUpdate")
async def reservation_status_update(link: Peer, request: Payload) -> Payload:
    if (number := wire.integer(request.get("reservationId"))) is not None:
        await link.record(charger_events.ReservationEnded(number, request.get("reservationUpdateStatus") == "Expired"))
    return {}


@handles("NotifyEVChargingNeeds")
async def notify_ev_charging_needs(link: Peer, request: Payload) -> Payload:
    await link.record(need_of(request))
    return {"status": "Accepted"}


def need_of(request: Payload) -> charger_events.NeedReported:
    needs = wire.mapping(request.get("chargingNeeds"))
    ac, dc = wire.mapping(needs.get("acChargingParameters")), wire.mapping(needs.get("dcChargingParameters"))
    energy_wh = wire.positive(ac.get("energyAmount", dc.get("energyAmount")))
    battery_wh, soc_percent = wire.positive(dc.get("evEnergyCapacity")), wire.number(dc.get("stateOfCharge"))
    if energy_wh is None and battery_wh and soc_percent is not None:
        energy_wh = energy_for_charge(battery_wh, soc_percent, wire.positive(dc.get("fullSoC")) or 100)
    max_w = wire.positive(dc.get("evMaxPower"))
    return charger_events.NeedReported(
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
