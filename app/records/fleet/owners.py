"""Whose a session is: its driver, their department at the time, and its vehicle."""

from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import Select, and_, any_, case, func, or_, select
from sqlalchemy.orm import aliased

from app.records.access import token_sites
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


class Owner(BaseModel):
    name: str | None = Field(None, description="Its driver's, or else its vehicle's. Show this in place of the tag.")
    driver: str | None = None
    department: str | None = Field(None, description="Its driver's, as it began.")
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


def sessions_of(driver: str | None = None, vehicle: str | None = None) -> Select[*tuple[Any, ...]]:
    """The ids of the sessions that have this driver and this vehicle, where given."""
    query = joined(select(Session.id))
    if driver is not None:
        query = query.where(_BY_DRIVER.owner_id == driver, DRIVER.is_not(None))
    if vehicle is not None:
        query = query.where(_BY_VEHICLE.owner_id == vehicle, _IS_KNOWN_HERE)
    return query.correlate(None)
