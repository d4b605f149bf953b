import io
import json
from datetime import datetime

import openpyxl
import pytest

from app.core.errors import InvalidError, TooLargeError
from app.files import table, text
from app.files.series import POWER, PRICE, SeriesOptions, read_series

CLEAN = "start,price_per_kwh\n2030-01-25 10:00,0.25\n2030-01-25 11:00,-0.015\n"
EXPECTED = [("01-25 09:00", "10:00", 0.25), ("01-25 10:00", "11:00", -0.015)]


def read(data, quantity=PRICE, **options):
    series = read_series(
        data.encode() if isinstance(data, str) else data, quantity, SeriesOptions(**options), "Europe/Amsterdam"
    )
    return [(f"{span.start:%m-%d %H:%M}", f"{span.end:%H:%M}", float(span.value)) for span in series.spans]


def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About this export"])
    sheet = book.create_sheet()
    for row in (
        ["Prices"],
        [],
        ["Start", "Price (ct/kWh)"],
        *([datetime.fromisoformat(f"2030-01-25 {hour}:00"), price] for hour, price in ((10, 25), (11, -1.5))),
    ):
        sheet.append(row)
    book.save(file)
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": ("Prix d'été\n" + CLEAN).encode("cp1252"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "title and empty rows": "sep=,\nDay-ahead prices\n\n" + CLEAN.replace("5\n2", "5\n\n , \n2") + ",\n",
    "header case and spacing": CLEAN.replace("start,price_per_kwh", " Start Time , PRICE per kWh "),
    "units row and total": "time,price\n,EUR/MWh\n2030-01-25 10:00,250\n2030-01-25 11:00,-15\nTotal,235\n",
    "units in cells": "time,price\n2030-01-25 10:00,25 ct/kWh\n2030-01-25 11:00,-1.5 ct/kWh\n",
    "negative in brackets": CLEAN.replace("-0.015", "(0.015)"),
    "day first": CLEAN.replace("2030-01-25", "25/01/2030"),
    "month first": "start,price\n1/25/30 10:00 AM,.25\n1/25/30 11:00 AM,-.015\n",
    "month names": CLEAN.replace("2030-01-25", "25 Jan 2030"),
    "serial numbers": "start,price\n47508.41666667,0.25\n47508.45833333,-0.015\n",
    "seconds since 1970": "start,price\n1895562000,0.25\n1895565600,-0.015\n",
    "zone in the header": "Time (UTC),price\n2030-01-25 09:00,0.25\n2030-01-25 10:00,-0.015\n",
    "date and clock columns": "Datum;From;To;Preis\n25.01.2030;10:00;11:00;0,25\n25.01.2030;11:00;12:00;-0,015\n",
    "newest first, one twice": "start,price\n2030-01-25 11:00,-0.015\n2030-01-25 10:00,0.25\n2030-01-25 10:00,0.25\n",
    "json": json.dumps(
        {"prices": [{"startsAt": f"2030-01-25T{h}:00:00+01:00", "price": p} for h, p in ((10, 0.25), (11, -0.015))]}
    ),
    "xlsx": workbook(),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_the_same_however_it_was_saved(form):
    assert read(FORMS[form]) == EXPECTED


@pytest.mark.parametrize(
    ("data", "option", "value", "first"),
    [
        ("start,price\n01/02/2030 10:00,0.2\n", "date_order", "month-first", ("01-02 09:00", "10:00", 0.2)),
        ("start;price_per_mwh\n2030-01-25 10:00;1.250\n", "decimal", "comma", ("01-25 09:00", "10:00", 1.25)),
        ("start,price\n2030-01-25 10:00,85\n", "unit", "MWh", ("01-25 09:00", "10:00", 0.085)),
        (
            "start,Price NL,Price BE\n2030-01-25 10:00,0.1,0.2\n",
            "value_column",
            "price be",
            ("01-25 09:00", "10:00", 0.2),
        ),
        ("wann,price\n2030-01-25 10:00,0.1\n", "time_column", "Wann", ("01-25 09:00", "10:00", 0.1)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(data, option, value, first):
    with pytest.raises(InvalidError, match=option):
        read(data)
    assert read(data, **{option: value}) == [first]


def test_days_that_follow_one_another_settle_the_date_order():
    rows = [f"02/0{day}/2030 {hour}:00,0.1" for day in (1, 2) for hour in range(24)]
    assert read("start,price\n" + "\n".join(rows))[-1][0] == "02-02 22:00"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "empty"),
        ("start,price\n", "no rows"),
        ("a,b\n1,2\n", "no column like 'price_per_kwh' among 'a', 'b'"),
        (CLEAN + "soon,0.1\n", "row 4: 'soon' is not a date"),
        (CLEAN + "2030-02-30 10:00,0.1\n", "row 4"),
        (CLEAN + "2030-01-25 12:00,NaN\n", "row 4: .*'NaN' is not a number"),
        (CLEAN + "2030-01-25 12:00,\n", "row 4: .*is empty"),
        (CLEAN + "2030-01-25 12:00,0,25\n", "row 4 has 3 fields"),
        (CLEAN + "2030-01-25 11:00,0.9\n", "row 4 covers the same time as row 3"),
        (CLEAN + '2030-01-25 12:00,"0,9"\n', "mixes decimal marks"),
        ("start,end,price\n2030-01-25 12:00,2030-01-25 11:00,0.1\n", "row 2: the end is not after"),
        ('[{"start": "2030-01-25T10:00Z", "price": 0.1}, {"start": "2030-01-25T11:00Z"}]', "item 2"),
        ("[1, 2]", "item 1 is not an object"),
        (b"PK\x03\x04 not a workbook", "not a readable xlsx"),
    ],
)
def test_a_bad_file_names_the_row_and_the_cause(data, message):
    with pytest.raises(InvalidError, match=message):
        read(data)


@pytest.mark.parametrize("reverse", [False, True])
def test_the_repeated_autumn_hour_is_two_hours(reverse):
    rows = [f"27.10.2030 0{hour}:00 - 27.10.2030 0{hour + 1}:00,{price}" for price, hour in enumerate((1, 2, 2, 3), 1)]
    spans = read("MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "\n".join(rows[::-1] if reverse else rows))
    assert spans == [
        ("10-26 23:00", "00:00", 0.001),
        *((f"10-27 0{at}:00", f"0{at + 1}:00", (at + 2) / 1000) for at in range(3)),
    ]


@pytest.mark.parametrize("price", ["", "0.7"])
def test_the_missing_spring_hour_is_left_out_and_reported(price):
    data = f"start,price\n2030-03-31 01:00,0.1\n2030-03-31 02:00,{price}\n2030-03-31 03:00,0.3\n"
    assert read(data) == [("03-31 00:00", "01:00", 0.1), ("03-31 01:00", "02:00", 0.3)]
    assert "row 3" in read_series(data.encode(), PRICE, SeriesOptions(), "Europe/Amsterdam").notes[0]


def test_prices_that_entsoe_has_not_published_leave_a_gap():
    rows = [f"25.01.2030 1{at}:00 - 25.01.2030 1{at + 1}:00,{price}" for at, price in enumerate(("50", "n/e", "-"))]
    assert read("MTU (CET/CEST),Day-ahead Price [EUR/MWh]\n" + "\n".join(rows)) == [("01-25 09:00", "10:00", 0.05)]


def test_a_load_is_read_in_kw_and_cannot_be_negative():
    assert read("time,Load (MW)\n2030-01-25 10:00,0.02\n", POWER) == [("01-25 09:00", "10:00", 20)]
    with pytest.raises(InvalidError, match="row 2"):
        read("time,power_kw\n2030-01-25 10:00,-3\n", POWER)


def test_a_file_past_the_limits_is_refused(monkeypatch):
    with pytest.raises(TooLargeError, match="32 MiB"):
        read(b" " * (text.MOST_BYTES + 1))
    monkeypatch.setattr(table, "MOST_ROWS", 1)
    with pytest.raises(TooLargeError, match="rows"):
        read(CLEAN)
