"""Statements as people read them: a line for each driver, vehicle or department, and one line's sessions."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from operator import attrgetter
from typing import Any, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.errors import InvalidError
from app.core.slices import sliced
from app.core.values import Amount, Name, Text
from app.operations.statements import periods
from app.operations.statements.books import Books
from app.operations.statements.parts import ZERO, By, Detail, Part
from app.operations.statements.periods import Edge
from app.records.access.callers import Caller
from app.records.sites.lookup import get_site
from app.records.tariffs.costs import site_tariff
from app.records.tariffs.tariff import billing_period
from app.store.db import Db
from app.store.models import Closing, Entry, Session, Site
from app.store.paging import Page, Paging, cursor_after, key_of


class StatementFilter(BaseModel):
    site: Name
    start: Edge | None = Field(
        None, alias="from", description="A date at the site, or an instant. The start of the month unless given."
    )
    end: Edge | None = Field(None, alias="to", description="Exclusive. The end of the month of `from` unless given.")
    by: By = "driver"


class LineFilter(StatementFilter, Paging):
    id: Text | None = Field(None, description="The line's. Leave it out for the sessions of nobody.")


class Sums(BaseModel):
    sessions: int
    energy_kwh: Amount
    cost: Amount = Field(description="What it cost the site: `energy_cost` and `demand_cost`.")
    amount: Amount = Field(description="What is charged.")
    energy_cost: Amount
    demand_cost: Amount
    exported_kwh: Amount = Field(description="Given back. A fixed price is charged on the energy less this.")
    carried_amount: Amount = Field(description="The part of `amount` that came too late for a closed period.")
    doubtful_sessions: int
    doubtful_kwh: Amount = Field(description="The energy of the sessions whose meter is in doubt. It is charged.")
    unpriced_sessions: int = Field(description="Some of their energy had no price, so they have no `energy_cost`.")


class _Whose(BaseModel):
    id: str | None = Field(description="Null for the sessions of nobody, and the site's own part of demand charges.")
    name: str | None
    department: str | None = Field(description="By driver: theirs in this period. Several are joined by commas.")


class Line(Sums, _Whose):
    pass


class Statement(BaseModel):
    site: str
    by: By
    start: datetime = Field(serialization_alias="from")
    end: datetime = Field(serialization_alias="to")
    is_closed: bool = Field(description="If so, it will never change.")
    currency: str | None
    items: list[Line]
    total: Sums
    notes: list[str]
    next: None = Field(None, description="All lines come at once.")


class Item(BaseModel):
    session: int | None = Field(description="Null for the site's own part of a demand charge.")
    charger: str | None
    started_at: datetime | None
    ended_at: datetime | None
    driver: str | None
    driver_name: str | None
    department: str | None
    vehicle: str | None
    vehicle_name: str | None
    energy_kwh: Amount
    exported_kwh: Amount
    price_per_kwh: Amount | None = Field(description="Null is at cost.")
    energy_cost: Amount
    demand_cost: Amount
    cost: Amount
    amount: Amount
    currency: str | None
    is_carried: bool = Field(description="It came too late for a closed period. A change shows only the difference.")
    is_doubtful: bool
    is_unpriced: bool
    notes: str | None = Field(description="What was repaired in its energy, and what is in doubt.")

    @classmethod
    def of(cls, part: Part | Entry) -> Self:
        worked_out = {
            "cost": part.energy_cost + part.demand_cost,
            "is_doubtful": part.doubtful_sessions > 0,
            "is_unpriced": part.unpriced_sessions > 0,
        }
        return cls(**{name: getattr(part, name) for name in cls.model_fields.keys() - worked_out} | worked_out)


def read(db: Db, caller: Caller, wanted: StatementFilter, now: datetime) -> Statement:
    site, start, end = _period(db, caller, wanted, now)
    books = Books(db, site, now)
    by_owner: dict[str | None, list[Part]] = defaultdict(list)
    for part in (parts := list(books.read(start, end))):
        by_owner[getattr(part, wanted.by)].append(part)
    lines = [_line(wanted.by, owner, its_parts) for owner, its_parts in sliced(by_owner.items())]
    is_closed = end <= books.closed_until
    currencies = {part.currency.upper() for part in parts if part.currency} or _usual_currency(db, site, end)
    notes = [] if is_closed else list(_while_open(db, site, books, start, end, now))
    if len(currencies) > 1:
        notes.append(f"Its sessions are in {' and '.join(sorted(currencies))}, and nothing was converted.")
    return Statement(
        site=site.id,
        by=wanted.by,
        start=start,
        end=end,
        is_closed=is_closed,
        currency=min(currencies) if len(currencies) == 1 else None,
        items=sorted(lines, key=lambda line: (line.id is None, (line.name or "").casefold(), line.id)),
        total=Sums(**_sums(parts)),
        notes=notes,
    )


def parts_of_line(db: Db, caller: Caller, wanted: LineFilter, now: datetime) -> list[Part]:
    """One for each session, in the order that they were booked."""
    site, start, end = _period(db, caller, wanted, now)
    parts = Books(db, site, now).read(start, end, Detail(wanted.by, wanted.id))
    return [part for part in parts if getattr(part, wanted.by) == wanted.id]


def page_of(parts: Sequence[Part], paging: Paging) -> Page[Item]:
    first = max(0, key_of(paging.cursor, int)) if paging.cursor else 0
    after = first + paging.limit
    items = [Item.of(part) for part in parts[first:after]]
    return Page(items=items, next=cursor_after(after) if after < len(parts) else None)


def _period(db: Db, caller: Caller, wanted: StatementFilter, now: datetime) -> tuple[Site, datetime, datetime]:
    caller.check_site(wanted.site)
    site = get_site(db, wanted.site)
    start, end = (periods.instant(edge, site) if edge else None for edge in (wanted.start, wanted.end))
    within = start or (end - timedelta(microseconds=1) if end else now)
    month = billing_period("month", ZoneInfo(site.timezone), within)
    start, end = start or month[0], end or month[1]
    if start >= end:
        raise InvalidError("must be after `from`; it is the first date or instant that is left out", "to")
    return site, start, end


def _line(by: By, owner: str | None, parts: Sequence[Part]) -> Line:
    name = {"driver": parts[-1].driver_name, "vehicle": parts[-1].vehicle_name}.get(by)
    departments = dict.fromkeys(part.department for part in parts if part.department and by == "driver")
    return Line(id=owner, name=name or owner, department=", ".join(departments) or None, **_sums(parts))


def _sums(parts: Sequence[Part]) -> dict[str, Any]:
    added = (name for name in Sums.model_fields if name != "carried_amount")
    sums: dict[str, int | Decimal] = {name: sum(map(attrgetter(name), parts)) for name in added}
    return sums | {"carried_amount": sum((part.amount for part in parts if part.is_carried), ZERO)}


def _usual_currency(db: Db, site: Site, end: datetime) -> set[str]:
    closed_in = select(Closing).filter_by(site_id=site.id).where(Closing.until >= end).order_by(Closing.id)
    source = db.scalar(closed_in.limit(1)) or site_tariff(site)
    return {source.currency.upper()} if source and source.currency else set()


def _while_open(db: Db, site: Site, books: Books, start: datetime, end: datetime, now: datetime) -> Iterator[str]:
    if not books.tariffs:
        yield "The site has no driver tariff, so nothing is charged."
    if books.has_running_demand:
        yield "The billing period is not over, so the shares of its demand charge can still change."
    running = select(func.count()).where(Session.site_id == site.id, Session.ended_at.is_(None))
    if start <= now < end and (count := db.scalar(running)):
        which = "One session is" if count == 1 else f"{count} sessions are"
        yield f"{which} still running. A session counts in the period in which it ends."
