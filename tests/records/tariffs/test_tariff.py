from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from app.core.steps import Steps
from app.records.sites.demand import Metered
from app.records.tariffs.billing import Billing
from app.records.tariffs.costs import blend
from app.records.tariffs.tariff import Tariff, billing_period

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
    now = utc("2030-05-31T20:00").timestamp()
    metered = Metered.empty(utc("2030-01-01T00:00").timestamp(), now)
    for month, peak_kw in {1: 99, 2: 10, 4: 30, 5: 7}.items():
        metered.kwh[int(utc(f"2030-0{month}-15T12:00").timestamp() - metered.start) // 900] = peak_kw / 4
    may, june = Billing(tariff(), AMSTERDAM).peaks(metered, now, now + 12 * 3600)
    assert (may.so_far_kw, may.predicted_kw, june.so_far_kw) == (7, 20, 0)
    assert may.end == june.start == utc("2030-05-31T22:00").timestamp()


def test_where_prices_run_out_the_rates_or_the_last_day_take_over():
    day = 86_400
    uploaded = Steps.spans([(0, day / 2, 1), (day / 2, day, 2)], elsewhere=float("inf"))
    times = [day * part for part in (0.75, 1.25, 1.75, 2.25)]
    for forecast, expected in ((False, [2, 9, 9, 9]), (True, [2, 1, 2, 1])):
        prices = blend(uploaded, Steps.constant(9), day * 0.6, day * 3, forecast=forecast)
        assert [prices.at(time) for time in times] == expected
