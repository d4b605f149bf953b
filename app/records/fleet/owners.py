"""Whose a session is: its driver, their department at the time, and its vehicle."""

from collections.abc import Collection
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Select, and_, any_, case, func, or_, select
from sqlalchemy.orm import aliased

from app.records.access import token_sites
from app.records.fleet import drivers
from app.records.fleet.holdings import owns
from app.store.db import Db, among
from app.store.models import Driver, Holding, Posting, Session, Token, Vehicle

_BY_DRIVER, _BY_VEHICLE = aliased(Holding, name="by_driver"), aliased(Holding, name="by_vehicle")
# A car from elsewhere can use a free charger, and that must not tell this site whose it is.
_IS_KNOWN_HERE = or_(
    Vehicle.id.is_(None),
    Vehicle.site_id == Session.site_id,
    and_(Token.key.is_not(None), token_sites.holds_at(Session.site_id)),
)

DRIVER = Posting.driver_id
DEPARTMENT = Posting.department
VEHICLE = case((_IS_KNOWN_HERE, _BY_VEHICLE.owner_id))
"""These three can be selected from a query that has been `joined`."""


class Owner(NamedTuple):
    name: str | None = None
    """The driver's, or else the vehicle's."""
    driver: str | None = None
    department: str | None = None
    vehicle: str | None = None


NOBODY = Owner()


def joined(query: Select[*tuple[Any, ...]]) -> Select[*tuple[Any, ...]]:
    """From sessions, with one row for each."""
    is_posted = and_(
        Posting.driver_id == _BY_DRIVER.owner_id,
        or_(Posting.since.is_(None), Posting.since <= Session.created_at),
        or_(Posting.until.is_(None), Posting.until > Session.created_at),
        or_(Posting.sites.is_(None), any_(Posting.sites) == Session.site_id),
    )
    return (
        query.select_from(Session)
        .outerjoin(_BY_DRIVER, owns("driver", _BY_DRIVER))
        .outerjoin(Posting, is_posted)
        .outerjoin(_BY_VEHICLE, owns("vehicle", _BY_VEHICLE))
        .outerjoin(Vehicle, Vehicle.id == _BY_VEHICLE.owner_id)
        .outerjoin(Token, Token.key == _BY_VEHICLE.key)
    )


_OWNERS = (
    joined(select(Session.id, DRIVER, DEPARTMENT, VEHICLE, Driver.name, Vehicle.name))
    .outerjoin(Driver, Driver.id == DRIVER)
    .where(func.coalesce(DRIVER, VEHICLE).is_not(None))
)


def of_sessions(db: Db, session_ids: Collection[int]) -> dict[int, Owner]:
    """By session. Those of nobody are left out."""
    found = db.execute(_OWNERS.where(among(Session.id, session_ids))) if session_ids else ()
    return {
        session_id: Owner(
            name=(driver_name or driver) if driver else (vehicle_name or vehicle),
            driver=driver,
            department=department,
            vehicle=vehicle,
        )
        for session_id, driver, department, vehicle, driver_name, vehicle_name in found
    }


def of_session(db: Db, session: Session) -> Owner:
    return of_sessions(db, [session.id] if session.id_tag else []).get(session.id, NOBODY)


def name_for(db: Db, id_tag: str | None, site_id: str, at: datetime) -> str | None:
    """Of whoever had a tag at a time, if the site knows them."""
    if id_tag is None:
        return None
    held = (
        Holding.key == id_tag.lower(),
        or_(Holding.since.is_(None), Holding.since <= at),
        or_(Holding.until.is_(None), Holding.until > at),
    )
    driver = select(func.coalesce(Driver.name, Driver.id)).join(Holding, Holding.owner_id == Driver.id)
    vehicle = select(func.coalesce(Vehicle.name, Vehicle.id)).join(Holding, Holding.owner_id == Vehicle.id)
    names = (
        driver.where(*held, Holding.kind == "driver", drivers.is_known_at(site_id)),
        vehicle.where(*held, Holding.kind == "vehicle", Vehicle.site_id == site_id),
    )
    name: str | None = db.scalar(select(func.coalesce(*(each.limit(1).scalar_subquery() for each in names))))
    return name


def sessions_of(driver: str | None = None, vehicle: str | None = None) -> Select[*tuple[Any, ...]]:
    """The ids of the sessions that have this driver and this vehicle, where given."""
    query = joined(select(Session.id))
    if driver is not None:
        query = query.where(_BY_DRIVER.owner_id == driver, DRIVER.is_not(None))
    if vehicle is not None:
        query = query.where(_BY_VEHICLE.owner_id == vehicle, _IS_KNOWN_HERE)
    return query.correlate(None)
