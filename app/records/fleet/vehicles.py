"""Vehicles, as operators list and change them."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Self

from pydantic import Field, model_validator
from sqlalchemy import or_, select

from app.core import values
from app.core.errors import ExistsError, ForbiddenError, InvalidError, NotFoundError
from app.core.values import Name, Percent, Priority
from app.records.access import tokens
from app.records.access.callers import Caller
from app.records.access.keys import ADMIN
from app.records.fleet import holdings
from app.records.fleet.roster import Roster
from app.store import on_commit
from app.store.db import Db, allow_long_work, among
from app.store.models import Site, Vehicle
from app.store.paging import Page, Paging, rows

_IN_ROSTER = set(Roster.model_fields)


class VehicleBody(Roster):
    site: Name
    """Where it is charged for its departures."""
    name: values.Text | None = None
    """Its id unless given."""
    id_tags: list[Name] = Field([], max_length=50)
    """Its cards, and its MAC address for Autocharge. One that has no token gets one, for this site."""
    battery_kwh: float | None = Field(None, gt=0, le=10_000)
    arrival_soc_percent: Percent | None = None
    """What it usually comes back with, for chargers that do not report it. 20 unless given."""
    max_kw: float | None = Field(None, gt=0, le=1e5)
    max_amps: float | None = Field(None, gt=0, le=1e5)
    min_amps: float | None = Field(None, gt=0, le=1e5)
    """Some vehicles do not charge at 6 A."""
    priority: Priority | None = None
    never_pause: bool | None = None
    """For one that falls asleep when it is paused. This and `priority` are its token's unless given."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        by_charge = any(each.target_soc_percent is not None for each in (*self.departures, *self.exceptions))
        if by_charge and self.battery_kwh is None:
            raise ValueError("target_soc_percent needs battery_kwh")
        if self.min_amps and self.max_amps and self.min_amps > self.max_amps:
            raise ValueError("min_amps is over max_amps")
        return self


class VehicleView(VehicleBody):
    id: str


class VehicleFilter(Paging):
    site: Name | None = None
    q: Name | None = Field(None, description="Part of the id or the name.")


_COLUMNS = set(VehicleBody.model_fields) - _IN_ROSTER - {"site", "id_tags"}


def put(
    db: Db,
    vehicle_id: str,
    body: VehicleBody,
    now: datetime,
    caller: Caller,
    *,
    move_tags: bool = False,
    only_new: bool = False,
) -> VehicleView:
    tokens.lock(db)
    if only_new and db.get(Vehicle, vehicle_id) is not None:
        raise ExistsError(f"there is a vehicle with the id {vehicle_id!r} already; choose another, or edit that one")
    put_many(db, body.site, {vehicle_id: body}, now, caller, move_tags=move_tags)
    return read(db, vehicle_id, caller)


def put_many(
    db: Db, site_id: str, bodies: Mapping[str, VehicleBody], now: datetime, caller: Caller, *, move_tags: bool = False
) -> int:
    """They are all of this site. Gives how many of them were there before."""
    caller.check_site(site_id)
    allow_long_work(db)
    tokens.lock(db)
    if db.get(Site, site_id, with_for_update={"read": True, "key_share": True}) is None:
        raise InvalidError(f"there is no site {site_id!r}", "site")
    present = {each.id: each for each in db.scalars(select(Vehicle).where(among(Vehicle.id, bodies)))}
    for vehicle in present.values():
        if not caller.sees(vehicle.site_id):
            raise ForbiddenError(f"the id {vehicle.id!r} is taken; choose another")
    for each in {site_id, *(vehicle.site_id for vehicle in present.values())}:
        _changed(db, each)
    for vehicle_id, body in bodies.items():
        db.add(vehicle := present.get(vehicle_id) or Vehicle(id=vehicle_id))
        vehicle.site_id, vehicle.roster = site_id, body.model_dump(mode="json", include=_IN_ROSTER, exclude_none=True)
        for name in _COLUMNS:
            setattr(vehicle, name, getattr(body, name))
    db.flush()
    tags = {vehicle_id: body.id_tags for vehicle_id, body in bodies.items()}
    holdings.give(db, "vehicle", tags, [site_id], now, caller, move=move_tags)
    return len(present)


def read(db: Db, vehicle_id: str, caller: Caller) -> VehicleView:
    return views(db, [_get(db, vehicle_id, caller)])[0]


def list_all(db: Db, caller: Caller, wanted: VehicleFilter) -> Page[VehicleView]:
    query = caller.within(select(Vehicle), Vehicle.site_id, wanted.site)
    if wanted.q is not None:
        query = query.where(or_(*(each.icontains(wanted.q, autoescape=True) for each in (Vehicle.id, Vehicle.name))))
    found, cursor = rows(db, query, Vehicle.id, wanted)
    return Page(items=views(db, found), next=cursor)


def of_site(db: Db, site_id: str) -> list[VehicleView]:
    return views(db, db.scalars(select(Vehicle).filter_by(site_id=site_id).order_by(Vehicle.id)).all())


def delete(db: Db, vehicle_id: str, now: datetime, caller: Caller) -> None:
    """Its past sessions stay its own."""
    tokens.lock(db)
    vehicle = _get(db, vehicle_id, caller)
    holdings.give(db, "vehicle", {vehicle_id: []}, None, now, caller)
    _changed(db, vehicle.site_id)
    db.delete(vehicle)


def release_tags(db: Db, site_id: str, now: datetime) -> None:
    """For a site that is about to be deleted."""
    tokens.lock(db)
    vehicle_ids = db.scalars(select(Vehicle.id).filter_by(site_id=site_id))
    holdings.give(db, "vehicle", dict.fromkeys(vehicle_ids, ()), None, now, ADMIN)


def views(db: Db, vehicles: Sequence[Vehicle]) -> list[VehicleView]:
    tags = holdings.tags_of(db, "vehicle", [each.id for each in vehicles])
    return [
        VehicleView(
            id=each.id,
            site=each.site_id,
            id_tags=tags[each.id],
            **{name: getattr(each, name) for name in _COLUMNS},
            **each.roster,
        )
        for each in vehicles
    ]


def _get(db: Db, vehicle_id: str, caller: Caller) -> Vehicle:
    vehicle = db.get(Vehicle, vehicle_id)
    if vehicle is None or not caller.sees(vehicle.site_id):
        raise NotFoundError(f"there is no vehicle {vehicle_id!r}")
    return vehicle


def _changed(db: Db, site_id: str) -> None:
    on_commit.replan(db, site_id, "roster")
    on_commit.suspect(db, site_id)
