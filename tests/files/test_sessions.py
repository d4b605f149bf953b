from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from app.core.errors import InvalidError
from app.core.visit import Visit
from app.files.sessions import SessionOptions, read_sessions
from tests.harness import data_file

ZONE = ZoneInfo("Europe/Oslo")
CLEAN = "arrival,departure,energy_kwh,max_kw,user\n2030-01-25 08:00,2030-01-25 16:30,12.5,11,Åse\n"


def read(data, **options):
    return read_sessions(data.encode() if isinstance(data, str) else data, SessionOptions(ZONE, **options))


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (CLEAN, {}),
        (CLEAN.replace(",", ";").replace(".", ",").encode("cp1252"), {}),
        (
            "Export\n\nUser ID\tPlug-in time\tPlug-out time\tEnergy (Wh)\tPmax (W)\n"
            "Åse\t25.01.2030 08:00\t25.01.2030 16:30\t12500\t11000".encode("utf-16"),
            {},
        ),
        (
            "connectionTime,disconnectTime,kWhDelivered,userID\n2030-01-25T07:00Z,2030-01-25T15:30Z,12.5,Åse",
            {"max_kw": 11},
        ),
        (CLEAN.replace("energy_kwh", "energy").replace("12.5", "12500"), {"energy_unit": "Wh"}),
        (CLEAN.replace("energy_kwh", "Energy (K Wh)").replace("max_kw", "max_k_w"), {}),
        (CLEAN.replace("arrival", "Ankomst"), {"columns": {"arrival": "ankomst"}}),
    ],
)
def test_the_same_session_is_read_from_each_form(data, options):
    assert read(data, **options).visits == [
        Visit(seconds("2030-01-25T07:00Z"), seconds("2030-01-25T15:30Z"), 12.5, 11, "Åse")
    ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("arrival", "Ankomst"), "--column arrival=TITLE"),
        (CLEAN.replace("energy_kwh", "energy").replace("12.5", "12500"), "--energy-unit"),
        (CLEAN.replace("2030-01-25", "01/02/2030"), "date_order"),
        (CLEAN.replace("12.5", "lots"), r"no row can be used: energy_kwh cannot be read \(row 2\)"),
    ],
)
def test_what_cannot_be_read_names_the_cause_and_the_option(data, message):
    with pytest.raises(InvalidError, match=message):
        read(data)


def test_rows_that_are_skipped_are_counted_by_reason():
    rows = [
        "2030-01-25 08:00,NA,5",
        "soon,2030-01-25 09:00,5",
        "2030-01-25 08:00,2030-01-25 07:00,5",
        "2030-01-25 08:00,2030-01-25 09:00,0",
    ]
    assert read(CLEAN + "\n".join(rows)).skipped == {
        "departure is empty": [3],
        "arrival cannot be read": [4],
        "the departure is not after the arrival": [5],
        "no energy was taken": [6],
    }


def test_a_stay_across_the_repeated_hour_keeps_its_order_and_is_pointed_out():
    sessions = read("arrival,departure,energy_kwh\n2030-10-27 02:40,2030-10-27 02:10,1\n")
    assert sessions.visits[0].departure - sessions.visits[0].arrival == 1800
    assert "change of the clocks" in sessions.notes[0]


def test_values_filled_in_for_a_driver_who_typed_nothing_are_not_stated():
    rows = [f"2030-01-25 08:00,2030-01-25 09:00,5,20,2030-01-25 10:00,{claimed}" for claimed in ("True", "False")]
    visits = read(
        "arrival,departure,delivered_energy (kWh),requested_energy (kWh),estimated_departure,claimed\n"
        + "\n".join(rows)
    ).visits
    assert [(each.stated_energy_kwh, each.stated_departure) for each in visits] == [
        (20, seconds("2030-01-25T09:00Z")),
        (None, None),
    ]


@pytest.mark.parametrize(
    ("name", "rows", "first_kwh", "no_departure"),
    [
        ("acn_caltech_2019-09-01_2019-12-31.csv", None, 0.747, 0),
        ("norway_sorensen.csv", 6878, 0.3, 34),
        ("epfl_dc_fast.xlsx", 1878, 9.632, 0),
    ],
)
def test_public_files_are_read_as_they_are(name, rows, first_kwh, no_departure):
    data = data_file(f"sessions/{name}").read_bytes()
    sessions = read(data)
    assert len(sessions.visits) + sum(map(len, sessions.skipped.values())) == (rows or data.count(b"\n") - 1)
    assert sessions.visits[0].energy_kwh == first_kwh
    assert len(sessions.skipped.get("End_plugout is empty", [])) == no_departure
    assert len(sessions.visits) > 0.99 * (rows or 3000)
