"""What a driver who has claimed a session may ask for."""

from datetime import UTC, datetime, timedelta
from math import isfinite
from zoneinfo import ZoneInfo

from app import changes
from app.db import Db
from app.drivers.claims import Visit
from app.errors import ConflictError, ForbiddenError, InvalidError
from app.models import Session
from app.sessions.needs import Stated

LEAST_KWH, MOST_KWH = 1, 1000
LONGEST_STAY = timedelta(days=7)


def set_need(db: Db, visit: Visit, energy: str, departure: str, now: datetime) -> None:
    """As they were typed. The departure is in the site's own time."""
    session = _own(visit)
    if is_set_by_the_site(session):
        raise ConflictError("The site has set what this car needs. Ask there to change it.")
    try:
        energy_kwh = float(energy.replace(",", "."))
    except ValueError:
        energy_kwh = 0
    if not (isfinite(energy_kwh) and LEAST_KWH <= energy_kwh <= MOST_KWH):
        raise InvalidError(f"Enter the energy as a number from {LEAST_KWH} to {MOST_KWH} kWh.")
    try:
        leaves = datetime.fromisoformat(departure).replace(tzinfo=ZoneInfo(visit.site.timezone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InvalidError("Enter the date and the time that you leave.") from None
    if not now < leaves <= now + LONGEST_STAY:
        raise InvalidError(f"Enter a time to leave within the next {LONGEST_STAY.days} days.")
    need = Stated(energy_kwh=energy_kwh, departure=leaves, by_driver=True)
    session.api_need, session.corrected_need = need.model_dump(mode="json", exclude_none=True), None
    changes.replan(db, session.site_id, "need")


def set_charge_now(db: Db, visit: Visit, *, wanted: bool) -> None:
    session = _own(visit)
    if wanted and not visit.site.driver_charge_now:
        raise ForbiddenError("This site does not offer charging now.")
    if session.charge_now != "operator":
        session.charge_now = "driver" if wanted else None
        changes.replan(db, session.site_id, "need")


def is_set_by_the_site(session: Session) -> bool:
    """An operator's word stands. One that was passed on as only an estimate does not."""
    return bool(session.api_need) and not (session.api_need or {}).get("by_driver") and session.corrected_need is None


def _own(visit: Visit) -> Session:
    if visit.session is None or visit.state != "mine":
        raise ForbiddenError("This is not a session that you have opened.")
    return visit.session
