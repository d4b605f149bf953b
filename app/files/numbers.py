"""Parses a column of numbers, with either decimal mark."""

import re
from collections.abc import Callable
from decimal import Decimal
from statistics import median
from typing import Literal

from app.core.errors import InvalidError
from app.files.table import Table
from app.files.units import currency

DecimalMark = Literal["point", "comma"]

_CELL = re.compile(
    r"([-+]?)[€$£¥]? ?([-+]?[\d.,][\d.,' ]{0,40}?)([eE][-+]?\d{1,2})? ?((?:[^\W\d]|[€$£¥%])[^\d]{0,15})?"
)
_FORMS = {
    "point": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}([,' ]\d{3})+)?(\.\d*)?"),
    "comma": re.compile(r"[-+]?(\d+|[1-9]\d{0,2}([.' ]\d{3})+)?(,\d*)?"),
}


def read_amounts(
    table: Table,
    key: str,
    factor_of: Callable[[str], Decimal | None],
    mark: DecimalMark | None,
    *,
    unit: str | None,
    doubtful_above: float,
    remedy: str,
) -> list[Decimal | None]:
    """In our own unit, from the one given, in the title or in the cells. None where a cell is no number.

    With no unit anywhere it is ours, unless the values are typically over `doubtful_above`.
    """
    title = table.columns[key].title
    matches = [_CELL.fullmatch(_sign_first(cell)) for cell in table.columns[key].cells]
    mark = mark or _decimal_mark(table, key, matches)
    numbers = [(_value(match, mark), match[4] or "") if match else (None, "") for match in matches]
    factor, typed = factor_of(unit or title), {word: factor_of(word) for word in {word for _, word in numbers}}
    if unit and factor is None:
        raise InvalidError(f"{unit!r} is not a unit of {title!r}; {remedy}")
    if factor is None and not any(typed.values()):
        typical = median([abs(number) for number, _ in numbers if number is not None] or [Decimal(0)])
        if typical > doubtful_above:
            raise InvalidError(f"{title!r} names no unit, and values around {typical:f} could be in several; {remedy}")
    factor = factor or next((typed[word] for _, word in numbers if typed[word]), None) or Decimal(1)
    known = {word for word in typed if typed[word] or currency(word) or word in "€$£¥"}
    return [
        None if number is None or word not in known else number * (typed[word] or factor) for number, word in numbers
    ]


def _sign_first(cell: str) -> str:
    """Accounts write a negative number in brackets, or with the minus after it."""
    if cell[-1:] in (")", "-") and (match := re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-", cell)):
        return f"-{match[1] or match[2]}"
    return cell.replace("\u2212", "-")


def _value(match: re.Match[str], mark: DecimalMark) -> Decimal | None:
    digits, exponent = match[1] + match[2], match[3] or ""
    if exponent:
        mark = "comma" if "," in digits else "point"
    if not _FORMS[mark].fullmatch(digits) or not any(character.isdigit() for character in digits):
        return None
    return Decimal(re.sub("[,' ]" if mark == "point" else "[.' ]", "", digits).replace(",", ".") + exponent)


def _decimal_mark(table: Table, key: str, matches: list[re.Match[str] | None]) -> DecimalMark:
    shown: dict[DecimalMark, int] = {}
    doubtful = None
    for index, match in enumerate(matches):
        if match is None or match[3] or not ("." in match[2] or "," in match[2]):
            continue
        as_point, as_comma = (_FORMS[mark].fullmatch(match[2]) for mark in ("point", "comma"))
        if as_point and as_comma:
            doubtful = index if doubtful is None else doubtful
        elif as_point or as_comma:
            shown.setdefault("point" if as_point else "comma", index)
    cells, title = table.columns[key].cells, table.columns[key].title
    if len(shown) == 2:
        examples = " and ".join(f"{cells[index]!r} in {table.where(index)}" for index in shown.values())
        raise InvalidError(f"{title!r} mixes decimal marks: {examples}; use one throughout")
    if shown:
        return next(iter(shown))
    if doubtful is None or ("." in cells[doubtful] and table.delimiter != ";"):
        return "point"
    raise InvalidError(
        f"{table.where(doubtful)}: {cells[doubtful]!r} in {title!r} could be a fraction or thousands; "
        "set decimal to point or comma"
    )
