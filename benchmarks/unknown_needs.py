"""Where no driver says anything: `otcsa` beside the best fixed cap, which is chosen with hindsight.

`benchmarks.strategies` runs this as its parts `unknown`, `tuning` and `front`.
"""

from dataclasses import dataclass
from functools import cache
from multiprocessing import Pool
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from app.studies.html_page import COLOURS, new_axes
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.results import Summary, compare
from benchmarks.sites import SITES, TARIFF, month_of, visits

ENOUGH = 0.99
HISTORY_DAYS = 31
NO_LIMIT_KW = 1000
HELD_OUT = [("JPL", month) for month in range(6, 13)]
TUNED_ON = [("Caltech", 7), ("Caltech", 10), ("Norway", 11)]
TARGETS_PERCENT = (96, 98, 99.3, 99.8)


def replay(folder, site, month, strategy, history_days=0, capacity_kw=NO_LIMIT_KW, **more) -> Summary:
    start, end = month_of(site, month)
    known = [each for each in visits(folder, site) if start - history_days * 86_400 <= each.arrival < end]
    inputs = ReplayInputs(known, start, end, ZoneInfo(SITES[site].zone), TARIFF, capacity_kw, **more)
    return compare(inputs, [strategy])[strategy].summary


def ours(folder, site, month, history_days, energy_target_percent=None) -> Summary:
    more = {"needs": "unknown", "usage": SITES[site].usage, "energy_target_percent": energy_target_percent}
    return replay(folder, site, month, "otcsa", history_days, **more)


@cache
def capped(folder, site, month, cap_kw=NO_LIMIT_KW) -> Summary:
    """First come, first served."""
    return replay(folder, site, month, "asap", capacity_kw=cap_kw)


@dataclass(frozen=True)
class BestCap:
    asap: Summary
    cap_kw: float
    cost: float


def best_cap(folder, site, month) -> BestCap:
    """The lowest that delivers enough: by halving to 4% of the uncontrolled peak, and then in a straight line."""
    asap = capped(folder, site, month)
    low, high = 0.2 * asap.peak_kw, 0.84 * asap.peak_kw
    for _ in range(4):
        middle = (low + high) / 2
        is_enough = capped(folder, site, month, middle).delivered_kwh >= ENOUGH * asap.delivered_kwh
        low, high = (low, middle) if is_enough else (middle, high)
    ends = [capped(folder, site, month, each) for each in (low, high)]
    shares = [each.delivered_kwh / asap.delivered_kwh for each in ends]
    if not shares[0] < ENOUGH <= shares[1]:
        raise RuntimeError(f"the best cap for {site} in month {month} is outside the range that was searched")
    return BestCap(
        asap, np.interp(ENOUGH, shares, (low, high)), np.interp(ENOUGH, shares, [each.cost for each in ends])
    )


def _call(function, *arguments):
    return function(*arguments)


def table(folder, months):
    jobs = [
        job
        for site, month in months
        for job in ((best_cap, folder, site, month), *((ours, folder, site, month, days) for days in (HISTORY_DAYS, 0)))
    ]
    with Pool() as pool:
        results = pool.starmap(_call, jobs, chunksize=1)
    print(f"{'':17}{'asap':>7}{'best fixed cap':>22}{'with a month of history':>30}{'with none':>30}")
    for (site, month), cap, *runs in zip(months, *(results[at::3] for at in range(3)), strict=True):
        line = f"{site:8} month {month:2}{cap.asap.cost:7.0f}{cap.cap_kw:9.1f} kW {cap.cost / cap.asap.cost - 1:9.1%}"
        for run in runs:
            line += (
                f"{run.peak_kw:9.1f} kW {run.delivered_kwh / cap.asap.delivered_kwh:8.2%} {run.cost / cap.cost:7.3f}x"
            )
        print(line)


def unknown(folder):
    """On a site that no constant was chosen on."""
    table(folder, HELD_OUT)


def tuning(folder):
    table(folder, TUNED_ON)


def front(folder, picture=Path("build/bill-against-energy.svg")):
    """Draws the bill against the energy delivered, as the energy target and the fixed cap each move."""
    site, month = "JPL", 10
    asap = capped(folder, site, month)
    jobs = [(ours, folder, site, month, HISTORY_DAYS, target) for target in TARGETS_PERCENT]
    jobs += [(capped, folder, site, month, part * asap.peak_kw) for part in (0.36, 0.4, 0.44, 0.48, 0.54, 0.6)]
    with Pool() as pool:
        runs = pool.starmap(_call, jobs, chunksize=1)
    points = [(100 * each.delivered_kwh / asap.delivered_kwh, 100 * each.cost / asap.cost) for each in runs]
    by_target, by_cap = points[: len(TARGETS_PERCENT)], points[len(TARGETS_PERCENT) :]
    axes = new_axes("Energy delivered, % of asap's", "Bill, % of asap's", height=4)
    axes.plot(*zip(*by_cap, strict=True), "s-", color=COLOURS[0], label="fixed caps,\nfirst come, first served")
    axes.plot(*zip(*by_target, strict=True), "o-", color=COLOURS[1], label="otcsa,\nby its energy target")
    for target, (energy, bill) in zip(TARGETS_PERCENT, by_target, strict=True):
        print(f"energy target {target}%: {energy:.2f}% of asap's energy at {bill:.1f}% of its bill")
        axes.annotate(f"{target}%", (energy, bill), xytext=(6, -12), textcoords="offset points", color=COLOURS[1])
    axes.legend(frameon=False, loc="upper left")
    picture.parent.mkdir(exist_ok=True)
    axes.figure.savefig(picture, metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    print(f"The picture is in {picture}")
