"""Tags that were just refused, or shown at a free charger, so that one can be given to somebody with no typing."""

from datetime import datetime, timedelta
from typing import Self

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import delete, select
from sqlalchemy.dialects.postgresql import insert

from app.core.errors import ConflictError, NotFoundError
from app.core.values import Body, Name, is_name
from app.records.access import pins, token_sites, tokens
from app.records.access.callers import Caller
from app.records.access.tokens import TokenBody
from app.records.fleet import drivers, holdings
from app.records.fleet.drivers import DriverBody, Label
from app.records.sites.lookup import get_site
from app.store.db import Db
from app.store.models import Charger, Driver, Holding, SeenTag, Vehicle
from app.store.paging import Page

KEPT = timedelta(days=7)

_MOST_ON_A_CHARGER = 20
_MOST_LISTED = 200


class SeenTagView(BaseModel):
    id: int
    id_tag: str = Field(description="For a PIN, its alias.")
    status: str = Field(description="Why it was refused: `unknown`, `blocked`, `expired` or `invalid`. Or `accepted`.")
    charger: str
    seen_at: datetime


class Recipient(Body):
    """One of `driver`, `vehicle` and `name`."""

    driver: Name | None = None
    vehicle: Name | None = None
    name: Label | None = None
    """Of a new driver at this site."""
    department: Label | None = None
    """Of that new driver."""

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if sum(each is not None for each in (self.driver, self.vehicle, self.name)) != 1:
            raise ValueError("give one of driver, vehicle, and name for a new driver")
        if self.department and not self.name:
            raise ValueError("a department goes only with the name of a new driver")
        return self


class Given(BaseModel):
    id_tag: str
    driver: str | None = None
    vehicle: str | None = None


def note(db: Db, charger: Charger, id_tag: str, status: str, now: datetime, pin: str | None = None) -> None:
    """`pin` is what was typed, if `id_tag` is its alias."""
    if not is_name(id_tag):
        return
    sealed = pins.sealed(db, pin) if pin and is_name(pin) and not pins.is_alias(pin) else None
    seen = {"site_id": charger.site_id, "id_tag": id_tag, "sealed_pin": sealed, "status": status, "seen_at": now}
    new = insert(SeenTag).values(charger_id=charger.id, key=id_tag.lower(), **seen)
    db.connection().execute(new.on_conflict_do_update(constraint="uq_seen_tags_charger_id_key", set_=seen))
    latest_first = select(SeenTag.id).filter_by(charger_id=charger.id).order_by(SeenTag.seen_at.desc())
    db.connection().execute(delete(SeenTag).where(SeenTag.id.in_(latest_first.offset(_MOST_ON_A_CHARGER))))


def list_all(db: Db, site_id: str, now: datetime) -> Page[SeenTagView]:
    """Those that nobody at the site holds. One that is held elsewhere is listed, or that would tell that it is."""
    get_site(db, site_id)
    held = select(Holding.key).where(Holding.key == SeenTag.key)
    by_a_driver = held.join(Driver, Driver.id == Holding.owner_id).where(
        holdings.is_present("driver"), drivers.is_known_at(site_id)
    )
    by_a_vehicle = held.join(Vehicle, Vehicle.id == Holding.owner_id).where(
        holdings.is_present("vehicle"), Vehicle.site_id == site_id
    )
    query = select(SeenTag).filter_by(site_id=site_id).where(SeenTag.seen_at > now - KEPT)
    query = query.where(~by_a_driver.exists(), ~by_a_vehicle.exists()).order_by(SeenTag.seen_at.desc(), SeenTag.id)
    latest: dict[str, SeenTagView] = {}
    for each in db.scalars(query.limit(_MOST_LISTED)):
        view = SeenTagView(
            id=each.id, id_tag=each.id_tag, status=each.status, charger=each.charger_id, seen_at=each.seen_at
        )
        latest.setdefault(each.key, view)
    return Page(items=list(latest.values()), next=None)


def give(db: Db, site_id: str, seen_id: int, to: Recipient, now: datetime, caller: Caller) -> Given:
    """The tag works at this site from now on, even if its token had been blocked or had expired."""
    tokens.lock(db)
    seen = db.scalar(select(SeenTag).filter_by(id=seen_id, site_id=site_id))
    if seen is None:
        raise NotFoundError("that tag is no longer listed; show it to a charger again")
    id_tag = seen.id_tag
    is_new_pin = pins.is_alias(id_tag) and tokens.find(db, id_tag) is None
    kind, owner_id, sites = _owner(db, site_id, to, now, caller)
    if is_new_pin:
        if seen.sealed_pin is None:
            raise ConflictError("this PIN is no longer known; type it at a charger again")
        body = TokenBody.model_validate({"status": "accepted", "kind": pins.KIND, "sites": sites})
        tokens.put_many(db, {pins.unsealed(db, seen.sealed_pin): body}, [], now, caller)
    held = holdings.tags_of(db, kind, [owner_id])[owner_id]
    holdings.give(db, kind, {owner_id: [*held, id_tag]}, sites, now, caller)

    token = tokens.find_many(db, [id_tag]).get(id_tag.lower())
    if token is not None and token_sites.is_own(caller, token):
        token.status = "accepted"
        token.expires_at = None if token.expires_at and token.expires_at <= now else token.expires_at
        if not token_sites.is_valid_at(token, site_id):
            token.sites = [*(token.sites or ()), site_id]
        if is_new_pin:
            db.scalars(select(Holding).filter_by(kind=kind, key=token.key, until=None)).one().made_token = True
        tokens.review_sessions(db, {token.key}, now)
    db.execute(delete(SeenTag).filter_by(site_id=site_id, key=id_tag.lower()))
    return Given(id_tag=id_tag, **{kind: owner_id})


def _owner(
    db: Db, site_id: str, to: Recipient, now: datetime, caller: Caller
) -> tuple[holdings.Kind, str, list[str] | None]:
    """With the sites that a new token of theirs holds at."""
    if to.vehicle is not None:
        if db.scalar(select(Vehicle.id).filter_by(id=to.vehicle, site_id=site_id)) is None:
            raise NotFoundError("this site has no vehicle with that id", "vehicle")
        return "vehicle", to.vehicle, [site_id]
    if to.driver is None:
        driver_id = drivers.new_id()
        drivers.put(db, driver_id, DriverBody(name=to.name, department=to.department, sites=[site_id]), now, caller)
        return "driver", driver_id, [site_id]
    driver = drivers.get(db, to.driver, caller)
    if driver.sites is not None and site_id not in driver.sites:
        raise ConflictError("this driver is not known at this site; add it to their sites first", "driver")
    return "driver", driver.id, driver.sites
