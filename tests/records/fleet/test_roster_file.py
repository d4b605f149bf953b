import io
from datetime import UTC, date, datetime, time

import openpyxl
import pytest

from app.core.errors import ConflictError, InvalidError
from app.files.spreadsheet import as_csv
from app.files.weekdays import read_time_of_day, read_weekdays
from app.records.access.keys import ADMIN
from app.records.fleet import roster_import, vehicles
from app.records.fleet.roster_file import RosterOptions, read_roster
from app.records.fleet.vehicles import VehicleBody
from app.store.db import Db
from tests.records.fleet.yard import add_site

NOW = datetime(2027, 1, 1, tzinfo=UTC)
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
CLEAN = """vehicle,name,id_tags,battery_kwh,days,departure,target_soc_percent
v1,Van 1,T1;00:1A:2B:3C:4D:5E,62.5,mon-fri,06:30,80
v1,,,,sat,14:00,50
"""
MEANT = {
    "name": "Van 1",
    "id_tags": ["T1", "00:1A:2B:3C:4D:5E"],
    "battery_kwh": 62.5,
    "departures": [
        {"days": WEEKDAYS, "at": "06:30", "target_soc_percent": 80},
        {"days": ["sat"], "at": "14:00", "target_soc_percent": 50},
    ],
}


def table(data):
    return read_roster(data.encode() if isinstance(data, str) else data, RosterOptions())


def workbook(*rows):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        "Roster\n\nVan;Name;RFID;MAC address;Battery (kWh);Days;Leaves at;Target %\n"
        "v1;Van 1;T1;00:1A:2B:3C:4D:5E;62,5;Mo\u2013Fr;6.30;80%\nv1;Van 1;T1;;62,5 kWh;Saturdays;2 pm;50 %\n",
        "Vehicle ID,Vehicle name,Tags,Battery Wh,Weekdays,Departure time,Need\n"
        'v1,Van  1,"T1, 00:1A:2B:3C:4D:5E",62500,weekdays,0630,80%\nv1,,,,Sat,14:00:00,50%\n',
        "vehicle,name,tag,battery,target,Monday,Tues,Wed,Thurs,Fri,Sat,Sun\n"
        "v1,Van 1,T1,62.5,80,6:30,6:30,6:30,6:30,6:30,off,-\nv1,,00:1A:2B:3C:4D:5E,,50,,,,,,14:00,\n",
        "vehicle,name,tag,battery,target,departure,Mon,Tue,Wed,Thu,Fri,Sat,Sun\n"
        "v1,Van 1,T1|00:1A:2B:3C:4D:5E,62.5,80,6:30 AM,x,x,x,x,x,,\nv1,,,,50,14h,no,no,no,no,no,yes,no\n",
        CLEAN.replace("battery_kwh", "battery")
        .replace("percent\n", "percent\n,,,Wh,,,%\n")
        .replace("62.5", "\uff162500")
        + "Total,,,62500,,,\n",
        workbook(
            CLEAN.splitlines()[0].split(","),
            ["v1", "Van 1", "T1\n00:1A:2B:3C:4D:5E", 62.5, "Monday to Friday", time(6, 30), 0.8],
            ["v1", None, None, None, "Sat", 14 / 24, 0.5],
        ),
    ],
    ids=["clean", "utf-16", "european", "other titles", "a column a day", "marks", "units and a total", "xlsx"],
)
def test_a_roster_reads_the_same_however_it_was_written(data):
    assert {name: each.fields for name, each in table(data).vehicles.items()} == {"v1": MEANT}


@pytest.mark.parametrize(
    ("cell", "days"),
    [("Fri-Mon", [0, 4, 5, 6]), ("mon wed, Fri.", [0, 2, 4]), ("Sat & Sun", [5, 6]), ("every day", [*range(7)])]
    + [(unclear, None) for unclear in ("M-F", "t", "1-5", "mon-", "someday", "weekdays except fri")],
)
def test_days_are_read_or_refused(cell, days):
    assert read_weekdays(cell) == days


@pytest.mark.parametrize(
    ("cell", "at"),
    [("12:15 am", "00:15"), ("12 PM", "12:00"), ("630", "06:30"), ("6.3e0", "06:30"), ("0.25e0", "06:00")]
    + [(unclear, None) for unclear in ("6.5", "6:60", "13 pm", "24:01", "early", "06:30+01:00")],
)
def test_times_are_read_or_refused(cell, at):
    assert read_time_of_day(cell) == at


@pytest.fixture
def db(migrated):
    with Db(migrated) as db:
        add_site(db, "depot")
        add_site(db, "other")
        yield db


def put(db, data, site="depot"):
    return roster_import.put(db, site, table(data), NOW, ADMIN)


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ("v1,T1,someday,06:30,40", "row 2: 'someday' names no days"),
        ("v1,T1,mon,early,40", "row 2: 'early' is not a time of day"),
        ("v1,T1,mon,,40", "row 2: it has no time of departure"),
        ("v1,T1,mon,06:30,lots", "row 2: 'lots' in 'energy' cannot be read"),
        ("v1,T1,mon,06:30,-4", "row 2, vehicle 'v1': departures.0..energy_kwh"),
        ("v1,T1,mon,06:30,80%", "row 2, vehicle 'v1': target_soc_percent needs battery_kwh"),
        ("v1,T1,mon,06:30,40\n,T2,mon,06:30,40", "row 3 names no vehicle"),
        ("v1,1.23457E+13,mon,06:30,40", "row 2: a spreadsheet has rounded the tag"),
        ("v1,T1,mon,06:30,40\nv1,T1,mon,06:30,45", "leaves twice on mon"),
        ("v1,T1,mon,06:30,40\nv2,t1,mon,06:30,40", "given to both 'v1' and 'v2'"),
    ],
)
def test_a_bad_row_is_named(db, rows, why):
    with pytest.raises(InvalidError, match=why):
        put(db, f"vehicle,tag,days,departure,energy\n{rows}\n")


def test_a_vehicle_changes_only_in_the_columns_that_the_table_has(db):
    assert put(db, CLEAN).added == 1
    before = vehicles.read(db, "v1", ADMIN).model_dump()
    done = put(db, "vehicle,max kW,colour\nv1,11,red\nv2,,blue\n")
    assert (done.added, done.updated) == (1, 1)
    assert [word in " ".join(done.notes) for word in ("colour", "'v2', have no tag", "'v2', have no departure")] == [
        True
    ] * 3
    put(db, "vehicle,date,departure\nv1,25.12.2027,\n")
    holiday = VehicleBody(site="depot", exceptions=[{"date": date(2027, 12, 25)}]).model_dump()["exceptions"]
    assert vehicles.read(db, "v1", ADMIN).model_dump() == before | {"max_kw": 11, "exceptions": holiday}


def test_one_sites_roster_does_not_take_anothers_vehicle(db):
    put(db, CLEAN)
    with pytest.raises(ConflictError, match="row 2: another site has a vehicle 'v1'"):
        put(db, "vehicle\nv1\n", "other")


def test_an_export_reads_back_as_it_was(db):
    exceptions = [
        {"date": "2027-05-01", "until": "2027-05-03"},
        {"date": "2027-06-02", "at": "04:00", "energy_kwh": 0.5},
    ]
    whole = MEANT | {"name": "=1+1, Zoë", "id_tags": ["a;b", "-"], "exceptions": exceptions, "never_pause": False}
    whole |= {"max_kw": 7.125, "max_amps": 16, "min_amps": 8, "priority": 3, "arrival_soc_percent": 1}
    for name, body in {"@van": whole, "bare": {}}.items():
        vehicles.put(db, name, VehicleBody(site="depot", **body), NOW, ADMIN)
    before = vehicles.of_site(db, "depot")
    exported = as_csv(roster_import.as_rows(before))
    assert "'=1+1" in exported
    for each in before:
        vehicles.delete(db, each.id, NOW, ADMIN)
    db.flush()
    put(db, exported)
    assert vehicles.of_site(db, "depot") == before
