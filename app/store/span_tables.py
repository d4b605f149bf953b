"""Reads and writes the tables in which each value holds for a span of time: prices and forecasts."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import ARRAY, DateTime, Numeric, cast, delete, func, insert, literal, select

from app.core.slices import sliced
from app.core.span import Span
from app.store.db import Db
from app.store.models import GenerationForecast, LoadForecast, Price

Table = type[Price] | type[LoadForecast] | type[GenerationForecast]
Owner = Mapping[str, str]
"""The key columns that say whose series it is."""

_ROWS_AT_ONCE = 1000


def spans(
    db: Db, table: Table, owner: Owner, start: datetime | None, end: datetime | None, limit: int | None = None
) -> list[Span]:
    query = select(table.starts_at, table.ends_at, table.value).filter_by(**owner).order_by(table.starts_at)
    if start is not None:
        query = query.where(table.ends_at > start)
    if end is not None:
        query = query.where(table.starts_at < end)
    return [Span(*row) for row in db.execute(query.limit(limit))]


def read(db: Db, table: Table, owner: Owner, start: datetime, end: datetime) -> list[tuple[float, float, float]]:
    """In the form that `Steps.spans` takes."""
    return [
        (span.start.timestamp(), span.end.timestamp(), float(span.value))
        for span in spans(db, table, owner, start, end)
    ]


def merge(db: Db, table: Table, owner: Owner, new: Sequence[Span]) -> None:
    """Replace the times that the new spans cover, and keep the rest. They must be in order."""
    old = spans(db, table, owner, new[0].start, new[-1].end)
    if old:
        db.execute(delete(table).filter_by(**owner).where(table.starts_at.between(old[0].start, old[-1].start)))
    rows = [*new, *_uncovered(old, new)]
    times = ARRAY(DateTime(timezone=True))
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        some = rows[first : first + _ROWS_AT_ONCE]
        columns = (
            *map(literal, owner.values()),
            func.unnest(cast([row.start for row in some], times)),
            func.unnest(cast([row.end for row in some], times)),
            func.unnest(cast([row.value for row in some], ARRAY(Numeric))),
        )
        db.execute(insert(table).from_select([*owner, table.starts_at, table.ends_at, table.value], select(*columns)))


def clear(db: Db, table: Table, owner: Owner) -> None:
    db.execute(delete(table).filter_by(**owner))


def _uncovered(old: Sequence[Span], new: Sequence[Span]) -> list[Span]:
    kept, index = [], 0
    for span in sliced(old):
        start = span.start
        while index < len(new) and new[index].start < span.end:
            if new[index].start > start:
                kept.append(Span(start, new[index].start, span.value))
            start = max(start, new[index].end)
            if new[index].end > span.end:
                break
            index += 1
        if start < span.end:
            kept.append(Span(start, span.end, span.value))
    return kept
