"""Reads a file of tokens."""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from pydantic import Field, TypeAdapter, ValidationError

from app.core.errors import InvalidError, TooLargeError, describe
from app.core.values import Body, Name, Text, Zone
from app.files.spreadsheet import unguarded
from app.files.table import Table, Wanted, read_table
from app.files.text import is_in_a_code_page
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
}
_STATUSES = {"active": "accepted", "valid": "accepted", "enabled": "accepted", "disabled": "blocked"}
_KINDS = {kind.lower(): kind for kind in get_args(Kind)}
_ROUNDED = re.compile(r"\d[.,]\d+[Ee]\+\d+|\de\+\d+")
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


def read_tokens(data: bytes, options: TokenOptions) -> Tokens:
    wanted = {name: Wanted(patterns, name, "", required=False) for name, patterns in _COLUMNS.items()}
    wanted["id_tag"] = Wanted(_COLUMNS["id_tag"], "id_tag", "tag_column", chosen=options.tag_column)
    table = read_table(data, wanted, options.encoding, of_numbers=False)
    if len(table.numbers) > MOST_TOKENS:
        raise TooLargeError(f"the table has more than {MOST_TOKENS:,} tokens; split it")
    expiries = _expiries(table, options)
    found: dict[str, tuple[int, str, TokenBody]] = {}
    for row in range(len(table.numbers)):
        id_tag, body = _token(table, row, expiries[row])
        first, _, before = found.setdefault(id_tag.lower(), (row, id_tag, body))
        if before != body:
            raise InvalidError(f"{table.where(first)} and {table.where(row)} say different things of {id_tag!r}")
    notes = list(table.notes)
    if options.encoding is None and is_in_a_code_page(data):
        notes.append("the file is not Unicode, and was read as Windows-1252; if names look wrong, set encoding")
    if repeats := len(table.numbers) - len(found):
        notes.append(f"{repeats} row(s) repeat an earlier one")
    if table.other_titles:
        notes.append(f"these columns were not read: {', '.join(table.other_titles[:20])}")
    fields = {"status" if name == "blocked" else name for name in table.columns} - {"id_tag"}
    return Tokens({id_tag: body for _, id_tag, body in found.values()}, sorted(fields), notes)


def _token(table: Table, row: int, expires_at: datetime | None) -> tuple[str, TokenBody]:
    cells = {name: unguarded(column.cells[row]) for name, column in table.columns.items()}
    if "name" in cells:
        cells["name"] = " ".join(cells["name"].split())
    id_tag, blocked = cells.pop("id_tag"), cells.pop("blocked", "")
    if not id_tag:
        raise InvalidError(f"{table.where(row)} has no tag")
    if _ROUNDED.fullmatch(id_tag):
        raise InvalidError(
            f"{table.where(row)}: a spreadsheet has rounded the tag to {id_tag}; format the column as text"
        )
    status = cells.get("status", "").lower() or "accepted"
    fields: dict[str, object] = {name: cell for name, cell in cells.items() if cell}
    fields |= {"status": _STATUSES.get(status, status), "expires_at": expires_at}
    if kind := cells.get("kind"):
        fields["kind"] = _KINDS.get(kind.lower(), kind)
    if priority := cells.get("priority"):
        fields["priority"] = priority.removesuffix("e0")
    reading = "blocked"
    try:
        if blocked and _FLAG.validate_python(blocked):
            fields["status"] = "blocked"
        reading = "id_tag"
        # A whole number that was stored as a fraction.
        return _NAME.validate_python(re.sub(r"^(\d+)\.0e0$", r"\1", id_tag)), TokenBody.model_validate(fields)
    except ValidationError as error:
        field, message = describe(error.errors())[0]
        raise InvalidError(f"{table.where(row)}, {field or reading}: {message}") from None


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
