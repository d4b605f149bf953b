"""Closes a site's statements up to a time. What they hold is stored, and is what they show from then on."""

from dataclasses import fields
from datetime import datetime
from itertools import islice

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import select

from app.core.errors import ConflictError, InvalidError
from app.core.values import Body
from app.operations.statements import periods
from app.operations.statements.books import Books
from app.operations.statements.parts import Detail, Part
from app.operations.statements.periods import Edge
from app.records.access import tokens
from app.records.sites.lookup import get_site
from app.records.tariffs.costs import site_tariff
from app.store.db import Db, insert_many
from app.store.models import Closing, Entry
from app.store.paging import Page, Paging, page

_ROWS_AT_ONCE = 1000
_FIELDS = [each.name for each in fields(Part)]


class ClosingBody(Body):
    to: Edge
    """Exclusive. Everything before it is closed, for good."""


class ClosingView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: int
    to: datetime = Field(validation_alias="until")
    closed_at: datetime
    closed_by: str


def close(db: Db, site_id: str, body: ClosingBody, by: str, now: datetime) -> ClosingView:
    """Closing up to the same time again changes nothing."""
    site = get_site(db, site_id)
    if (until := periods.instant(body.to, site)) > now:
        raise InvalidError("a period can be closed only once it is over", "to")
    periods.lock(db, site_id)
    # Or a driver who is being erased could be stored again under their name.
    tokens.lock(db)
    books = Books(db, site, now)
    if books.closing and until == books.closed_until:
        return ClosingView.model_validate(books.closing)
    if until < books.closed_until:
        raise ConflictError(f"statements are closed until {books.closed_until:%Y-%m-%dT%H:%M:%SZ} already", "to")
    if not books.tariffs:
        raise ConflictError("set the site's driver tariff first; a price of 0 charges nothing")

    parts = books.read(books.closed_until, until, Detail())
    while some := list(islice(parts, _ROWS_AT_ONCE)):
        rows = [{"site_id": site_id} | {name: getattr(part, name) for name in _FIELDS} for part in some]
        db.connection().execute(*insert_many(Entry, rows))
    if books.closing:
        books.closing.booked = None
    tariff = site_tariff(site)
    closing = Closing(
        site_id=site_id,
        until=until,
        closed_at=now,
        closed_by=by,
        currency=tariff.currency if tariff else None,
        booked={"periods": [each.model_dump(mode="json") for each in books.booked.values()]},
    )
    db.add(closing)
    db.flush()
    return ClosingView.model_validate(closing)


def list_all(db: Db, site_id: str, paging: Paging) -> Page[ClosingView]:
    query = select(Closing).filter_by(site_id=get_site(db, site_id).id)
    return page(db, query, Closing.id, paging, ClosingView.model_validate, newest_first=True)
