from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.tariffs.costs import billing_periods
from app.tariffs.tariff import Tariff, billing_period

AMSTERDAM = ZoneInfo("Europe/Amsterdam")


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def tariff(*rates):
    return Tariff.model_validate({"rates": [*rates, {"price_per_kwh": 9}]})


def changes(rates, start, hours):
    steps = rates.prices(AMSTERDAM, utc(start), utc(start) + timedelta(hours=hours))
    return [
        (f"{datetime.fromtimestamp(time, UTC):%H:%M}", price)
        for time, price in zip(steps.times, steps.values[1:], strict=True)
    ]


@pytest.mark.parametrize(
    ("evening", "expected"),
    [
        ("2030-01-05T18:00", [("22:00", 1), ("06:00", 9)]),
        ("2030-03-30T18:00", [("22:00", 1), ("05:00", 9)]),
        ("2030-10-26T18:00", [("21:00", 1), ("06:00", 9)]),
    ],
    ids=["eight hours", "seven in spring", "nine in autumn"],
)
def test_a_night_rate_follows_the_local_clock(evening, expected):
    assert changes(tariff({"from": "23:00", "to": "07:00", "price_per_kwh": 1}), evening, 20) == expected


def test_a_window_in_the_changing_hour_comes_twice_or_is_cut_short():
    rates = tariff({"from": "02:30", "to": "04:00", "price_per_kwh": 1})
    assert changes(rates, "2030-10-26T23:00", 6) == [("00:30", 1), ("01:00", 9), ("01:30", 1), ("03:00", 9)]
    assert changes(rates, "2030-03-30T23:00", 6) == [("01:00", 1), ("02:00", 9)]


@pytest.mark.parametrize(
    ("local", "price"),
    [
        ("2030-06-03T12:00", 1),
        ("2030-06-03T18:00", 2),
        ("2030-06-02T12:00", 2),
        ("2030-05-31T23:59", 9),
        ("2030-06-01T00:00", 2),
    ],
)
def test_the_first_rate_that_matches_month_day_and_time_wins(local, price):
    rates = tariff(
        {"months": [6], "days": ["Mon"], "from": "12:00", "to": "18:00", "price_per_kwh": 1},
        {"months": [6], "price_per_kwh": 2},
    )
    assert rates.price_at(datetime.fromisoformat(local).replace(tzinfo=AMSTERDAM), AMSTERDAM) == price


@pytest.mark.parametrize(
    ("kind", "start", "end"),
    [
        ("day", "2030-03-30T23:00", "2030-03-31T22:00"),
        ("week", "2030-03-24T23:00", "2030-03-31T22:00"),
        ("month", "2030-02-28T23:00", "2030-03-31T22:00"),
    ],
)
def test_billing_periods_turn_at_local_midnight(kind, start, end):
    assert billing_period(kind, AMSTERDAM, utc("2030-03-31T12:00")) == (utc(start), utc(end))


def test_the_peak_starts_again_when_the_period_turns_and_idle_periods_predict_nothing():
    def peak_kw(start, end):
        return {1: 99, 2: 10, 3: 0, 4: 30, 5: 7}.get(start.astimezone(AMSTERDAM).month, 0)

    may, june = billing_periods("month", AMSTERDAM, utc("2030-05-31T20:00"), utc("2030-06-01T08:00"), peak_kw)
    assert (may.peak_so_far_kw, may.predicted_peak_kw, june.peak_so_far_kw) == (7, 20, 0)
    assert may.end == june.start == utc("2030-05-31T22:00")
