"""Reads CSV, xlsx or JSON as rows of text under recognised column names."""

import csv
import io
import json
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, time
from itertools import islice
from typing import Literal

from app.core.errors import InvalidError, TooLargeError
from app.files.text import check_size, decode, parse_json

MOST_ROWS = 500_000
MOST_COLUMNS = 500
MOST_CELLS = 2**24
"""Of JSON or a workbook, the empty ones included. A few bytes of either can stand for many."""

_MOST_UNPACKED_BYTES = 256 * 2**20
_HEADER_WITHIN_ROWS = 40
_MOST_SHEETS, _ROWS_OF_A_SHEET = 100, 2**20
# Normalising a run of accents takes time that grows with the square of its length.
_LONGEST_TITLE, _LONGEST_NORMALISED = 200, 400
_SUMMARY_ROW = re.compile(r"(grand )?(total|totals|sum|summe|average|mean|gesamt|totaal)\b", re.IGNORECASE)

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Wanted:
    """A column to look for: its normalised name must match a pattern, and earlier patterns win."""

    patterns: Sequence[str]
    example: str
    option: str
    """What the user sets to name it outright."""
    required: bool = True
    chosen: str | None = None


@dataclass(frozen=True)
class Column:
    title: str
    """With the unit row beneath it, if there is one."""
    cells: list[str]


@dataclass(frozen=True)
class Table:
    columns: dict[str, Column]
    numbers: list[int]
    """Of each row, as an editor shows it."""
    row_word: str
    delimiter: str | None
    notes: list[str]
    other_titles: list[str]

    def where(self, index: int) -> str:
        return f"{self.row_word} {self.numbers[index]}"


def normalise(title: str) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", title[:_LONGEST_TITLE])
    name = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", spaced).casefold()).strip("_")
    return re.sub(r"(?<![^_])([km])_(wh?)(?![^_])", r"\1\2", name)


def read_table(
    data: bytes, wanted: Mapping[str, Wanted], encoding: str | None = None, *, of_numbers: bool = True
) -> Table:
    """A table `of_numbers` may have a row of units under its header, and totals at its foot."""
    check_size(len(data))
    readings: Iterable[tuple[Iterable[Row], str | None]]
    row_word = "row"
    if data.startswith(b"PK\x03\x04"):
        readings = ((rows, None) for rows in _sheets(data))
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidError("this is an old or protected Excel file; save it as xlsx or CSV")
    elif re.match(r"\s*(\{|\[\s*[\[{\]\d-])", text := decode(data, encoding)):
        readings, row_word = [(_json_rows(parse_json(text)), None)], "item"
    else:
        readings = ((_csv_rows(text, delimiter), delimiter) for delimiter in ",;\t|")

    closest: tuple[int, int, list[str], dict[str, int]] = (-1, 0, [], {})
    for reading, delimiter in readings:
        rows = _cleaned(reading, "NFKC" if of_numbers else "NFC")
        for _, titles in islice(rows, _HEADER_WITHIN_ROWS):
            found = _recognise(titles, wanted)
            if all(name in found for name, column in wanted.items() if column.required):
                _check_unambiguous(titles, found, wanted)
                return _table(titles, found, rows, row_word, delimiter, of_numbers)
            if (len(found), len(titles)) > closest[:2]:
                closest = (len(found), len(titles), titles, found)
    _, _, titles, found = closest
    missing = next(column for name, column in wanted.items() if column.required and name not in found)
    shown = ", ".join(repr(title[:40]) for title in titles[:12] if title) or "an empty header"
    if missing.chosen:
        raise InvalidError(f"no column is called {missing.chosen!r} among {shown}", missing.option)
    raise InvalidError(f"found no column like {missing.example!r} among {shown}; rename one, or set {missing.option}")


def _recognise(titles: Sequence[str], wanted: Mapping[str, Wanted]) -> dict[str, int]:
    names = [normalise(title) for title in titles]
    found: dict[str, int] = {}
    for key, column in sorted(wanted.items(), key=lambda item: item[1].chosen is None):
        for pattern in [re.escape(normalise(column.chosen))] if column.chosen else column.patterns:
            matches = [at for at, name in enumerate(names) if at not in found.values() and re.fullmatch(pattern, name)]
            if matches:
                found[key] = matches[0]
                if len(matches) > 1:
                    found[f"{key} again"] = matches[1]
                break
    return found


def _check_unambiguous(titles: Sequence[str], found: dict[str, int], wanted: Mapping[str, Wanted]) -> None:
    if again := next((key for key in found if key.endswith(" again")), None):
        key = again.removesuffix(" again")
        remedy = f"set {wanted[key].option}" if wanted[key].option else "rename one"
        raise InvalidError(f"either {titles[found[key]]!r} or {titles[found[again]]!r} could be the {key}; {remedy}")


def _table(
    titles: list[str],
    found: dict[str, int],
    rows: Iterator[Row],
    row_word: str,
    delimiter: str | None,
    of_numbers: bool,
) -> Table:
    body, notes = list(islice(rows, MOST_ROWS + 1)), []
    if len(body) > MOST_ROWS:
        raise TooLargeError(f"the table has more than {MOST_ROWS:,} rows; split it")
    # A header repeats where exports have been joined end to end.
    body = [row for row in body if row[1] != titles]
    if of_numbers and len(body) > 1 and not any(character.isdigit() for cell in body[0][1] for character in cell):
        units = body.pop(0)[1]
        titles = [f"{title} {units[at]}".strip() if at < len(units) else title for at, title in enumerate(titles)]
    while of_numbers and body and _SUMMARY_ROW.match(next(cell for cell in body[-1][1] if cell)):
        notes.append(f"{row_word} {body.pop()[0]} is a summary, and was left out")
    if not body:
        raise InvalidError("the table has a header but no rows")
    for number, cells in body:
        if delimiter and any(cells[len(titles) :]):
            what = "a decimal comma" if of_numbers else "a comma in a text"
            hint = f"; {what} needs quotes, or semicolons between the fields" if delimiter == "," else ""
            raise InvalidError(f"row {number} has {len(cells)} fields, and the header has {len(titles)}{hint}")
    columns = {
        key: Column(titles[at][: 2 * _LONGEST_TITLE], [cells[at] if at < len(cells) else "" for _, cells in body])
        for key, at in found.items()
    }
    others = [title[:_LONGEST_TITLE] for at, title in enumerate(titles) if title and at not in found.values()]
    return Table(columns, [number for number, _ in body], row_word, delimiter, notes, others)


def _cleaned(rows: Iterable[Row], form: Literal["NFC", "NFKC"]) -> Iterator[Row]:
    for number, cells in rows:
        if len(cells) > MOST_COLUMNS and any(cells[MOST_COLUMNS:]):
            raise TooLargeError(f"row {number} has more than {MOST_COLUMNS} columns")
        clean = [
            (cell if cell.isascii() else _normalised(cell, form)).strip("\0 \t\r\n") for cell in cells[:MOST_COLUMNS]
        ]
        if any(clean):
            yield number, clean


def _normalised(cell: str, form: Literal["NFC", "NFKC"]) -> str:
    bare = cell.strip()
    return unicodedata.normalize(form, bare).strip() if len(bare) <= _LONGEST_NORMALISED else bare


def _csv_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        raise InvalidError(
            f"row {reader.line_num} cannot be read as CSV ({error}); look for an unclosed quote above it"
        ) from None


def _json_rows(document: object) -> list[Row]:
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list)]
        document = lists[0] if len(lists) == 1 else None
    if not isinstance(document, list) or not document:
        raise InvalidError("the JSON must be a list of objects, one for each row, and must not be empty")
    for number, item in enumerate(document, 1):
        if not isinstance(item, dict):
            raise InvalidError(f"item {number} is not an object")
    titles = list(dict.fromkeys(key for item in document for key in item))
    if len(titles) > MOST_COLUMNS:
        raise TooLargeError(f"the items have more than {MOST_COLUMNS} different fields")
    if len(titles) * len(document) > MOST_CELLS:
        raise TooLargeError(f"the table has more than {MOST_CELLS:,} cells; split it")
    return [(0, titles), *((at, [_text(item.get(key)) for key in titles]) for at, item in enumerate(document, 1))]


def _sheets(data: bytes) -> Iterator[Iterator[Row]]:
    import openpyxl  # Slow to import, and seldom needed.

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MOST_UNPACKED_BYTES:
            raise TooLargeError(f"the workbook unpacks to more than {_MOST_UNPACKED_BYTES // 2**20} MiB; split it")
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except TooLargeError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InvalidError(f"this is not a readable xlsx workbook: {error}") from None
    budget = _Budget()
    for sheet in workbook.worksheets[:_MOST_SHEETS]:
        # Some writers record a wrong extent, which would cut the table short.
        sheet.reset_dimensions()
        yield map(budget.count, _sheet_rows(sheet.iter_rows(values_only=True)))


class _Budget:
    """A workbook can name a row in the billions, or repeat one long text in every cell."""

    def __init__(self) -> None:
        self._cells = self._characters = 0

    def count(self, row: Row) -> Row:
        number, cells = row
        self._cells, self._characters = self._cells + len(cells) + 1, self._characters + sum(map(len, cells))
        if number > _ROWS_OF_A_SHEET or self._cells > MOST_CELLS or self._characters > _MOST_UNPACKED_BYTES:
            raise TooLargeError(f"the workbook is too large to read by row {number:,}; save the table alone as CSV")
        return row


def _sheet_rows(rows: Iterable[Sequence[object]]) -> Iterator[Row]:
    try:
        for number, cells in enumerate(rows, 1):
            yield number, [_text(cell) for cell in cells]
    except Exception as error:
        raise InvalidError(f"the workbook is damaged: {error}") from None


def _text(value: object) -> str:
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        # The exponent marks the point as a decimal one, whatever the other cells look like.
        return repr(value) if "e" in repr(value) else f"{value!r}e0"
    return "" if value is None else str(value)
