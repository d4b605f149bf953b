from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from app.records.fleet.roster import Roster

BERLIN, NEW_YORK, SANTIAGO = map(ZoneInfo, ("Europe/Berlin", "America/New_York", "America/Santiago"))
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]


def utc(text):
    return datetime.fromisoformat(f"{text}Z")


def departures(roster, after, zone, count):
    found = [utc(after)]
    for _ in range(count):
        found.append(roster.next_after(found[-1], zone).at)
    return [f"{each:%m-%d %H:%M}" for each in found[1:]]


@pytest.mark.parametrize(
    ("zone", "at", "after", "in_utc"),
    [
        (BERLIN, "06:30", "2027-03-27T00:00", ["03-27 05:30", "03-28 04:30", "03-29 04:30"]),
        (BERLIN, "06:30", "2027-10-30T00:00", ["10-30 04:30", "10-31 05:30", "11-01 05:30"]),
        # The clock skips 02:30 in spring, and shows it twice in autumn. It leaves once on each day.
        (BERLIN, "02:30", "2027-03-27T00:00", ["03-27 01:30", "03-28 01:30", "03-29 00:30"]),
        (BERLIN, "02:30", "2027-10-30T00:00", ["10-30 00:30", "10-31 00:30", "11-01 01:30"]),
        (NEW_YORK, "06:30", "2027-03-13T00:00", ["03-13 11:30", "03-14 10:30", "03-15 10:30"]),
        (NEW_YORK, "01:30", "2027-11-06T00:00", ["11-06 05:30", "11-07 05:30", "11-08 06:30"]),
        # Here it is midnight that is skipped.
        (SANTIAGO, "00:00", "2024-09-07T00:00", ["09-07 04:00", "09-08 04:00", "09-09 03:00"]),
        (BERLIN, "24:00", "2027-03-27T00:00", ["03-27 23:00", "03-28 22:00", "03-29 22:00"]),
    ],
)
def test_departures_keep_to_the_sites_clock_across_both_changes(zone, at, after, in_utc):
    assert departures(Roster(departures=[{"at": at}]), after, zone, 3) == in_utc


def test_the_weekday_is_the_sites_own():
    monday_early = Roster(departures=[{"days": ["Mon"], "at": "0:30"}])
    assert departures(monday_early, "2027-01-01T00:00", BERLIN, 2) == ["01-03 23:30", "01-10 23:30"]


def test_an_exception_takes_the_place_of_its_days_departures():
    roster = Roster(
        departures=[{"days": WEEKDAYS, "at": "13:00"}, {"days": WEEKDAYS, "at": "07:00"}],
        exceptions=[
            {"date": "2027-01-05", "until": "2027-01-07"},
            {"date": "2027-01-08", "at": "05:00", "energy_kwh": 70},
            {"date": "2027-01-09", "at": "10:00"},
        ],
    )
    expected = ["01-04 06:00", "01-04 12:00", "01-08 04:00", "01-09 09:00", "01-11 06:00"]
    assert departures(roster, "2027-01-02T00:00", BERLIN, 5) == expected
    assert roster.next_after(utc("2027-01-06T00:00"), BERLIN).trip.energy_kwh == 70
    assert roster.last_by(utc("2027-01-08T03:59"), BERLIN).at == utc("2027-01-04T12:00")


def test_a_roster_may_have_no_departure_left():
    once = Roster(exceptions=[{"date": "2027-06-01", "at": "08:00"}])
    assert once.next_after(utc("2027-01-01T00:00"), BERLIN).at == utc("2027-06-01T06:00")
    assert once.next_after(utc("2027-06-01T06:00"), BERLIN) is None
    assert Roster().next_after(utc("2027-01-01T00:00"), BERLIN) is None


def test_a_night_shift_is_back_on_the_next_day():
    roster = Roster(departures=[{"at": "22:00", "back_at": "06:00"}])
    assert roster.next_after(utc("2027-03-27T12:00"), BERLIN).back_at == utc("2027-03-28T04:00")


@pytest.mark.parametrize(
    ("roster", "why"),
    [
        ({"departures": [{"at": "25:00"}]}, "not a time of day"),
        ({"departures": [{"at": "06:30", "energy_kwh": 1, "target_soc_percent": 80}]}, "either energy_kwh or"),
        ({"departures": [{"at": "06:30"}, {"days": ["tue"], "at": "6:30"}]}, "twice on tue at 06:30"),
        ({"exceptions": [{"date": "2027-01-02", "until": "2027-01-01"}]}, "until is before date"),
        ({"exceptions": [{"date": "2027-01-02", "energy_kwh": 5}]}, "the time that it leaves"),
    ],
)
def test_a_roster_that_makes_no_sense_is_refused(roster, why):
    with pytest.raises(ValidationError, match=why):
        Roster.model_validate(roster)
