"""Which of a site's vehicles are plugged in, and what those that are away will want when they come."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from app.records.fleet import holdings
from app.records.fleet.duties import Duty
from app.records.fleet.roster import Departure
from app.records.needs.defaults import USUAL_ENERGY_KWH
from app.store.db import Db, among
from app.store.models import Holding, Session, Site, Vehicle

# A vehicle that was unplugged longer than this before its departure may have been driven since.
_KEEPS_ITS_CHARGE = timedelta(hours=12)
_ABOUT_TO_LEAVE = timedelta(hours=1)
_LOOKS_BACK = timedelta(days=3)
_FULL_PERCENT, _LEAST_FILLING_KWH = 99, 1.0


@dataclass(frozen=True)
class Away:
    """A vehicle that is not plugged in at its site."""

    duty: Duty
    departure: Departure | None
    need_kwh: float = 0.0
    left_kwh: float = 0.0
    """Its need, less what it was given for this departure before it was unplugged."""
    unplugged_at: datetime | None = None
    """If that is why it needs less."""
    back_at: datetime | None = None
    """When its roster has it back from its last trip, unless it has been back since."""


def duties_at(db: Db, site: Site, now: datetime) -> list[Duty]:
    zone = ZoneInfo(site.timezone)
    return [
        Duty(each, zone, now) for each in db.scalars(select(Vehicle).filter_by(site_id=site.id).order_by(Vehicle.id))
    ]


def plugged_in(db: Db, site_id: str) -> dict[str, int]:
    """The running session of each vehicle that has one. Of two, the later counts."""
    # Joined here, since Postgres would try every pair until it has statistics of a new depot.
    running = select(Session.id, func.lower(Session.id_tag)).filter_by(site_id=site_id, ended_at=None)
    sessions = db.execute(running.where(Session.id_tag.is_not(None)).order_by(Session.id)).all()
    held = select(Holding.key, Holding.owner_id).where(holdings.is_present("vehicle"))
    owners = dict(db.execute(held.where(among(Holding.key, {key for _, key in sessions}))).all())
    return {owners[key]: session_id for session_id, key in sessions if key in owners}


def away(db: Db, site_id: str, duties: Sequence[Duty]) -> list[Away]:
    """For vehicles that have no running session."""
    last = _last_sessions(db, site_id, [each.vehicle.id for each in duties], duties[0].now) if duties else {}
    return [_away(duty, last.get(duty.vehicle.id)) for duty in duties]


def _last_sessions(db: Db, site_id: str, vehicle_ids: Collection[str], now: datetime) -> dict[str, Session]:
    latest = (
        select(Holding.owner_id, func.max(Session.id).label("session_id"))
        .join(Session, holdings.owns("vehicle"))
        .where(among(Holding.owner_id, vehicle_ids), Session.site_id == site_id, Session.ended_at > now - _LOOKS_BACK)
        .group_by(Holding.owner_id)
        .subquery()
    )
    found = db.execute(select(latest.c.owner_id, Session).join(Session, Session.id == latest.c.session_id))
    return dict(found.all())


def _away(duty: Duty, last: Session | None) -> Away:
    departure = duty.roster.next_after(duty.now, duty.zone)
    if departure is None:
        return Away(duty, None)
    previous = duty.roster.last_by(duty.now, duty.zone)
    has_been_back = last is not None and (previous is None or last.started_at > previous.at)
    counts_for = _KEEPS_ITS_CHARGE if has_been_back else _ABOUT_TO_LEAVE
    charged = last if last and last.ended_at and departure.at - last.ended_at < counts_for else None
    need_kwh, most_kwh = duty.energy_kwh(departure.trip, charged)
    need_kwh = USUAL_ENERGY_KWH if need_kwh is None else need_kwh
    if charged is None:
        return Away(duty, departure, need_kwh, need_kwh, back_at=None if has_been_back else _due_back(duty, previous))
    left_kwh = 0.0 if is_full(charged, is_estimate=most_kwh is not None) else max(0.0, need_kwh - charged.net_kwh)
    return Away(duty, departure, need_kwh, left_kwh, charged.ended_at)


def _due_back(duty: Duty, previous: Departure | None) -> datetime | None:
    """Nobody waits for a vehicle that is off the roster today, as one at the garage is."""
    if previous is None or previous.back_at is None or previous.back_at < duty.now - _LOOKS_BACK:
        return None
    return None if duty.roster.stays_in(duty.now.astimezone(duty.zone).date()) else previous.back_at


def is_full(session: Session, *, is_estimate: bool) -> bool:
    """By its state of charge. Where its need is only our estimate, it is also enough that it stopped by itself."""
    if session.soc_percent is not None:
        return session.soc_percent >= _FULL_PERCENT
    has_stopped = session.stopped_itself and session.resting_from is not None
    return is_estimate and has_stopped and session.energy_kwh >= _LEAST_FILLING_KWH
