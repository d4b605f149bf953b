"""Handlers for what an OCPP 2.1 charger sends beyond 2.0.1."""

from dataclasses import replace

from app.gateway import wire
from app.gateway.dialect import Handlers, Peer
from app.gateway.frames import FrameError, Payload
from app.gateway.v201 import handlers as v201_handlers

handles = Handlers(v201_handlers.handles)

_TRANSFERS = [
    "AC_single_phase",
    "AC_two_phase",
    "AC_three_phase",
    "DC",
    "DC_ACDP",
    "WPT",
    "AC_BPT",
    "DC_BPT",
    "DC_ACDP_BPT",
]

handles.answer(
    "BatterySwap ClosePeriodicEventStream NotifyDERAlarm NotifyDERStartStop NotifyPriorityCharging NotifySettlement "
    "ReportDERControl",
    {},
)
handles.answer("OpenPeriodicEventStream PullDynamicScheduleUpdate", {"status": "Rejected"})


@handles("Authorize")
async def authorize(link: Peer, request: Payload) -> Payload:
    """Unless it is offered here a car cannot choose to be bidirectional. Only a profile makes it discharge."""
    return await v201_handlers.authorize(link, request) | {"allowedEnergyTransfer": _TRANSFERS}


@handles("VatNumberValidation")
async def vat_number_validation(link: Peer, request: Payload) -> Payload:
    return {"vatNumber": wire.text(request.get("vatNumber"), longest=20) or "", "status": "Rejected"}


@handles("GetCertificateChainStatus")
async def get_certificate_chain_status(link: Peer, request: Payload) -> Payload:
    asked = wire.mappings(request.get("certificateStatusRequests"))[:4]
    if not asked or not all("certificateHashData" in each and "source" in each for each in asked):
        raise FrameError("ProtocolError", "certificateStatusRequests is missing, or is not whole")
    unknown = {"status": "Failed", "nextUpdate": link.now()}
    return {
        "certificateStatus": [
            {name: each[name] for name in ("certificateHashData", "source")} | unknown for each in asked
        ]
    }


@handles("NotifyEVChargingNeeds")
async def notify_ev_charging_needs(link: Peer, request: Payload) -> Payload:
    need, needs = v201_handlers.need_of(request), wire.mapping(request.get("chargingNeeds"))
    v2x = wire.mapping(needs.get("v2xChargingParameters"))

    def kilo(name: str) -> float | None:
        """A power may be given for each phase."""
        parts = [wire.number(v2x.get(name + phase)) for phase in ("", "_L2", "_L3")]
        return None if parts[0] is None else sum(part or 0 for part in parts) / 1000

    target_kwh, out_kw = kilo("evTargetEnergyRequest"), kilo("maxDischargePower")
    floors_kwh = [kwh for name in ("evMinEnergyRequest", "evMinV2XEnergyRequest") if (kwh := kilo(name)) is not None]
    is_bidirectional = "BPT" in (wire.text(needs.get("requestedEnergyTransfer")) or "")
    await link.record(
        replace(
            need,
            energy_kwh=need.energy_kwh if target_kwh is None else max(0.0, target_kwh),
            max_kw=wire.positive(kilo("maxChargePower")) or need.max_kw,
            max_discharge_kw=(out_kw and abs(out_kw)) if is_bidirectional else 0.0,
            to_floor_kwh=max(floors_kwh, default=None),
        )
    )
    return {"status": "Accepted"}
