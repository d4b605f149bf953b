"""Reads a file of values over time: prices, or a forecast."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

from pydantic import Field

from app.core.errors import InvalidError
from app.core.span import Span
from app.core.values import Body, Zone
from app.files import units
from app.files.numbers import DecimalMark, read_amounts
from app.files.table import Table, Wanted, normalise, read_table
from app.files.times import DateOrder, instant_after, instants, read_times, zone_in_title

_TIME_NAMES = (
    r"mtu(_.*)?",
    r"(.*_)?(start|starts|from|begin)(_.*)?",
    r"time|timestamp|date_?time|time_utc|utc",
    r"(.*_)?(timestamp|date_?time)(_.*)?",
    r"(date|day|datum)(_.*)?",
    r"(.*_)?(time|hour|period|interval)(_.*)?",
)
_END_NAMES = (r"(.*_)?(end|ends|to|until|till)(_.*)?",)
_DATE_NAMES = (r"date|day|datum",)
_CLOCK_ONLY = re.compile(r"\d{1,2}:\d\d(:\d\d)?( ?[AaPp][Mm])?")
_RANGE = re.compile(" [-\u2013] ")
_NOT_PUBLISHED = {"", "-", "n/e", "n/a"}
_LONGEST_IMPLIED = timedelta(days=1)
_HOUR = timedelta(hours=1)


class SeriesOptions(Body):
    timezone: Zone | None = None
    """Of times that have no offset. Unless given: the one that the header names, or else the site's."""
    unit: str | None = Field(None, max_length=40)
    """In place of the header's: `kWh`, `MWh` or `ct/kWh` for prices; `kW`, `W` or `MW` for power."""
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = Field(None, max_length=40)
    time_column: str | None = Field(None, max_length=200)
    value_column: str | None = Field(None, max_length=200)


@dataclass(frozen=True)
class Quantity:
    names: Sequence[str]
    example: str
    factor: Callable[[str], Decimal | None]
    unit_choices: str
    doubtful_above: float
    """With no unit stated, values typically over this are more likely in another unit than in ours."""
    lowest: int


PRICE = Quantity(
    (
        r"price_per_[km]?wh",
        r"(.*_)?(price|prices|preis|prijs|prix|pris|spotprice|marketprice)(_.*)?",
        r"(.*_)?(value|rate|cost|[km]wh)(_.*)?",
    ),
    "price_per_kwh",
    units.price_factor,
    "kWh, MWh or ct/kWh",
    doubtful_above=5,
    lowest=-(10**6),
)
POWER = Quantity(
    (r"(power|load)_[km]?w", r"(.*_)?(power|load|demand|forecast)(_.*)?", r"(.*_)?(value|[km]?w)"),
    "power_kw",
    lambda text: units.factor(text, units.POWER_KW),
    "kW, W or MW",
    doubtful_above=2000,
    lowest=0,
)


@dataclass(frozen=True)
class Series:
    spans: list[Span]
    """In order, and not overlapping."""
    timezone: str
    currency: str | None
    notes: list[str]
    title: str
    """Of the column of values."""


@dataclass(frozen=True)
class _Entry:
    index: int
    start: datetime
    end: datetime | None
    value: Decimal | None


def read_series(data: bytes, quantity: Quantity, options: SeriesOptions, site_zone: str) -> Series:
    wanted = {
        "value": Wanted(quantity.names, quantity.example, "value_column", chosen=options.value_column),
        "end": Wanted(_END_NAMES, "end", "", required=False),
        "time": Wanted(_TIME_NAMES, "start", "time_column", chosen=options.time_column),
        "date": Wanted(_DATE_NAMES, "date", "", required=False),
    }
    table = read_table(data, wanted, options.encoding)
    title = table.columns["time"].title
    # Beside a column of local times, as Renewables.ninja has it, the plain one is in UTC.
    is_utc = normalise(title) == "time" and "local_time" in map(normalise, table.other_titles)
    usual = zone_in_title(title) or ZoneInfo("UTC" if is_utc else site_zone)
    zone = ZoneInfo(options.timezone) if options.timezone else usual
    from_entsoe = normalise(title).startswith("mtu")
    starts, ends = _times(table, options.date_order)
    values = _values(table, quantity, options)

    notes, entries, seen = list(table.notes), [], Counter[datetime]()
    skipped, unpublished = [], []
    newest_first = starts[0].replace(tzinfo=None) > starts[-1].replace(tzinfo=None)
    for index in sorted(range(len(starts)), reverse=newest_first):
        meanings, cell = instants(starts[index], zone), table.columns["value"].cells[index]
        if not meanings:
            skipped.append(index)
            continue
        start = meanings[min(seen[starts[index]], len(meanings) - 1)]
        seen[starts[index]] += 1
        if values[index] is None:
            if not (from_entsoe and cell.lower() in _NOT_PUBLISHED):
                problem = f"{cell!r} is not a number" if cell else "is empty"
                raise InvalidError(f"{table.where(index)}: {table.columns['value'].title} {problem}")
            unpublished.append(index)
        end = _end(starts[index], ends[index], start, zone, repeated=len(meanings) > 1)
        if end is not None and end <= start:
            raise InvalidError(f"{table.where(index)}: the end is not after the start")
        entries.append(_Entry(index, start, end, values[index]))
    for indexes, why in ((skipped, f"in an hour that the clocks of {zone.key} skip"), (unpublished, "with no value")):
        if indexes:
            notes.append(
                f"left out {len(indexes)} {table.row_word}(s) {why}, the first being {table.where(min(indexes))}"
            )
    spans = _spans(table, entries)
    if not spans:
        raise InvalidError("no row has a value")
    return Series(spans, zone.key, units.currency(table.columns["value"].title), notes, table.columns["value"].title)


def _times(table: Table, order: DateOrder | None) -> tuple[list[datetime], list[datetime | None]]:
    """Start and end are two columns or one range. A bare clock time takes its date from a date column or the start."""
    parts = [[*_RANGE.split(cell, maxsplit=1), ""] for cell in table.columns["time"].cells]
    start_cells = [part[0] for part in parts]
    end_cells = table.columns["end"].cells if "end" in table.columns else [part[1] for part in parts]
    if "date" in table.columns:
        dated = zip(table.columns["date"].cells, start_cells, strict=True)
        start_cells = [
            f"{day.partition('T')[0]} {cell}" if _CLOCK_ONLY.fullmatch(cell) else cell for day, cell in dated
        ]
    undated = [bool(_CLOCK_ONLY.fullmatch(cell)) for cell in end_cells]
    end_cells = [f"2000-01-01 {cell}" if bare else cell for cell, bare in zip(end_cells, undated, strict=True)]
    starts, ends = read_times(table, [start_cells, end_cells], order)
    read = []
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if start is None or (end is None and end_cells[index]):
            cell = start_cells[index] if start is None else end_cells[index]
            raise InvalidError(f"{table.where(index)}: {cell[:60]!r} is not a date and time, such as 2030-01-05 17:00")
        if end is not None and undated[index]:
            end = datetime.combine(start.date(), end.time(), start.tzinfo)
            ends[index] = end if end > start else end + timedelta(days=1)
        read.append(start)
    return read, ends


def _values(table: Table, quantity: Quantity, options: SeriesOptions) -> list[Decimal | None]:
    values = read_amounts(
        table,
        "value",
        quantity.factor,
        options.decimal,
        unit=options.unit,
        doubtful_above=quantity.doubtful_above,
        remedy=f"set unit to {quantity.unit_choices}",
    )
    for index, value in enumerate(values):
        if value is not None and not quantity.lowest <= value <= 10**6:
            title = table.columns["value"].title
            raise InvalidError(f"{table.where(index)}: {title} must be from {quantity.lowest:,} to 1,000,000")
    return values


def _end(
    written_start: datetime, written: datetime | None, start: datetime, zone: ZoneInfo, *, repeated: bool
) -> datetime | None:
    if written is None:
        return None
    # "02:45 - 03:00" is a quarter of an hour both times that autumn brings it.
    if repeated and written.tzinfo is None and timedelta(0) < written - written_start <= _HOUR:
        return start + (written - written_start)
    return instant_after(written, zone, start)


def _spans(table: Table, entries: Sequence[_Entry]) -> list[Span]:
    """A row with no end lasts until the next, or across a long gap and at the end, as long as the one before it."""
    ordered: list[_Entry] = []
    for entry in sorted(entries, key=lambda entry: entry.start):
        last = ordered[-1] if ordered else None
        if last and (entry.start, entry.end, entry.value) == (last.start, last.end, last.value):
            continue
        if last and (entry.start == last.start or entry.start < (last.end or last.start)):
            raise InvalidError(f"{table.where(entry.index)} covers the same time as {table.where(last.index)}")
        ordered.append(entry)
    spans, length = [], None
    for entry, following in zip(ordered, [*ordered[1:], None], strict=True):
        gap = following.start - entry.start if following else None
        if gap and (length is None or gap <= max(_LONGEST_IMPLIED, 1.2 * length)):
            length = gap
        if entry.value is not None:
            spans.append(Span(entry.start, entry.end or entry.start + (length or _HOUR), entry.value))
    return spans
