"""Writes CSV for spreadsheets, in which text can never become a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal

# A spreadsheet that splits on another delimiter than ours starts a new cell in the middle of a text, quoted or not.
_CELL_START, _FORMULA = r"^|(?<=[;,|\t\r\n])", r"""[\s"']*[-=+@\uff0d\uff1d\uff0b\uff20]"""
_RISKY = re.compile(rf"(?:{_CELL_START})(?={_FORMULA})|^(?=[\t\r])")
_GUARD = re.compile(rf"(?:{_CELL_START})'(?={_FORMULA})")


def guarded(text: str) -> str:
    return _RISKY.sub("'", text)


def unguarded(text: str) -> str:
    return _GUARD.sub("", text)


def as_csv(rows: Iterable[Sequence[object]]) -> str:
    out = io.StringIO()
    csv.writer(out).writerows([_cell(value) for value in row] for row in rows)
    return out.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, datetime):
        return value.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, list):
        return guarded(" ".join(map(str, value)))
    if isinstance(value, Decimal):
        return f"{value:f}"
    return value if value is None or isinstance(value, int | float) else guarded(str(value))
