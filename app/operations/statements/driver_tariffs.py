"""What a site charges its drivers. A session is charged by the tariff that was in force as it began."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Self

from pydantic import BaseModel, Field, model_validator
from sqlalchemy import and_, or_, select

from app.core.errors import ConflictError, NotFoundError
from app.core.values import Amount, Body
from app.operations.statements import periods
from app.operations.statements.parts import ZERO
from app.operations.statements.periods import Edge
from app.records.sites.lookup import get_site
from app.records.tariffs.tariff import Money
from app.store.db import Db
from app.store.models import DriverTariff, Session

APPLIES = and_(
    DriverTariff.site_id == Session.site_id,
    or_(DriverTariff.since.is_(None), DriverTariff.since <= Session.created_at),
    or_(DriverTariff.until.is_(None), DriverTariff.until > Session.created_at),
)
"""Joins a session to its tariff."""


class DriverTariffBody(Body):
    price_per_kwh: Annotated[Money, Field(ge=0)] | None = None
    at_cost: bool = False
    """Each session's own energy cost, and a share of the demand charge in proportion to its energy."""
    start: Edge | None = Field(None, alias="from")
    """Now unless given. It replaces what was set for later. A site's first also covers all earlier sessions."""

    @model_validator(mode="after")
    def _is_one(self) -> Self:
        if self.at_cost == (self.price_per_kwh is not None):
            raise ValueError("give either price_per_kwh or at_cost: true")
        return self


class Terms(BaseModel):
    price_per_kwh: Amount | None
    at_cost: bool
    start: datetime | None = Field(serialization_alias="from", description="Null for a site's first.")


class DriverTariffView(Terms):
    """The one in force now."""

    history: list[Terms] = Field(description="All of them, oldest first, with any that are still to come.")


def put(db: Db, site_id: str, body: DriverTariffBody, now: datetime) -> DriverTariffView:
    site = get_site(db, site_id)
    periods.lock(db, site_id)
    start = periods.instant(body.start, site) if body.start else now
    if body.start and (closing := periods.last_closing(db, site_id)) and start < closing.until:
        raise ConflictError(f"statements are closed until {closing.until:%Y-%m-%dT%H:%M:%SZ}", "from")
    kept = []
    for each in load(db, site_id):
        if each.since is None or each.since < start:
            kept.append(each)
        else:
            db.delete(each)
    if kept and kept[-1].price_per_kwh == body.price_per_kwh:
        kept[-1].until = None
    else:
        if kept:
            kept[-1].until = start
        db.add(DriverTariff(site_id=site_id, price_per_kwh=body.price_per_kwh, since=start if kept else None))
    return read(db, site_id, now)


def read(db: Db, site_id: str, now: datetime) -> DriverTariffView:
    tariffs = load(db, get_site(db, site_id).id)
    if not tariffs:
        raise NotFoundError(f"site {site_id!r} has no driver tariff")
    return DriverTariffView(**dict(_terms(_in_force(tariffs, now))), history=[_terms(each) for each in tariffs])


def load(db: Db, site_id: str) -> Sequence[DriverTariff]:
    return db.scalars(select(DriverTariff).filter_by(site_id=site_id).order_by(DriverTariff.id)).all()


def price_at(tariffs: Sequence[DriverTariff], time: datetime) -> Decimal | None:
    """None is at cost. With no tariff, nothing is charged."""
    return _in_force(tariffs, time).price_per_kwh if tariffs else ZERO


def _in_force(tariffs: Sequence[DriverTariff], time: datetime) -> DriverTariff:
    return next(each for each in tariffs if each.until is None or each.until > time)


def _terms(tariff: DriverTariff) -> Terms:
    return Terms(price_per_kwh=tariff.price_per_kwh, at_cost=tariff.price_per_kwh is None, start=tariff.since)
