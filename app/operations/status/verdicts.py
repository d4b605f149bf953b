"""Judges one vehicle: whether it will be ready, and if not, why. It is pure."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field

from app.operations.status.reasons import clock
from app.records.fleet.duties import Duty
from app.records.fleet.whereabouts import Away, is_full
from app.records.sessions.needs import Need
from app.records.sessions.shortfall import is_noticed
from app.store.models import Session

State = Literal["ready", "on_track", "at_risk", "absent"]
Reason = Literal["not_plugged_in", "refused", "faulted", "offline", "asleep", "short"]

_TIME_TO_ACT = timedelta(hours=1)
# Charging is never quite at full power from the first second to the last.
_SLOWER = 1.1


class VehicleReadiness(BaseModel):
    vehicle: str
    name: str
    departure: datetime | None = Field(description="Null if its roster has none within a year.")
    state: State
    shortfall_kwh: float = Field(0, description="What it will lack as it leaves, if nobody does anything.")
    needs_attention: bool = Field(False, description="It is at risk, or is absent and should be plugged in by now.")
    reason: Reason | None = None
    message: str = Field(description="The same in plain words.")
    need_kwh: float | None = None
    delivered_kwh: float | None = None
    soc_percent: float | None = None
    expected_finish: datetime | None = None
    plug_in_by: datetime | None = Field(None, description="If it is absent: the latest that leaves it time to charge.")
    session: int | None = None
    charger: str | None = None
    connector: int | None = None


@dataclass(frozen=True)
class Planned:
    """What the latest plan expects of a session."""

    shortfall_kwh: float
    expected_finish: datetime | None


@dataclass(frozen=True)
class Plugged:
    duty: Duty
    session: Session
    need: Need
    max_kw: float
    is_online: bool
    fault: str | None
    planned: Planned | None
    """None until a plan knows of this need."""


def of_absent(it: Away, max_kw: float) -> VehicleReadiness:
    """`max_kw` is the most that it could be given at this site."""
    duty, now = it.duty, it.duty.now
    if it.departure is None:
        return _about(duty, None, "absent", "It is not plugged in, and has no departure.")
    if not is_noticed(it.left_kwh, it.need_kwh):
        had = (
            f"It was unplugged at {clock(it.unplugged_at, now, duty.zone)} with its charge." if it.unplugged_at else ""
        )
        return _about(duty, it.departure.at, "ready", had or "It needs no charge.", need_kwh=it.need_kwh)

    hours = min(it.left_kwh * _SLOWER / max_kw, 24 * 365) if max_kw else 0
    plug_in_by = (it.departure.at - timedelta(hours=hours)).replace(second=0, microsecond=0)
    is_overdue = it.back_at is not None and now >= it.back_at + _TIME_TO_ACT
    said = ["It is not plugged in."]
    if it.back_at:
        said.append(f"It {'was' if it.back_at < now else 'is'} due back at {clock(it.back_at, now, duty.zone)}.")
    if plug_in_by > now:
        said.append(f"It has to be plugged in by {clock(plug_in_by, now, duty.zone)}.")
    else:
        said.append("There may no longer be time for all of its charge.")
    return _about(
        duty,
        it.departure.at,
        "absent",
        " ".join(said),
        reason="not_plugged_in",
        needs_attention=is_overdue or now >= plug_in_by - _TIME_TO_ACT,
        shortfall_kwh=round(it.left_kwh, 3),
        need_kwh=it.need_kwh,
        plug_in_by=plug_in_by,
    )


def of_plugged(it: Plugged) -> VehicleReadiness:
    session, need, now = it.session, it.need, it.duty.now
    # With no departure on its roster and none typed, the need's is only a guess, and nothing is due.
    departure = need.departure if need.departure_source in ("vehicle", "api", "car", "driver") else None
    left_kwh = max(0.0, need.energy_kwh - session.net_kwh)
    is_estimate = need.most_energy_kwh is not None or need.energy_source in ("token", "learned", "site")
    state: State = "on_track"
    reason, shortfall_kwh, finish = None, 0.0, it.planned.expected_finish if it.planned else None
    if is_full(session, is_estimate=is_estimate):
        state, message = (
            "ready",
            "It is full." if session.soc_percent else "It stopped by itself, so it should be full.",
        )
    elif not is_noticed(left_kwh, need.energy_kwh):
        state, message = "ready", "It has the charge that it needs."
    elif departure is None:
        message = "It is plugged in, and has no departure."
    elif trouble := _trouble(it, left_kwh):
        state, (reason, shortfall_kwh, message) = "at_risk", trouble
    else:
        message = (
            f"It should be ready by {clock(finish, now, it.duty.zone)}." if finish else "There is time to charge it."
        )
    return _about(
        it.duty,
        departure,
        state,
        message,
        reason=reason,
        needs_attention=state == "at_risk",
        shortfall_kwh=round(shortfall_kwh, 3),
        need_kwh=need.energy_kwh,
        delivered_kwh=round(session.net_kwh, 3),
        soc_percent=session.soc_percent,
        expected_finish=finish if state == "on_track" else None,
        session=session.id,
        charger=session.charger_id,
        connector=session.connector_id,
    )


def _trouble(it: Plugged, left_kwh: float) -> tuple[Reason, float, str] | None:
    session, now, charger = it.session, it.duty.now, f"Charger {it.session.charger_id}"
    # It may have been charging since its meter was last read. This holds even if no worker is making plans.
    hours = max(0.0, (it.need.departure - session.metered_at).total_seconds() / 3600)
    short_kwh = max(left_kwh - it.max_kw * hours, min(left_kwh, it.planned.shortfall_kwh) if it.planned else 0.0)
    if session.refused:
        return "refused", left_kwh, "Its tag is not accepted, so it gets no power."
    if it.fault is not None:
        return "faulted", left_kwh, f"{charger} reports {it.fault}. Move it to another."
    if not it.is_online:
        return "offline", short_kwh, f"{charger} is offline, so nobody can tell whether it is charging."
    if session.resting_from is not None and session.resting_from <= now:
        what = "full, or has a fault" if session.stopped_itself else "asleep"
        return "asleep", left_kwh, f"It takes no power when offered. It may be {what}; unplug it and plug it in again."
    if it.need.departure <= now:
        return "short", left_kwh, f"It is past its departure, and still {left_kwh:.1f} kWh short."
    if is_noticed(short_kwh, it.need.energy_kwh):
        return "short", short_kwh, f"It will be {short_kwh:.1f} kWh short: there is not enough power or time."
    return None


def _about(duty: Duty, departure: datetime | None, state: State, message: str, **more: object) -> VehicleReadiness:
    named = {"vehicle": duty.vehicle.id, "name": duty.vehicle.name or duty.vehicle.id}
    return VehicleReadiness.model_validate(named | {"departure": departure, "state": state, "message": message} | more)


def worst_first(each: VehicleReadiness) -> tuple[object, ...]:
    """Those that need attention by how much they lack, and the rest by state and then by when they leave."""
    leaves = each.departure.timestamp() if each.departure else float("inf")
    rank = ("at_risk", "absent", "on_track", "ready").index(each.state)
    lacks = -each.shortfall_kwh if each.needs_attention else 0
    return not each.needs_attention, lacks, each.departure is None, rank, leaves, each.vehicle
