"""Parses a column of times in the usual spellings, and resolves local ones where the clocks change."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from dateutil import parser

from app.core.errors import InvalidError
from app.files.table import Table

DateOrder = Literal["day-first", "month-first"]

_NUMERIC = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[T ,]+(.*))?")
_CLOCK = re.compile(
    r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d)(?:[.,]\d+)?)? ?([AaPp]\.?[Mm]\.?)?"
    r" ?\(?([A-Z]{1,4}|(?:UTC|GMT)?[-+]\d\d?:?\d{0,2})?\)?"
)
_OFFSET_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "WEST": 1,
    "BST": 1,
    "CET": 1,
    "CEST": 2,
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_ZONES_IN_TITLES = {
    "cet": "Europe/Brussels",
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "utc": "UTC",
    "gmt": "UTC",
}
_LONGEST_CELL = 100
_SERIAL_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001


def zone_in_title(title: str) -> ZoneInfo | None:
    if offset := re.search(r"(?:utc|gmt) ?([-+])0?(\d{1,2})(?::?00)?(?![\d:])", title.lower()):
        # These zones' names have the sign the other way round.
        return ZoneInfo(f"Etc/GMT{'-' if offset[1] == '+' else '+'}{min(int(offset[2]), 12)}")
    words = re.findall("[a-z]+", title.lower())
    return next((ZoneInfo(zone) for word, zone in _ZONES_IN_TITLES.items() if word in words), None)


def read_times(table: Table, columns: Sequence[Sequence[str]], order: DateOrder | None) -> list[list[datetime | None]]:
    """Columns of one table, which share a date order. A time with no offset stays naive; an unreadable one is None."""
    order = order or _date_order(table, columns)
    return [[_parse(cell, order) for cell in cells] for cells in columns]


def _date_order(table: Table, columns: Sequence[Sequence[str]]) -> DateOrder:
    shown: dict[DateOrder, tuple[int, str]] = {}
    doubtful: dict[tuple[int, int, int], tuple[int, str]] = {}
    for cells in columns:
        for index, cell in enumerate(cells):
            match = _NUMERIC.fullmatch(cell) if len(cell) <= _LONGEST_CELL else None
            if match is None or len(match[1]) > 2:
                continue
            first, second = int(match[1]), int(match[3])
            if min(first, second) > 12 or not (first and second):
                continue
            if first > 12 or second > 12:
                shown.setdefault("day-first" if first > 12 else "month-first", (index, cell))
            elif match[2] != ".":
                doubtful.setdefault((first, second, _year(match[4])), (index, cell))
    if len(shown) == 2:
        examples = " and ".join(f"{cell!r} in {table.where(index)}" for index, cell in shown.values())
        raise InvalidError(f"the dates mix day-first and month-first: {examples}")
    unclear = [example for (first, second, _), example in doubtful.items() if first != second]
    if shown or not unclear:
        return next(iter(shown), "day-first")
    # Several rows a day, on days that follow one another in one reading, settle it too.
    if len(doubtful) > 1 and len(columns[0]) >= 4 * len(doubtful) and all(year for _, _, year in doubtful):
        readings: dict[DateOrder, list[date]] = {
            "day-first": [date(year, second, first) for first, second, year in doubtful],
            "month-first": [date(year, first, second) for first, second, year in doubtful],
        }
        for order, days in readings.items():
            if (max(days) - min(days)).days < len(days):
                return order
    index, cell = unclear[0]
    raise InvalidError(
        f"{table.where(index)}: {cell!r} could be day-first or month-first; set date_order to one of them"
    )


def _year(digits: str) -> int:
    return int(digits) + (2000 if len(digits) == 2 else 0)


def _parse(cell: str, order: DateOrder) -> datetime | None:
    try:
        time = _spelled(cell, order) if len(cell) <= _LONGEST_CELL else None
    except (ValueError, OverflowError, OSError, KeyError):
        return None
    return time if time and 1990 <= time.year < 2200 else None


def _spelled(cell: str, order: DateOrder) -> datetime | None:
    if cell[4:5] == "-" and "24:00" not in cell:
        try:
            time = datetime.fromisoformat(cell)
        except ValueError:
            pass
        else:
            # Spreadsheets keep times as fractions of a day, and give 09:59:59.999 for 10:00.
            return (time + timedelta(milliseconds=500)).replace(microsecond=0) if time.microsecond else time
    if match := _NUMERIC.fullmatch(cell):
        first, second = int(match[1]), int(match[3])
        if len(match[1]) == 4:
            day = datetime(first, second, int(match[4]))  # noqa: DTZ001
        else:
            day = datetime(_year(match[4]), *((second, first) if order == "day-first" else (first, second)))  # noqa: DTZ001
        return _at_clock(day, match[5]) if match[5] else day
    if re.fullmatch(r"\d+([.,]\d+)?(e0)?", cell):
        number = float(cell.replace(",", "."))
        if 30_000 < number < 110_000:
            return _SERIAL_ZERO + timedelta(seconds=round(number * 86_400))
        if len(cell) in (8, 12) and cell.startswith("20"):
            return datetime.strptime(cell.ljust(12, "0"), "%Y%m%d%H%M")  # noqa: DTZ007
        return datetime.fromtimestamp(round(number / (1000 if number > 1e11 else 1)), UTC)
    if len(cell) < 60 and (re.search("[A-Za-z]{3}", cell) or re.match(r"\d{8}T", cell)):
        offsets = {name: hours * 3600 for name, hours in _OFFSET_HOURS.items()}
        # dateutil fills in what is missing from its default, so two defaults show whether the date is whole.
        one, other = (
            parser.parse(cell, default=datetime(*day), dayfirst=not cell[:4].isdigit(), tzinfos=offsets)  # noqa: DTZ001
            for day in ((1901, 1, 1), (1904, 3, 3))
        )
        return one if one == other else None
    return None


def _at_clock(day: datetime, text: str) -> datetime | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour, minute, second = int(match[1]), int(match[2]), int(match[3] or 0)
    if minute > 59 or second > 59 or hour > (12 if match[4] else 23 + (not minute and not second)):
        return None
    if match[4]:
        hour = hour % 12 + (12 if match[4][0] in "Pp" else 0)
    time = day + timedelta(hours=hour, minutes=minute, seconds=second)
    return time.replace(tzinfo=_offset(match[5])) if match[5] else time


def _offset(text: str) -> tzinfo:
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", text):
        return timezone(timedelta(hours=int(match[2]), minutes=int(match[3] or 0)) * (-1 if match[1] == "-" else 1))
    return timezone(timedelta(hours=_OFFSET_HOURS[text]))


def instants(time: datetime, zone: ZoneInfo) -> list[datetime]:
    """What a time can mean, in UTC: nothing in the hour that spring skips, and two things in the one autumn repeats."""
    if time.tzinfo is not None:
        return [time.astimezone(UTC)]
    first, second = (time.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    return [first] if first == second else [first, second] if first < second else []


def instant_after(time: datetime, zone: ZoneInfo, after: datetime | None = None) -> datetime:
    """The first meaning of a time that is later than another. A skipped time is read as on a clock not yet changed."""
    meanings = instants(time, zone) or [time.replace(tzinfo=zone).astimezone(UTC)]
    return next((each for each in meanings if after is None or each > after), meanings[-1])
