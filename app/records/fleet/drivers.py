"""Drivers: the people who hold tags. Like a token, each belongs to some sites or to all."""

import secrets
from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field
from sqlalchemy import ARRAY, ColumnElement, Text, any_, func, literal, or_, select, update

from app.core import values
from app.core.errors import ExistsError, ForbiddenError, InvalidError, NotFoundError
from app.core.values import Body, Name
from app.records.access import token_sites, tokens
from app.records.access.callers import Caller
from app.records.fleet import holdings
from app.store.db import Db
from app.store.models import Driver, Holding, Posting, Token
from app.store.paging import Page, Paging, rows

ERASED = "erased-"
"""How the id of a driver begins once their data has been erased."""

Label = Annotated[values.Text, AfterValidator(lambda text: text.strip() or None)]


class DriverBody(Body):
    name: Label | None = None
    """Shown in place of their tags. Their id is shown unless given."""
    id_tags: list[Name] = Field([], max_length=100)
    """A tag with no token gets an accepted one. A PIN goes by its alias."""
    department: Label | None = None
    """A change holds from now on. A driver's first department also has their earlier sessions."""
    sites: list[Name] | None = Field(None, max_length=1000)
    """Where they are known; null is everywhere. If left out, they keep theirs, and a new one gets all of the key's."""


class DriverView(DriverBody):
    id: str
    is_deleted: bool = False


class DriverFilter(Paging):
    site: Name | None = Field(None, description="Only those who are known there.")
    department: values.Text | None = None
    deleted: bool = Field(False, description="List those who have been deleted, and not yet erased, instead.")
    q: Name | None = Field(None, description="Part of the id, the name, the department or a tag.")


def new_id() -> str:
    """For a driver whom nobody has given one. It says nothing of who they are."""
    return f"d-{secrets.token_hex(5)}"


def is_known_at(site_id: str) -> ColumnElement[bool]:
    return or_(Driver.sites.is_(None), any_(Driver.sites) == site_id)


def put(
    db: Db,
    driver_id: str,
    body: DriverBody,
    now: datetime,
    caller: Caller,
    *,
    move: bool = False,
    only_new: bool = False,
) -> DriverView:
    """A driver who was deleted comes back, with their past."""
    if driver_id.startswith(ERASED):
        raise InvalidError(f"an id that starts with {ERASED!r} is kept for drivers whose data has been erased")
    tokens.lock(db)
    driver = db.get(Driver, driver_id)
    if driver is not None and not token_sites.is_own(caller, driver):
        raise ForbiddenError(f"{caller.label} may not use this id; choose another")
    if driver is not None and only_new:
        raise ExistsError("a driver has, or has had, that id; choose another, or edit that one")
    if driver is not None and "sites" not in body.model_fields_set:
        sites = driver.sites
    else:
        if "sites" in body.model_fields_set and body.sites is None:
            caller.check_site(None)
        if body.sites == [] and not (driver and driver.sites == []):
            raise InvalidError("must name a site, or be null for every site", "sites")
        sites = token_sites.chosen(caller, body.sites, driver, token_sites.existing(db))
    if sites == [] and body.id_tags:
        raise InvalidError("this driver's sites have been deleted; name one for their tags to work at", "sites")
    has_moved = driver is not None and driver.sites != sites
    driver = db.merge(Driver(id=driver_id, name=body.name, department=body.department, sites=sites, deleted_at=None))
    db.flush()
    _post(db, driver, now)
    holdings.give(db, "driver", {driver_id: body.id_tags}, sites, now, caller, move=move)
    if has_moved:
        _take_tokens_along(db, driver, now, caller)
    return view_of(db, driver)


def _post(db: Db, driver: Driver, now: datetime) -> None:
    postings = db.scalars(select(Posting).filter_by(driver_id=driver.id).order_by(Posting.id)).all()
    if not any(each.department for each in postings):
        for each in postings:
            each.department = driver.department
    if postings:
        if (postings[-1].department, postings[-1].sites) == (driver.department, driver.sites):
            return
        # Two gateways' clocks may differ, and postings must not overlap.
        postings[-1].until = max(now, postings[-1].since or now)
    since = postings[-1].until if postings else None
    db.add(Posting(driver_id=driver.id, department=driver.department, sites=driver.sites, since=since))


def _take_tokens_along(db: Db, driver: Driver, now: datetime, caller: Caller) -> None:
    """The tokens that were made for them hold where they are known, unless a vehicle shares the tag."""
    made = select(Holding.key).where(holdings.is_present("driver"), Holding.owner_id == driver.id, Holding.made_token)
    shared = select(Holding.key).where(holdings.is_present("vehicle"))
    own = select(Token).where(Token.key.in_(made), Token.key.not_in(shared), token_sites.belongs_to(caller))
    for token in (moved := db.scalars(own).all()):
        token.sites = driver.sites
    tokens.review_sessions(db, {token.key for token in moved}, now)


def get(db: Db, driver_id: str, caller: Caller, *, even_deleted: bool = False) -> Driver:
    """To a key with `sites`, a driver who is also known elsewhere does not exist."""
    driver = db.get(Driver, driver_id)
    if driver is None or not token_sites.is_own(caller, driver) or (driver.deleted_at and not even_deleted):
        raise NotFoundError("there is no driver with that id")
    return driver


def read(db: Db, driver_id: str, caller: Caller) -> DriverView:
    return view_of(db, get(db, driver_id, caller))


def view_of(db: Db, driver: Driver) -> DriverView:
    return _views(db, [driver])[0]


def list_all(db: Db, wanted: DriverFilter, caller: Caller) -> Page[DriverView]:
    query = select(Driver).where(Driver.deleted_at.is_not(None) == wanted.deleted, ~Driver.id.startswith(ERASED))
    if caller.sites is not None:
        own = literal(list(caller.sites), ARRAY(Text))
        query = query.where(Driver.sites.op("<@", is_comparison=True)(own), func.cardinality(Driver.sites) > 0)
    if wanted.site is not None:
        caller.check_site(wanted.site)
        query = query.where(is_known_at(wanted.site))
    if wanted.department is not None:
        query = query.filter_by(department=wanted.department)
    if wanted.q is not None:
        by_tag = select(Holding.owner_id).where(
            holdings.is_present("driver"), Holding.key.icontains(wanted.q, autoescape=True)
        )
        named = (each.icontains(wanted.q, autoescape=True) for each in (Driver.id, Driver.name, Driver.department))
        query = query.where(or_(*named, Driver.id.in_(by_tag)))
    found, cursor = rows(db, query, Driver.id, wanted)
    return Page(items=_views(db, found), next=cursor)


def delete(db: Db, driver_id: str, now: datetime, caller: Caller) -> None:
    """Their tags are taken back. Their past sessions stay theirs."""
    tokens.lock(db)
    driver = get(db, driver_id, caller)
    holdings.give(db, "driver", {driver_id: []}, driver.sites, now, caller)
    driver.deleted_at = now


def forget_site(db: Db, site_id: str) -> None:
    """For a site that has been deleted, so that a new one of the same name gets none of its drivers."""
    known_there = update(Driver).where(any_(Driver.sites) == site_id)
    db.execute(known_there.values(sites=func.array_remove(Driver.sites, site_id)))


def _views(db: Db, drivers: Sequence[Driver]) -> list[DriverView]:
    tags = holdings.tags_of(db, "driver", [each.id for each in drivers])
    return [
        DriverView.model_construct(
            id=each.id,
            name=each.name,
            id_tags=tags[each.id],
            department=each.department,
            sites=each.sites,
            is_deleted=each.deleted_at is not None,
        )
        for each in drivers
    ]
