"""Reads parts from the database: from sessions where statements are open, and from entries where they are closed."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Any

from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Numeric,
    Select,
    SQLColumnExpression,
    and_,
    case,
    cast,
    func,
    literal,
    null,
    select,
    true,
)

from app.core.slices import sliced
from app.operations.statements import driver_tariffs
from app.operations.statements.parts import COUNTS, QUANTITIES, Detail, Part
from app.records.fleet import owners
from app.store.db import Db, among
from app.store.models import Driver, DriverTariff, Entry, Session, Vehicle

_ACCOUNT = ("driver", "department", "vehicle", "price_per_kwh", "currency")
_ROWS_AT_ONCE = 2000
# A session's record gives its energy to a tenth of a Wh.
_KWH_STEP = literal(Decimal("0.0001"), Numeric)


def of_sessions(
    db: Db, which: Iterable[ColumnElement[bool]], start: datetime, end: datetime, detail: Detail | None
) -> list[Part]:
    """In the order that they ended, with no money but `exact_cost`. No part reaches across `start` or `end`."""
    owner = {"driver": owners.DRIVER, "department": owners.DEPARTMENT, "vehicle": owners.VEHICLE}
    is_within = and_(Session.ended_at >= start, Session.ended_at < end)
    columns: Select[*tuple[Any, ...]] = select(
        *(column.label(name) for name, column in owner.items()),
        case((DriverTariff.id.is_(None), 0), else_=DriverTariff.price_per_kwh).label("price_per_kwh"),
        case((Session.ended_at < start, 0), (Session.ended_at < end, 1), else_=2).label("side"),
        (case((is_within & _wants(detail, owner), Session.id)) if detail else cast(null(), BigInteger)).label("alone"),
        *(Session.id, Session.currency, Session.charger_id, Session.started_at, Session.ended_at, Session.cost),
        cast(Session.energy_wh * 10, BigInteger).label("steps"),
        cast(Session.exported_wh * 10, BigInteger).label("exported_steps"),
        (Session.energy_quality == "doubtful").label("is_doubtful"),
        Session.energy_notes,
    )
    each = owners.joined(columns).outerjoin(DriverTariff, driver_tariffs.APPLIES).where(*which).subquery().c
    is_alone = each.alone.is_not(None)
    query = select(
        *(each[name] for name in _ACCOUNT),
        func.min(each.ended_at).label("booked_at"),
        func.min(each.ended_at).label("ended_at"),
        func.min(each.id).label("session"),
        func.min(each.charger_id).filter(is_alone).label("charger"),
        func.min(each.started_at).label("started_at"),
        func.min(func.nullif(func.array_to_string(each.energy_notes, " "), "")).filter(is_alone).label("notes"),
        func.count().label("sessions"),
        func.count().filter(each.is_doubtful).label("doubtful_sessions"),
        func.count().filter(each.cost.is_(None)).label("unpriced_sessions"),
        (func.sum(each.steps) * _KWH_STEP).label("energy_kwh"),
        (func.sum(each.exported_steps) * _KWH_STEP).label("exported_kwh"),
        (func.coalesce(func.sum(each.steps).filter(each.is_doubtful), 0) * _KWH_STEP).label("doubtful_kwh"),
        func.coalesce(func.sum(each.cost), 0).label("exact_cost"),
    ).group_by(*(each[name] for name in _ACCOUNT), each.side, each.alone)
    return _named(db, _read(db, query.order_by("booked_at", "session")))


def of_entries(db: Db, which: Iterable[ColumnElement[bool]], detail: Detail | None) -> list[Part]:
    """In the order that they were booked."""
    owner = {"driver": Entry.driver, "department": Entry.department, "vehicle": Entry.vehicle}
    alone = case((_wants(detail, owner), Entry.id)) if detail else cast(null(), BigInteger)
    each = select(Entry, alone.label("alone")).where(*which).subquery().c
    same = [each[name] for name in (*_ACCOUNT, "driver_name", "vehicle_name", "is_carried")]
    own = ("session", "charger", "started_at", "ended_at", "notes")
    query = select(
        *same,
        func.max(each.booked_at).label("booked_at"),
        *(func.min(each[name]).filter(each.alone.is_not(None)).label(name) for name in own),
        *(func.sum(each[name]).label(name) for name in (*COUNTS, *QUANTITIES)),
    ).group_by(*same, each.alone)
    return _read(db, query.order_by("booked_at", func.min(each.id)))


def _wants(detail: Detail, owner: dict[str, Any]) -> ColumnElement[bool]:
    if detail.by is None:
        return true()
    column: SQLColumnExpression[str] = owner[detail.by]
    return column.is_(None) if detail.owner is None else column == detail.owner


def _read(db: Db, query: Select[*tuple[Any, ...]]) -> list[Part]:
    found = db.execute(query.execution_options(yield_per=_ROWS_AT_ONCE))
    names = list(found.keys())
    return [Part(**dict(zip(names, row, strict=True))) for row in sliced(found)]


def _named(db: Db, parts: list[Part]) -> list[Part]:
    def names(model: type[Driver | Vehicle], ids: Sequence[str | None]) -> dict[str | None, str | None]:
        wanted = set(filter(None, ids))
        found = db.execute(select(model.id, model.name).where(among(model.id, wanted))) if wanted else ()
        return {row.id: row.name for row in found}

    drivers = names(Driver, [part.driver for part in parts])
    vehicles = names(Vehicle, [part.vehicle for part in parts])
    for part in parts:
        part.driver_name, part.vehicle_name = drivers.get(part.driver), vehicles.get(part.vehicle)
    return parts
