"""The strategies on real sessions, month by month, each month with all earlier sessions as its history.

python -m benchmarks.strategies DATA_FOLDER [lookahead] [otcsa] [needs] [speed] [unknown] [tuning] [front]
"""

import argparse
import time
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean
from zoneinfo import ZoneInfo

from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import compare
from benchmarks.sites import SITES, TARIFF, month_of, visits
from benchmarks.unknown_needs import front, tuning, unknown

MONTHS = range(6, 13)


def replay(folder, site, month, needs, strategies):
    zone, (start, end) = ZoneInfo(SITES[site].zone), month_of(site, month)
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
    months = by_month(folder, "Caltech", "stated", "asap", "otcsa")
    energy = [month["otcsa"].delivered_kwh / month["asap"].delivered_kwh for month in months]
    delivered = total(months, "otcsa", "delivered_kwh") / total(months, "asap", "delivered_kwh")
    saving = 1 - total(months, "otcsa", "cost") / total(months, "asap", "cost")
    print(
        f"Caltech, needs stated: {delivered:.1%} of asap's energy "
        f"(worst month {min(energy):.1%}), bill {saving:.1%} lower"
    )


def speed(folder):
    for strategy in ("otcsa", "lookahead"):
        started = time.perf_counter()
        sessions = replay(folder, "Caltech", 10, "true", [strategy])[strategy].sessions
        print(f"October, {sessions} sessions, {strategy}: {time.perf_counter() - started:.1f} s with its history")


def main():
    parts = {part.__name__: part for part in (lookahead, otcsa, needs, speed, unknown, tuning, front)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", help="all unless given")
    options = parser.parse_args()
    for name in options.parts or parts:
        parts[name](options.folder)


if __name__ == "__main__":
    main()
