"""The changes that a driver may make to a session that they have claimed: its need, and charging at once."""

from contextlib import suppress
from dataclasses import dataclass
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
from optimizer.battery import EFFICIENCY
from optimizer.problem import energy_for_charge

LEAST_KWH, MOST_KWH = 1, 1000
USUAL_FLOOR_PERCENT = 40
LONGEST_STAY = timedelta(days=7)

_PERCENT_SIGNS = ("%", "\N{FULLWIDTH PERCENT SIGN}", "\N{ARABIC PERCENT SIGN}")


@dataclass(frozen=True)
class TypedBattery:
    """What makes a level into an energy. Each part is needed only if the car has not reported it."""

    size: str = ""
    level: str = ""


@dataclass(frozen=True)
class KnownBattery:
    size_kwh: float | None
    level_percent: float | None
    target_percent: float | None
    """If the driver asked for a level."""
    is_size_reported: bool
    is_level_reported: bool


def known_battery(session: Session) -> KnownBattery:
    """By the car's own word, and else by what its driver has typed and the energy that it has had since."""
    told, reported_kwh = Stated.model_validate(session.api_need or {}), (session.car_need or {}).get("battery_kwh")
    size_kwh, level = reported_kwh or told.battery_kwh, session.soc_percent
    if level is None and size_kwh and told.target_soc_percent is not None and told.energy_kwh is not None:
        level = told.target_soc_percent - (told.energy_kwh - session.net_kwh) * EFFICIENCY / size_kwh * 100
        level = min(100.0, max(0.0, level))
    return KnownBattery(size_kwh, level, told.target_soc_percent, bool(reported_kwh), session.soc_percent is not None)


def is_level(energy: str, unit: str) -> bool:
    """A unit that is typed goes before the one that is chosen beside it."""
    return any(sign in energy for sign in _PERCENT_SIGNS) or (unit == "percent" and "kwh" not in energy.lower())


def set_need(
    db: Db,
    visit: Scan,
    energy: str,
    departure: str,
    now: datetime,
    floor: str | None = None,
    battery: TypedBattery | None = None,
) -> None:
    """As they were typed. The departure is in the site's own time. A floor opts in to discharge.

    With a `battery`, `energy` is the level to reach, in percent.
    """
    session = own_session(visit)
    if is_set_by_the_site(session):
        raise ConflictError("The site has set what this car needs. Ask there to change it.")
    if battery is None:
        need = Stated(energy_kwh=typed_number(energy, "the energy", LEAST_KWH, MOST_KWH, " kWh"))
    else:
        need = _to_level(session, energy, battery)
    leaves = typed_departure(departure, visit.site, now)
    more: dict[str, object] = {"departure": leaves, "by_driver": True}
    if floor is not None and may_give(visit):
        floor_percent = typed_number(floor, "the lowest charge", 0, 100, "%")
        giving = NeedBody(departure=leaves, discharge=True, min_soc_percent=floor_percent)
        more["battery"] = giving.stated(session, now).battery
    need = need.model_copy(update=more)
    session.api_need, session.corrected_need = need.model_dump(mode="json", exclude_none=True), None
    on_commit.replan(db, session.site_id, "need")


def _to_level(session: Session, target: str, typed: TypedBattery) -> Stated:
    known, target_percent = known_battery(session), typed_number(target, "the level that you want", 1, 100, "%")
    size_kwh, level = known.size_kwh if known.is_size_reported else None, session.soc_percent
    if size_kwh is None:
        if not typed.size.strip():
            raise InvalidError("To charge to a level, enter your battery's size. This charger does not report it.")
        size_kwh = typed_number(typed.size, "the battery's size", 1, MOST_KWH, " kWh")
    if level is None:
        level = typed_number(typed.level, "the battery's level now", 0, 100, "%")
    if target_percent < level:
        raise InvalidError(f"The battery is at {level:.0f}% already. Enter a higher level.")
    energy_kwh = max(0.0, session.net_kwh + energy_for_charge(size_kwh, level, target_percent, EFFICIENCY))
    return Stated(energy_kwh=round(energy_kwh, 3), battery_kwh=size_kwh, target_soc_percent=target_percent)


def typed_number(text: str, what: str, least: float, most: float, unit: str) -> float:
    """It may be typed with its own unit, and with no other: 80% is not 80 kWh."""
    figures = text.lower().replace(",", ".")
    for sign in _PERCENT_SIGNS if unit == "%" else (unit.strip().lower(),):
        figures = figures.strip().removesuffix(sign).removeprefix(sign)
    with suppress(ValueError):
        if least <= (number := float(figures)) <= most:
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
    session = own_session(visit)
    if wanted and not visit.site.driver_charge_now:
        raise ForbiddenError("This site does not offer charging now.")
    if session.charge_now != "operator":
        session.charge_now = "driver" if wanted else None
        on_commit.replan(db, session.site_id, "need")


def is_set_by_the_site(session: Session) -> bool:
    """An operator's word stands. One that was passed on as only an estimate does not."""
    return bool(session.api_need) and not (session.api_need or {}).get("by_driver") and session.corrected_need is None


def own_session(visit: Scan) -> Session:
    if visit.session is None or visit.state != "mine":
        raise ForbiddenError("This is not a session that you have opened.")
    return visit.session
