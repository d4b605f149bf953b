"""The changes that a driver may make to a session that they have claimed: its need, and charging at once."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from app.core.errors import ConflictError, ForbiddenError, InvalidError
from app.operations.drivers.claims import Scan
from app.records.chargers.capabilities import commands_discharge
from app.records.needs.stated import Stated
from app.records.sessions.needs import NeedBody
from app.store import on_commit
from app.store.db import Db
from app.store.models import Session, Site

LEAST_KWH, MOST_KWH = 1, 1000
USUAL_FLOOR_PERCENT = 40
LONGEST_STAY = timedelta(days=7)


def set_need(db: Db, visit: Scan, energy: str, departure: str, now: datetime, floor: str | None = None) -> None:
    """As they were typed. The departure is in the site's own time. A floor opts in to discharge."""
    session = _own(visit)
    if is_set_by_the_site(session):
        raise ConflictError("The site has set what this car needs. Ask there to change it.")
    energy_kwh, leaves = (
        typed_number(energy, "the energy", LEAST_KWH, MOST_KWH, " kWh"),
        typed_departure(departure, visit.site, now),
    )
    need = Stated(energy_kwh=energy_kwh, departure=leaves)
    if floor is not None and may_give(visit):
        floor_percent = typed_number(floor, "the lowest charge", 0, 100, "%")
        need = NeedBody(energy_kwh=energy_kwh, departure=leaves, discharge=True, min_soc_percent=floor_percent).stated(
            session, now
        )
    need = need.model_copy(update={"by_driver": True})
    session.api_need, session.corrected_need = need.model_dump(mode="json", exclude_none=True), None
    on_commit.replan(db, session.site_id, "need")


def typed_number(text: str, what: str, least: float, most: float, unit: str) -> float:
    with suppress(ValueError):
        if least <= (number := float(text.replace(",", ".").strip().removesuffix("%"))) <= most:
            return number
    raise InvalidError(f"Enter {what} as a number from {least} to {most}{unit}.")


def typed_departure(text: str, site: Site, now: datetime) -> datetime:
    try:
        leaves = datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(site.timezone)).astimezone(UTC)
    except (ValueError, OverflowError):
        raise InvalidError("Enter the date and the time that you leave.") from None
    if not now < leaves <= now + LONGEST_STAY:
        raise InvalidError(f"Enter a time to leave within the next {LONGEST_STAY.days} days.")
    return leaves


def may_give(visit: Scan) -> bool:
    """Discharge is offered only where the car itself has said how large and how full its battery is."""
    session, can = visit.session, visit.site.export_limit_kw and commands_discharge(visit.charger, visit.connector)
    return bool(can and session and session.soc_percent is not None and (session.car_need or {}).get("battery_kwh"))


def set_charge_now(db: Db, visit: Scan, *, wanted: bool) -> None:
    session = _own(visit)
    if wanted and not visit.site.driver_charge_now:
        raise ForbiddenError("This site does not offer charging now.")
    if session.charge_now != "operator":
        session.charge_now = "driver" if wanted else None
        on_commit.replan(db, session.site_id, "need")


def is_set_by_the_site(session: Session) -> bool:
    """An operator's word stands. One that was passed on as only an estimate does not."""
    return bool(session.api_need) and not (session.api_need or {}).get("by_driver") and session.corrected_need is None


def _own(visit: Scan) -> Session:
    if visit.session is None or visit.state != "mine":
        raise ForbiddenError("This is not a session that you have opened.")
    return visit.session
