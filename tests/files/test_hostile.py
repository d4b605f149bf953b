"""Files whose cost could far outgrow their size. Where a parser went back over its input, each would take hours."""

import io
import json
import zipfile
from decimal import Decimal
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from app.core.errors import InvalidError, TooLargeError
from app.core.values import check_zone
from app.files import spreadsheet, table
from app.files.series import PRICE, SeriesOptions, read_series
from app.files.sessions import SessionOptions, read_sessions
from app.files.text import decode, parse_json

PRICES = "start,price_per_kwh\n2030-01-05T17:00Z,0.25\n"


def prices(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return [span.value for span in read_series(data, PRICE, SeriesOptions(**options), "UTC").spans]


def test_a_fence_that_never_closes_is_left_as_it_is():
    text = "```" + "\n" * 2_000_000 + "a"
    assert decode(text.encode()) == text


def test_bytes_that_are_not_utf8_are_read_as_windows_1252_among_those_that_are():
    assert decode("é".encode() + b"\x80\xe9\x81") == "é€é\x81"


@pytest.mark.parametrize("encoding", ["punycode", "IDNA", "unicode_escape", "zlib", "a\0"])
def test_a_codec_that_is_not_for_files_is_refused(encoding):
    with pytest.raises(InvalidError, match="encoding: the file cannot be read as"):
        prices(PRICES, encoding=encoding)


def test_a_title_that_can_be_split_in_millions_of_ways_is_passed_over():
    titles = ",".join(f"start{'datetime' * 24}{number}" for number in range(200))
    data = f"arrival,departure,kwh,{titles}\n2030-01-05 08:00,2030-01-05 17:00,12\n".encode()
    assert [each.energy_kwh for each in read_sessions(data, SessionOptions(ZoneInfo("UTC"))).visits] == [12]


def test_long_runs_of_accents_are_passed_over():
    accents = "a" + "\u0301" * 60_000 + "\u0316" * 60_000
    rows = "".join(f"2030-01-05T{hour:02}:00Z,1,{accents}\n" for hour in range(24))
    assert prices(f"start,price_per_kwh,{accents}\n{rows}") == [Decimal(1)] * 24


def test_a_date_that_runs_on_is_no_date():
    rows = f'"5/1/2030{" " * 130_000}a\na",1\n' * 50
    with pytest.raises(InvalidError, match="is not a date and time"):
        prices(f"start,price_per_kwh\n{rows}")


def test_a_long_run_of_line_ends_is_guarded_only_before_a_formula():
    run = "\n'" * 500_000
    assert spreadsheet.guarded(f"{run}a") == spreadsheet.unguarded(f"{run}a") == f"{run}a"
    assert spreadsheet.guarded("a\n\n=1") == "a\n'\n'=1"
    assert spreadsheet.unguarded("a\n'\n'=1") == "a\n\n=1"


def test_json_whose_empty_items_stand_for_too_many_cells_is_refused():
    with pytest.raises(TooLargeError, match="more than 16,777,216 cells"):
        prices(json.dumps([dict.fromkeys(map(str, range(500)), 1), *[{}] * 40_000]))


def test_json_may_be_nested_64_deep():
    assert parse_json("[" * 64 + "]" * 64)
    with pytest.raises(InvalidError, match="more than 64 levels"):
        parse_json("[" * 65 + "]" * 65)


def test_a_workbook_that_names_a_row_in_the_billions_is_refused(monkeypatch):
    monkeypatch.setattr(table, "MOST_CELLS", 10_000)
    workbook, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in PRICES.split():
        workbook.active.append(line.split(","))
    workbook.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b'<row r="2"', b'<row r="999999999999"'))
    assert prices(saved.getvalue()) == [Decimal("0.25")]
    with pytest.raises(TooLargeError, match="the workbook is too large"):
        prices(changed.getvalue())


def test_a_zone_with_a_thousand_folders_is_no_zone():
    with pytest.raises(ValueError, match="too long for a time zone"):
        check_zone("a/" * 1000 + "a")
