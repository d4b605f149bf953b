"""Reads a file of tokens."""

import json
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, time, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from pydantic import Field, TypeAdapter, ValidationError

from app.core.errors import InvalidError, TooLargeError, UserError, describe
from app.core.values import Body, Name, Text, Zone
from app.files.spreadsheet import unguarded
from app.files.table import Table, Wanted, read_table
from app.files.text import is_in_a_code_page, parse_json
from app.files.times import DateOrder, instant_after, read_times, zone_in_title
from app.records.access.tokens import Kind, TokenBody

MOST_TOKENS = 100_000

_COLUMNS = {
    "group": (r"group(_?(id|tag|name))?|(ocpp_)?parent(_?id)?(_?tag)?",),
    "id_tag": (r"(ocpp_)?id_?(tag|token)", r"(rfid|tag|token|card|badge)(_?(id|uid|number|no))?|uid"),
    "status": (r"status|state",),
    "blocked": (r"(is_)?blocked",),
    "expires_at": (r"(expires|expiry|expiration|valid_(until|to|through))(_?(at|on|date|time|utc|local))*",),
    "name": (r"name", r"(driver|user|holder|owner)(_name)?", r"note|description"),
    "kind": (r"kind",),
    "priority": (r"priority",),
    "never_pause": (r"never_pause",),
    "sites": (r"sites|site(_?(ids?|names?))?",),
}
_STATUSES = {"active": "accepted", "valid": "accepted", "enabled": "accepted", "disabled": "blocked"}
_KINDS = {kind.lower(): kind for kind in get_args(Kind)} | {"pin": "KeyCode"}
_ROUNDED = re.compile(r"\d[.,]\d+[Ee]\+\d+|\de\+\d+")
_SIMPLE_NAME = re.compile(r"\w[\w.-]*")
_NAME, _FLAG = TypeAdapter[str](Name), TypeAdapter(bool)


class TokenOptions(Body):
    timezone: Zone = "UTC"
    """For expiry times with no offset."""
    date_order: DateOrder | None = None
    encoding: Name | None = None
    tag_column: Text | None = Field(None, description="The title of the column of tags, if it is not recognised.")


@dataclass(frozen=True)
class Tokens:
    bodies: dict[str, TokenBody]
    fields: list[str]
    """Those that the file has a column for."""
    notes: list[str]
    places: dict[str, str] = field(default_factory=dict)
    """The row of each, by its tag."""


def read_tokens(data: bytes, options: TokenOptions, sites: Collection[str] = ()) -> Tokens:
    """The names of the `sites` tell one that has a space or a comma in it from a list. No error repeats a tag."""
    wanted = {name: Wanted(patterns, name, "", required=False) for name, patterns in _COLUMNS.items()}
    wanted["id_tag"] = Wanted(_COLUMNS["id_tag"], "id_tag", "tag_column", chosen=options.tag_column)
    table = read_table(data, wanted, options.encoding, of_numbers=False)
    if len(table.numbers) > MOST_TOKENS:
        raise TooLargeError(f"the table has more than {MOST_TOKENS:,} tokens; split it")
    expiries = _expiries(table, options)
    found: dict[str, tuple[int, str, TokenBody]] = {}
    for row in range(len(table.numbers)):
        id_tag, body = _token(table, row, expiries[row], sites)
        first, _, before = found.setdefault(id_tag.lower(), (row, id_tag, body))
        if before != body:
            raise InvalidError(f"{table.where(first)} and {table.where(row)} say different things of one tag")
    notes = list(table.notes)
    if options.encoding is None and is_in_a_code_page(data):
        notes.append("the file is not Unicode, and was read as Windows-1252; if names look wrong, set encoding")
    if repeats := len(table.numbers) - len(found):
        notes.append(f"{repeats} row(s) repeat an earlier one")
    if table.other_titles:
        notes.append(f"these columns were not read: {', '.join(table.other_titles[:20])}")
    fields = {"status" if name == "blocked" else name for name in table.columns} - {"id_tag"}
    places = {id_tag: table.where(row) for row, id_tag, _ in found.values()}
    return Tokens({id_tag: body for _, id_tag, body in found.values()}, sorted(fields), notes, places)


def read_tag(cell: str) -> str:
    if _ROUNDED.fullmatch(cell):
        raise InvalidError("a spreadsheet has rounded the tag; format the column as text")
    # A whole number that was stored as a fraction.
    return re.sub(r"^(\d+)\.0e0$", r"\1", cell)


def sites_cell(sites: Sequence[str] | None) -> str | None:
    """As `read_tokens` reads it back. An empty cell is every site, so a token with none has `[]`."""
    if sites is None:
        return None
    is_simple = sites and all(_SIMPLE_NAME.fullmatch(name) for name in sites)
    return "; ".join(sites) if is_simple else json.dumps(sites, ensure_ascii=False)


def _sites(cell: str, known: Collection[str]) -> object:
    if cell in known:
        return [cell]
    if cell.startswith("["):
        with suppress(UserError):
            return parse_json(cell)
    parts = [part.strip() for part in re.split(r"[,;|\n]", cell) if part.strip()]
    is_several = [part not in known and all(word in known for word in part.split()) for part in parts]
    return [name for part, split in zip(parts, is_several, strict=True) for name in (part.split() if split else [part])]


def _token(table: Table, row: int, expires_at: datetime | None, sites: Collection[str]) -> tuple[str, TokenBody]:
    cells = {name: unguarded(column.cells[row]) for name, column in table.columns.items()}
    if "name" in cells:
        cells["name"] = " ".join(cells["name"].split())
    id_tag, blocked = cells.pop("id_tag"), cells.pop("blocked", "")
    if not id_tag:
        raise InvalidError(f"{table.where(row)} has no tag")
    try:
        id_tag = read_tag(id_tag)
    except InvalidError as error:
        raise InvalidError(f"{table.where(row)}: {error}") from None
    status = cells.get("status", "").lower() or "accepted"
    fields: dict[str, object] = {name: cell for name, cell in cells.items() if cell}
    fields |= {"status": _STATUSES.get(status, status), "expires_at": expires_at}
    if kind := cells.get("kind"):
        fields["kind"] = _KINDS.get(kind.lower(), kind)
    if listed := cells.get("sites"):
        fields["sites"] = _sites(listed, sites)
    if priority := cells.get("priority"):
        fields["priority"] = priority.removesuffix("e0")
    reading = "blocked"
    try:
        if blocked and _FLAG.validate_python(blocked):
            fields["status"] = "blocked"
        reading = "id_tag"
        return _NAME.validate_python(id_tag), TokenBody.model_validate(fields)
    except ValidationError as error:
        name, message = describe(error.errors())[0]
        raise InvalidError(f"{table.where(row)}, {name or reading}: {message}") from None


def _expiries(table: Table, options: TokenOptions) -> list[datetime | None]:
    column = table.columns.get("expires_at")
    if column is None:
        return [None] * len(table.numbers)
    zone, expiries = zone_in_title(column.title) or ZoneInfo(options.timezone), list[datetime | None]()
    for row, when in enumerate(read_times(table, [column.cells], options.date_order)[0]):
        if when is None and column.cells[row].lower() not in ("", "never", "null", "none", "-"):
            raise InvalidError(f"{table.where(row)}: {column.cells[row][:40]!r} is not a date")
        # A spreadsheet keeps a plain date as that day's midnight, so the two cannot be told apart.
        if when is not None and when.tzinfo is None and when.time() == time():
            when += timedelta(1)
        expiries.append(when and instant_after(when, zone))
    return expiries
