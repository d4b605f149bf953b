"""Fits the priors in `app/records/needs/priors.py`, and prints them.

python -m benchmarks.priors DATA_FOLDER

workplace    ACN-Data, Caltech, 2019 (CC BY 4.0)
residential  Apartment garages in Norway (Sørensen et al., doi 10.17632/jbks2rcwyj)
depot        Those of the same sessions that stayed overnight, for want of public sessions from a depot
public       A DC fast-charging station in Switzerland (DESL-EPFL's Level 3 EV charging data set, MIT)
"""

import argparse
from datetime import datetime
from itertools import permutations
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.records.needs.priors import Cars, Prior
from benchmarks.sites import SITES, visits


def fit_cars(hours, energy_kwh):
    """From quantiles, so that a car left for a week counts for no more than one."""
    roots, logs = np.sqrt(hours), np.log(energy_kwh)
    hours_spread = np.ptp(np.quantile(roots, [0.16, 0.84])) / 2
    # Only the upper half of the needs decides who leaves short.
    kwh_spread = np.ptp(np.quantile(logs, [0.5, 0.95])) / 1.645
    ranks = [np.argsort(np.argsort(each)) for each in (roots, logs)]
    figures = np.median(hours), hours_spread, np.median(energy_kwh), kwh_spread, np.corrcoef(*ranks)[0, 1]
    return Cars(*(round(float(each), 2) for each in figures))


def fit(sessions, zone):
    """The day is cut at the two hours that best tell long stays from short ones."""
    local = [datetime.fromtimestamp(each.arrival, zone) for each in sessions]
    hour = np.array([each.hour + each.minute / 60 for each in local])
    hours = np.array([(each.departure - each.arrival) / 3600 for each in sessions])
    energy_kwh = np.array([each.energy_kwh for each in sessions])
    ranks = np.argsort(np.argsort(hours))
    spans = {(start, end): (hour - start) % 24 < (end - start) % 24 for start, end in permutations(range(24), 2)}
    spans = {span: within for span, within in spans.items() if 0 < within.sum() < len(hour)}
    span = max(spans, key=lambda each: np.corrcoef(spans[each], ranks)[0, 1])
    return Prior(*span, *(fit_cars(hours[group], energy_kwh[group]) for group in (spans[span], ~spans[span])))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    oslo, homes = ZoneInfo(SITES["Norway"].zone), visits(folder, "Norway")

    def day(seconds):
        return datetime.fromtimestamp(seconds - 3 * 3600, oslo).date()

    print("workplace", fit(visits(folder, "Caltech"), ZoneInfo(SITES["Caltech"].zone)))
    print("depot", fit([each for each in homes if day(each.departure) > day(each.arrival)], oslo))
    print("residential", fit(homes, oslo))
    print("public", fit(visits(folder, "EPFL"), ZoneInfo(SITES["EPFL"].zone)))


if __name__ == "__main__":
    main()
