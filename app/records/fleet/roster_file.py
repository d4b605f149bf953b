"""Reads a depot's roster from a table. Each row is a vehicle, or one more departure of a vehicle that is above it."""

import json
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any

from pydantic import Field

from app.core.errors import InvalidError, TooLargeError
from app.core.values import Body, Name, Text
from app.files import units
from app.files.numbers import DecimalMark, read_amounts
from app.files.spreadsheet import unguarded
from app.files.table import Column, Table, Wanted, read_table
from app.files.text import is_in_a_code_page, parse_json
from app.files.times import DateOrder, read_times
from app.files.weekdays import read_time_of_day, read_weekdays
from app.records.access.token_file import read_tag
from app.records.tariffs.tariff import DAYS

MOST_ROWS = 20_000

_OF_VEHICLE = r"(vehicle|van|bus|truck|car|fleet|unit)"
_FULL_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_COLUMNS: dict[str, tuple[str, ...]] = {
    "vehicle": (
        rf"{_OF_VEHICLE}(_?(id|no|number))?",
        r"id",
        r"reg(istration)?(_(no|number))?|((licen[cs]e|number)_?)?plate",
        rf"({_OF_VEHICLE}_)?name",
    ),
    "name": (rf"({_OF_VEHICLE}_)?name",),
    "id_tags": (r"id_?(tag|token)s?", r"(rfid|tag|token|card|badge)s?(_?(id|uid|number|no|tag|card)s?)?|uid"),
    "mac": (r"mac(_?address)?|autocharge(_?(id|mac))?|evcc_?id",),
    "battery_kwh": (r"(battery(_(size|capacity))?|capacity)(_?k?wh)?",),
    "arrival_soc_percent": (r"arrival_soc(_percent)?",),
    "max_kw": (r"max(imum)?(_(ac|charging|charge))?_(k?w|power(_k?w)?)",),
    "max_amps": (r"max(imum)?_(a|amps|current(_a)?)",),
    "min_amps": (r"min(imum)?_(a|amps|current(_a)?)",),
    "priority": (r"priority",),
    "never_pause": (r"never_pause",),
    "days": (r"(week_?)?days?|days?_of_(the_)?week",),
    "date": (r"(departure_|exception_)?date",),
    "until": (r"until",),
    "at": (r"(departure|departs?|leaves?|leaving|ready)(_(at|by|time))?", r"at|time|out"),
    "back_at": (r"(back|returns?|arrival|arrives)(_(at|by|time))?",),
    "energy_kwh": (r"(energy|need|needs)(_(needed|required))?(_?[km]?wh)?|kwh(_needed)?",),
    "target_soc_percent": (r"target(_(soc|charge))?(_(percent|pct))?|(departure_)?soc(_percent)?|percent",),
    **{str(day): (rf"{day}s?|{name[:4]}s?|{name}",) for day, name in zip(DAYS, _FULL_DAYS, strict=True)},
}
_KWH, _KW = partial(units.factor, units=units.ENERGY_KWH), partial(units.factor, units=units.POWER_KW)
_OF_THE_VEHICLE = ("name", "battery_kwh", "arrival_soc_percent", "max_kw", "max_amps", "min_amps", "priority")
_OF_A_TRIP = ("energy_kwh", "target_soc_percent")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal):?", re.IGNORECASE)
_NOTHING = ("", "-", "\u2013", "\u2014", "n/a", "none", "null")


class RosterOptions(Body):
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: Name | None = None
    vehicle_column: Text | None = Field(None, description="The title of the column of vehicles, if not recognised.")
    move_tags: bool = Field(False, description="Take tags from vehicles that are not in the table.")


@dataclass
class Listed:
    """What the table says of one vehicle, not yet checked."""

    place: str
    fields: dict[str, Any] = field(default_factory=dict)
    """Of a `VehicleBody`. There is one for each column that the table has, even if its cells are empty."""


@dataclass(frozen=True)
class RosterTable:
    vehicles: dict[str, Listed]
    notes: list[str]


def read_roster(data: bytes, options: RosterOptions) -> RosterTable:
    wanted = {name: Wanted(patterns, name, "", required=False) for name, patterns in _COLUMNS.items()}
    wanted["vehicle"] = Wanted(_COLUMNS["vehicle"], "vehicle", "vehicle_column", chosen=options.vehicle_column)
    table = _vehicles_alone(read_table(data, wanted, options.encoding, of_numbers=False))
    if len(table.numbers) > MOST_ROWS:
        raise TooLargeError(f"the table has more than {MOST_ROWS:,} rows; split it")
    vehicles: dict[str, Listed] = {}
    for row, cells in enumerate(_rows(table, options)):
        where = table.where(row)
        if not cells["vehicle"]:
            raise InvalidError(f"{where} names no vehicle")
        try:
            _add(vehicles.setdefault(cells["vehicle"], Listed(where)).fields, cells)
        except InvalidError as error:
            raise InvalidError(f"{where}: {error}") from None
    notes = list(table.notes)
    if options.encoding is None and is_in_a_code_page(data):
        notes.append("the file is not Unicode, and was read as Windows-1252; if names look wrong, set encoding")
    if table.other_titles:
        notes.append(f"these columns were not read: {', '.join(table.other_titles[:20])}")
    return RosterTable(vehicles, notes)


def _vehicles_alone(table: Table) -> Table:
    """Without a row of units under its header, or totals at its foot. Digits of any width become plain ones."""
    ids, notes = table.columns["vehicle"].cells, list(table.notes)
    has_units = not ids[0] and not any(re.search(r"\d", column.cells[0]) for column in table.columns.values())
    end = len(ids)
    while end > 1 and _TOTAL.fullmatch(ids[end - 1]):
        notes.append(f"{table.where(end := end - 1)} is a summary, and was left out")
    kept, columns = slice(int(has_units and end > 1), end), {}
    for name, column in table.columns.items():
        is_text = name in ("vehicle", "name", "id_tags", "mac")
        cells = [cell if is_text else unicodedata.normalize("NFKC", cell[:200]) for cell in column.cells[kept]]
        columns[name] = Column(f"{column.title} {column.cells[0]}".strip() if kept.start else column.title, cells)
    return replace(table, columns=columns, numbers=table.numbers[kept], notes=notes)


def _rows(table: Table, options: RosterOptions) -> Iterator[dict[str, Any]]:
    """With numbers and dates parsed, and None for an empty cell."""
    columns: dict[str, list[Any]] = {}
    for name, column in table.columns.items():
        cells = [None if cell.lower() in _NOTHING else unguarded(cell) for cell in column.cells]
        values: list[Any] = cells
        if name in ("date", "until"):
            values = [each and each.date() for each in read_times(table, [column.cells], options.date_order)[0]]
        elif name in (*_OF_THE_VEHICLE[1:], *_OF_A_TRIP):
            values = _numbers(table, name, options.decimal)
        elif name in ("vehicle", "name"):
            values = [cell and re.sub(r"^(\d+)\.0e0$", r"\1", " ".join(cell.split())) for cell in cells]
        for row, (cell, value) in enumerate(zip(cells, values, strict=True)):
            if cell is not None and value is None:
                raise InvalidError(f"{table.where(row)}: {cell[:40]!r} in {column.title!r} cannot be read")
        columns[name] = values
    for row in range(len(table.numbers)):
        cells_of_row = {name: values[row] for name, values in columns.items()}
        if "energy_kwh" in columns and table.columns["energy_kwh"].cells[row].endswith("%"):
            cells_of_row |= {"energy_kwh": None, "target_soc_percent": cells_of_row["energy_kwh"]}
        yield cells_of_row


def _numbers(table: Table, name: str, mark: DecimalMark | None) -> list[float | None]:
    def factor_of(text: str) -> Decimal | None:
        if text == "%" and (name.endswith("percent") or name == "energy_kwh"):
            return Decimal(1)
        if name.endswith("amps"):
            return Decimal(1) if text.lower() in ("a", "amps") else None
        return _KWH(text) if name.endswith("kwh") else _KW(text) if name.endswith("kw") else None

    remedy = "put the unit in its title"
    amounts = read_amounts(table, name, factor_of, mark, unit=None, doubtful_above=2000, remedy=remedy)
    # A spreadsheet shows 0.8 as 80%. No vehicle is to leave with 1%, and none comes back with 100.
    highest = max(filter(None, amounts), default=0)
    is_a_part = highest <= 1 if name == "target_soc_percent" else name == "arrival_soc_percent" and highest < 1
    is_a_part = is_a_part and not any("%" in cell for cell in table.columns[name].cells)
    return [None if each is None else float(each * (100 if is_a_part else 1)) for each in amounts]


def _add(fields: dict[str, Any], cells: dict[str, Any]) -> None:
    for name in (*_OF_THE_VEHICLE, "never_pause"):
        if name in cells:
            before, value = fields.get(name), cells[name]
            if None not in (before, value) and before != value:
                raise InvalidError(f"its {name} is not the same as in an earlier row")
            fields[name] = before if value is None else value
    for name in ("id_tags", "mac"):
        if name in cells:
            fields["id_tags"] = list(dict.fromkeys([*fields.get("id_tags", ()), *_tags(cells[name] or "")]))

    by_day: dict[str, str | None] = {day: cells[day] for day in DAYS if day in cells}
    # A table of nothing but dated exceptions leaves the weekly departures alone.
    if ("at" in cells or by_day) and not cells.get("date"):
        fields.setdefault("departures", [])
    if "date" in cells:
        fields.setdefault("exceptions", [])
    for trip in _trips(cells, by_day):
        listed = fields["exceptions" if "date" in trip else "departures"]
        if trip not in listed[-400:]:
            listed.append(trip)


def _trips(cells: dict[str, Any], by_day: dict[str, str | None]) -> Iterator[dict[str, Any]]:
    trip = {name: cells[name] for name in _OF_A_TRIP if cells.get(name) is not None}
    trip |= {name: _time(cells[name]) for name in ("at", "back_at") if cells.get(name) and not _is_off(cells[name])}
    marked = {day: cell for day, cell in by_day.items() if cell and not _is_off(cell)}
    if isinstance(cells.get("date"), date):
        yield {name: cells[name] for name in ("date", "until") if cells.get(name)} | (trip if "at" in trip else {})
    elif by_day:
        # A day's cell has its time, or a mark that stands for the time in the column of departures.
        times: dict[str, list[str]] = {}
        for day, cell in marked.items():
            is_a_mark = "at" in trip and cell.lower() in ("x", "y", "yes", "true", "1", "1.0e0", "\u2713")
            times.setdefault(trip["at"] if is_a_mark else _time(cell), []).append(day)
        yield from (trip | {"days": days, "at": at} for at, days in times.items())
    elif "at" in trip:
        days = read_weekdays(cells.get("days") or "daily")
        if days is None:
            raise InvalidError(f"{cells['days'][:40]!r} names no days; write them as Mon-Fri, or Sat, Sun")
        yield trip | {"days": [DAYS[day] for day in days]}
    elif trip or cells.get("days"):
        raise InvalidError("it has no time of departure; give one in a column called departure")


def _is_off(cell: str) -> bool:
    return cell.lower() in ("off", "no", "n", "false", "0", "0.0e0")


def _time(cell: str) -> str:
    if (at := read_time_of_day(cell)) is None:
        raise InvalidError(f"{cell[:40]!r} is not a time of day; write it as 06:30")
    return at


def _tags(cell: str) -> list[str]:
    """A tag may have a space in it, as the bytes of a card's number often do."""
    listed = parse_json(cell) if cell.startswith('["') or cell == "[]" else re.split(r"[,;|\n]", cell)
    return [read_tag(str(each).strip()) for each in listed if str(each).strip()]


def tags_cell(id_tags: list[str]) -> str:
    """As `read_roster` reads it back."""
    is_simple = all(re.fullmatch(r"\w[\w :.-]+", each) and each.lower() not in _NOTHING for each in id_tags)
    return "; ".join(id_tags) if is_simple else json.dumps(id_tags, ensure_ascii=False)
