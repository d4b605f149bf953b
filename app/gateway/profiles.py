"""The parts of an OCPP charging profile that are the same in every version."""

from math import floor

from app.core.steps import Steps
from app.gateway import wire
from app.gateway.frames import Payload
from app.live.control.dispatch import BACKDATE_SECONDS, Order
from app.live.control.grants import Purpose

# One period means the same from any start, so it is given one that has passed even on a clock that is a day slow.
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
    start = _start(order, amps)
    phases = {} if form.phases is None else {"numberPhases": form.phases}
    return {
        **({} if form.relative else {"startSchedule": wire.timestamp(start)}),
        "chargingRateUnit": "A" if form.watts_per_amp is None else "W",
        "chargingSchedulePeriod": [
            {"startPeriod": time - start, **_limits(limit * (form.watts_per_amp or 1)), **phases}
            for time, limit in _periods(amps.since(start), start).items()
        ],
    }


def _start(order: Order, amps: Steps) -> int:
    """`validFrom` is never sent, so a charger that ignores this start counts from its session's."""
    grant, session = order.grant, order.account.session
    now, lag = floor(grant.sent_at), round(order.account.clock_lag_seconds)
    if not amps.times:
        return 0 if grant.form.from_1970 else now - CONSTANT_BACKDATE_SECONDS - lag
    if session is None or session.started_at is None:
        return min(now, *amps.times) - BACKDATE_SECONDS - lag
    return min(floor(session.started_at), now - grant.form.late_seconds)


def _periods(amps: Steps, start: int) -> dict[int, float]:
    """A session starts up to a second after the whole second that its timestamp names, so steps down are that early."""
    periods = {start: amps.values[0]}
    for time, before, after in zip(amps.times, amps.values, amps.values[1:], strict=False):
        periods[time - (0 <= after < before or before < after <= 0)] = after
    return periods


def _limits(rate: float) -> Payload:
    """Only a 2.1 charger is ever granted a discharge. Every other period is a plain limit, in that version too."""
    whole = floor(abs(rate) + 1e-6)
    if rate >= 0:
        return {"limit": whole}
    return {"operationMode": "CentralSetpoint", "setpoint": -whole, "dischargeLimit": -whole, "limit": 0}


def transaction(order: Order) -> str | None:
    session = order.account.session
    return session.reference if session and order.grant.purpose == Purpose.SESSION else None
