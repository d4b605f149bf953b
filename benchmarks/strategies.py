"""The strategies on real sessions, month by month, each month with all earlier sessions as its history.

python -m benchmarks.strategies DATA_FOLDER [lookahead] [otcsa] [needs] [speed]
"""

import argparse
import time
from datetime import datetime
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean
from zoneinfo import ZoneInfo

from app.files.sessions import SessionOptions, read_sessions
from app.records.tariffs.tariff import Tariff
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import compare

MONTHS = range(6, 13)
SITES = {
    "Caltech": ("acn_caltech_2019-*.csv", "America/Los_Angeles", 6.656),
    "Norway": ("norway_sorensen.csv", "Europe/Oslo", None),
}

# Southern California Edison's TOU-EV-4.
SUMMER, WEEKDAYS = {"months": [6, 7, 8, 9]}, {"days": ["mon", "tue", "wed", "thu", "fri"]}
PEAK, SHOULDER = WEEKDAYS | {"from": "12:00", "to": "18:00"}, WEEKDAYS | {"from": "08:00", "to": "23:00"}
RATES = [
    (SUMMER | PEAK, 0.26668),
    (SUMMER | SHOULDER, 0.0925),
    (SUMMER, 0.05623),
    (PEAK, 0.0869),
    (SHOULDER, 0.07492),
    ({}, 0.06087),
]
TARIFF = Tariff.model_validate(
    {
        "currency": "USD",
        "demand_charge_per_kw": 15.51,
        "rates": [when | {"price_per_kwh": price} for when, price in RATES],
    }
)


@cache
def visits(folder, site):
    pattern, zone, max_kw = SITES[site]
    files = sorted((folder / "sessions").glob(pattern))
    return [
        visit
        for file in files
        for visit in read_sessions(file.read_bytes(), SessionOptions(ZoneInfo(zone), max_kw)).visits
    ]


def replay(folder, site, month, needs, strategies):
    zone = ZoneInfo(SITES[site][1])
    start, end = (
        datetime(2019 + (each - 1) // 12, (each - 1) % 12 + 1, 1, tzinfo=zone).timestamp()
        for each in (month, month + 1)
    )
    setting = ReplayInputs(visits(folder, site), start, end, zone, TARIFF, capacity_kw=1000, needs=needs)
    return {name: outcome.summary for name, outcome in compare(setting, strategies).items()}


def by_month(folder, site, needs, *strategies):
    with Pool() as pool:
        return pool.starmap(replay, [(folder, site, month, needs, strategies) for month in MONTHS], chunksize=1)


def total(months, strategy, field):
    return sum(getattr(month[strategy], field) for month in months)


def lookahead(folder):
    names = ("asap", "otcsa", "lookahead")
    months = by_month(folder, "Caltech", "true", "offline", *names)
    print("month sessions  offline " + "".join(f"{name:>10}" for name in names))
    for number, month in zip(MONTHS, months, strict=True):
        ratios = "".join(f"{month[name].cost / month['offline'].cost:10.3f}" for name in names)
        print(f"{number:5} {month['offline'].sessions:8} {month['offline'].cost:8.0f} {ratios}")
    print(
        f"{'mean':24}"
        + "".join(f"{fmean(each[name].cost / each['offline'].cost for each in months):10.4f}" for name in names)
    )
    for name in ("offline", *names):
        hours = total(months, name, "mean_completion_hours") / len(months)
        print(f"{name}: {total(months, name, 'unmet_kwh'):.1f} kWh unmet, full after {hours:.2f} h")


def otcsa(folder):
    months = by_month(folder, "Caltech", "true", "otcsa", "fsc2", "asap", "offline")
    for field, other in (("cost", "fsc2"), ("mean_completion_hours", "fsc2"), ("cost", "offline"), ("peak_kw", "asap")):
        print(
            f"otcsa's {field} against {other}: {total(months, 'otcsa', field) / total(months, other, field) - 1:+.1%}"
        )


def needs(folder):
    for site, known in (("Caltech", "stated"), ("Norway", "unknown")):
        months = by_month(folder, site, known, "asap", "otcsa")
        energy = [month["otcsa"].delivered_kwh / month["asap"].delivered_kwh for month in months]
        delivered = total(months, "otcsa", "delivered_kwh") / total(months, "asap", "delivered_kwh")
        saving = 1 - total(months, "otcsa", "cost") / total(months, "asap", "cost")
        print(
            f"{site}, needs {known}: {delivered:.1%} of asap's energy "
            f"(worst month {min(energy):.1%}), bill {saving:.1%} lower"
        )


def speed(folder):
    for strategy in ("otcsa", "lookahead"):
        started = time.perf_counter()
        sessions = replay(folder, "Caltech", 10, "true", [strategy])[strategy].sessions
        print(f"October, {sessions} sessions, {strategy}: {time.perf_counter() - started:.1f} s with its history")


def main():
    parts = {part.__name__: part for part in (lookahead, otcsa, needs, speed)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="all unless given")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.folder)


if __name__ == "__main__":
    main()
