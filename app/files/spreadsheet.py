"""Writes CSV for spreadsheets, in which text can never become a formula."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from decimal import Decimal

# A spreadsheet that splits on another delimiter than ours starts a new cell in the middle of a text, quoted or not.
_DELIMITERS = ";,|\t\r\n"
# It is matched only from the first of the spaces and quotes before it, so that a long run of them is read once.
_FORMULA = re.compile(r"""(?<![\s"'])[\s"']*[-=+@\uff0d\uff1d\uff0b\uff20]""")


def guarded(text: str) -> str:
    safe = _at_cell_starts(text, lambda character: f"'{character}")
    return f"'{safe}" if safe.startswith(("\t", "\r")) else safe


def unguarded(text: str) -> str:
    return _at_cell_starts(text, lambda character: "" if character == "'" else character)


def _at_cell_starts(text: str, change: Callable[[str], str]) -> str:
    """Changes the first character of each cell that would be read as a formula."""

    def changed(formula: re.Match[str]) -> str:
        return "".join(
            change(text[at]) if at == 0 or text[at - 1] in _DELIMITERS else text[at] for at in range(*formula.span())
        )

    return _FORMULA.sub(changed, text)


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
