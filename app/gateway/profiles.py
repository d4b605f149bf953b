"""The parts of a charging profile that are the same in both versions."""

from math import floor

from app.control.dispatch import Order
from app.control.grants import Purpose
from app.gateway import wire
from app.gateway.frames import Payload

# A schedule that starts "now" lies in the future of a slow clock, and leaves a gap at the default.
BACKDATE_SECONDS = 60
# Under a default there is no limit at all, so a constant one starts early enough for a clock in the wrong zone.
CONSTANT_BACKDATE_SECONDS = 26 * 3600


def profile_id(order: Order) -> int:
    """Stable, so that each profile replaces the last one for its connector and purpose."""
    return order.account.connector_id * 10 + (1 if order.grant.purpose == Purpose.DEFAULT else 2)


def profile(order: Order) -> Payload:
    grant = order.grant
    return {
        "stackLevel": grant.form.stack_level,
        "chargingProfilePurpose": "TxDefaultProfile" if grant.purpose == Purpose.DEFAULT else "TxProfile",
        "chargingProfileKind": "Relative" if grant.form.relative else "Absolute",
    }


def schedule(order: Order) -> Payload:
    """It has no duration: its last period holds for ever, so it never runs out into something higher."""
    amps, form = order.grant.amps.less(order.grant.discharge), order.grant.form
    constant_default = order.grant.purpose == Purpose.DEFAULT and not amps.times
    backdate = CONSTANT_BACKDATE_SECONDS if constant_default else BACKDATE_SECONDS
    start = min([floor(order.grant.sent_at), *amps.times]) - backdate - round(order.account.clock_lag_seconds)
    phases = {} if form.phases is None else {"numberPhases": form.phases}
    return {
        **({} if form.relative else {"startSchedule": wire.timestamp(start)}),
        "chargingRateUnit": "A" if form.watts_per_amp is None else "W",
        "chargingSchedulePeriod": [
            {"startPeriod": time - start, **_limits(limit * (form.watts_per_amp or 1)), **phases}
            for time, limit in zip((start, *amps.times), amps.values, strict=True)
        ],
    }


def _limits(rate: float) -> Payload:
    """Only a 2.1 charger is ever granted a discharge. Every other period is a plain limit, in that version too."""
    whole = floor(abs(rate) + 1e-6)
    if rate >= 0:
        return {"limit": whole}
    return {"operationMode": "CentralSetpoint", "setpoint": -whole, "dischargeLimit": -whole, "limit": 0}


def transaction(order: Order) -> str | None:
    session = order.account.session
    return session.reference if session and order.grant.purpose == Purpose.SESSION else None
