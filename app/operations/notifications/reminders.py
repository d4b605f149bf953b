"""A driver's wish to be mailed when their car is full or will be short.

Anyone who has opened a session can type any address. So asking sends nothing, a mail holds no text of theirs, and a
session causes two mails at most, however often the address is changed.
"""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import any_, or_, select

from app.core.clock import Clock
from app.core.errors import ConflictError, InvalidError
from app.core.values import check_mail_address
from app.live.control.accounts import latest_plan
from app.operations.notifications import letters
from app.operations.notifications.sentences import local
from app.records.sessions import views
from app.records.sessions.needs import Need
from app.records.sessions.shortfall import is_noticed
from app.store.db import Db
from app.store.models import Notification, Reminder, Session, Site

_EVERY = timedelta(seconds=15)
_LONGEST = timedelta(days=7)
_MOST_AT_ONCE = 10
_LONGEST_ADDRESS = 254
_FULL_PERCENT = 99.5
_ENDED_FULL = ("soclimitreached", "energylimitreached")
_WHY = "You get this because this address was given on the charger's page, for this one charge."


def mailer_of(db: Db, site_id: str) -> str | None:
    """The notification whose mail server this site's drivers may use."""
    usable = select(Notification.id).where(Notification.enabled, Notification.for_drivers)
    here = or_(Notification.sites.is_(None), any_(Notification.sites) == site_id)
    return db.scalar(usable.where(here).order_by(Notification.id).limit(1))


def ask(db: Db, session: Session, address: str, now: datetime) -> None:
    """For a session that the caller has locked, and has the right to."""
    if mailer_of(db, session.site_id) is None:
        raise ConflictError("This site does not send mail.")
    try:
        address = check_mail_address(address.strip() if len(address) <= _LONGEST_ADDRESS else "")
    except ValueError:
        raise InvalidError("Enter one mail address, such as name@example.com.") from None
    reminder = db.get(Reminder, session.id, with_for_update=True) or Reminder(session_id=session.id, asked_at=now)
    if reminder.has_told_full:
        raise ConflictError("The last mail for this charge has been sent.")
    reminder.address, reminder.check_at = address, now
    db.add(reminder)


def offered(db: Db, session: Session) -> Reminder | None:
    """For the driver's page: None if it is not to be offered, and a blank one if it has not been asked for."""
    return (db.get(Reminder, session.id) or Reminder()) if mailer_of(db, session.site_id) else None


def cancel(db: Db, session: Session) -> None:
    if reminder := db.get(Reminder, session.id, with_for_update=True):
        _forget(reminder)


def look(db: Db, now: datetime, site_clock: Clock, alert_seconds: float) -> None:
    """Writes the letters that are due. `now` is the real time, and sessions go by the `site_clock`."""
    due = select(Reminder).where(Reminder.check_at <= now).order_by(Reminder.check_at).limit(_MOST_AT_ONCE)
    for reminder in db.scalars(due.with_for_update(skip_locked=True)).all():
        session = db.get_one(Session, reminder.session_id)
        site, mailer = db.get(Site, session.site_id), mailer_of(db, session.site_id)
        if site is None or mailer is None or now - reminder.asked_at > _LONGEST:
            _forget(reminder)
            continue
        reminder.check_at, need = now + _EVERY, views.read(db, session.id).need
        if said := _is_full(session, need, site_clock.now()):
            reminder.has_told_full = True
        elif need is not None and not reminder.has_told_short:
            said = _is_short(db, reminder, session, need, ZoneInfo(site.timezone), now, alert_seconds)
            reminder.has_told_short = said is not None
        if said and reminder.address:
            letters.write_to_driver(db, mailer, reminder.address, said, f"{said}\n\n{_WHY}", now)
        if reminder.has_told_full or session.ended_at is not None:
            _forget(reminder)


def _is_full(session: Session, need: Need | None, now: datetime) -> str | None:
    """What to say if it is. The energy that is only guessed for a car is no measure of that."""
    car, energy = f"Your car at {session.charger_id}", f"{session.net_kwh:.1f} kWh"
    if need is None:
        return f"{car} is charged, with {energy}." if (session.end_reason or "").lower() in _ENDED_FULL else None
    if (session.soc_percent or 0) >= _FULL_PERCENT:
        return f"{car} is full, with {energy}."
    if not need.is_guess and session.net_kwh > 0 and not is_noticed(need.energy_kwh - session.net_kwh, need.energy_kwh):
        return f"{car} has what it needs, with {energy}."
    if session.resting_from is not None and session.resting_from <= now and session.net_kwh > 0:
        return f"{car} has stopped taking power, after {energy}. It is full, or has gone to sleep."
    return None


def _is_short(
    db: Db, reminder: Reminder, session: Session, need: Need, zone: ZoneInfo, now: datetime, alert_seconds: float
) -> str | None:
    """What to say, once the plans have said so for as long as an alert takes."""
    plan = latest_plan(db, session.site_id)
    cars = plan.outlook["cars"] if plan and not need.is_guess else []
    shortfall_kwh = next((car["shortfall_kwh"] for car in cars if car["session"] == session.id), 0.0)
    if not is_noticed(shortfall_kwh, need.energy_kwh):
        reminder.short_since = None
        return None
    reminder.short_since = reminder.short_since or now
    if now < (sure_at := reminder.short_since + timedelta(seconds=alert_seconds)):
        reminder.check_at = min(now + _EVERY, sure_at)
        return None
    return f"Your car at {session.charger_id} will be {shortfall_kwh:.1f} kWh short on {local(need.departure, zone)}."


def _forget(reminder: Reminder) -> None:
    """The row stays, to count what has been sent."""
    reminder.address = reminder.check_at = None
