"""Fits the behaviour model to every other week of two public files, and measures its samples against the rest.

python -m benchmarks.behaviour DATA_FOLDER
"""

import sys
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from scipy.stats import ks_2samp, spearmanr, wasserstein_distance

from app.files.sessions import SessionOptions, read_sessions
from app.studies.behaviour.fitting import fit
from app.studies.sizing.study import MONDAY

SETS = {
    "Caltech": ("acn_caltech_*.csv", "America/Los_Angeles", 6.656),
    "EPFL": ("epfl_dc_fast.xlsx", "Europe/Zurich", None),
}
TRAITS = ("arrival hour", "stay in hours", "energy in kWh")


def traits(visits, zone):
    local = [datetime.fromtimestamp(each.arrival, zone) for each in visits]
    hours = [(each.hour + each.minute / 60 - 4) % 24 for each in local]
    return np.array(
        [hours, [(each.departure - each.arrival) / 3600 for each in visits], [each.energy_kwh for each in visits]]
    )


def split(folder, name):
    """The traits of the fitted weeks, of the held-out ones, and of a sampled year."""
    pattern, zone, max_kw = SETS[name]
    options = SessionOptions(ZoneInfo(zone), max_kw)
    visits = [
        each for path in sorted(folder.glob(pattern)) for each in read_sessions(path.read_bytes(), options).visits
    ]
    weeks = [(datetime.fromtimestamp(each.arrival - 4 * 3600, options.zone).toordinal() - 1) // 7 for each in visits]
    fitted, held = ([each for each, week in zip(visits, weeks, strict=True) if week % 2 == side] for side in (0, 1))
    sampled = [visit for _, visit in fit(fitted, options.zone).sample(MONDAY, 364, seed=0)]
    return [traits(each, options.zone) for each in (fitted, held, sampled)]


def main():
    for name in SETS:
        fitted, held, sampled = split(Path(sys.argv[1]) / "sessions", name)
        print(f"{name}: {fitted.shape[1]} sessions fitted, {held.shape[1]} held out; the fitted ones' own in brackets")
        for trait, real, wanted, got in zip(TRAITS, fitted, held, sampled, strict=True):
            largest = [ks_2samp(each, wanted).statistic for each in (got, real)]
            moved = [wasserstein_distance(each, wanted) for each in (got, real)]
            print("  {}: KS {:.3f} ({:.3f}), Wasserstein {:.3f} ({:.3f})".format(trait, *largest, *moved))
        for one, other in ((0, 1), (1, 2)):
            got, wanted = (spearmanr(each[one], each[other]).statistic for each in (sampled, held))
            print(f"  rank correlation of {TRAITS[one]} and {TRAITS[other]}: {got:.2f}, held out {wanted:.2f}")
        print(f"  {sampled.shape[1] / 364:.1f} sampled a day")


if __name__ == "__main__":
    main()
