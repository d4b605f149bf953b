"""The strategies' solve times, and how the solver and the file readers grow with size.

python -m benchmarks.solver [otcsa] [others] [growth]
"""

import argparse
import resource
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from multiprocessing import get_context
from statistics import median
from zoneinfo import ZoneInfo

import numpy as np
import psutil

from app.files.series import PRICE, SeriesOptions, read_series
from app.files.sessions import SessionOptions, read_sessions
from optimizer import Scenario, solve
from tests.optimizer.problems import random_problem

SEEDS = range(5)


def problem_of(cars, seed):
    return random_problem(seed, cars, slots=96, lowest_price=0.05)


def otcsa():
    from tests.optimizer import reference

    def both(problem):
        plan, started = solve(problem), time.perf_counter()
        bill = reference.stage_1(problem, problem.needs_kwh)
        earliness = reference.stage_2(problem, problem.needs_kwh, plan.load_kw)
        seconds, ours = time.perf_counter() - started, (reference.earliness_weights(problem) * plan.power_kw).sum()
        return plan.solve_seconds, seconds, reference.bill(problem, plan.load_kw).value / bill - 1, 1 - ours / earliness

    both(problem_of(10, 0))
    for cars in (50, 200, 1000):
        ours, theirs, dearer, later = np.array([both(problem_of(cars, seed)) for seed in SEEDS]).T
        print(
            f"{cars} cars: {median(ours) * 1e3:.0f} ms against {median(theirs) * 1e3:.0f} ms, "
            f"{median(theirs / ours):.1f} times as fast (least {min(theirs / ours):.1f}); "
            f"the stages' objectives differ by at most {np.abs(dearer).max():.0e} and {np.abs(later).max():.0e}"
        )


def others():
    for strategy in ("cost-fairness", "lookahead", "pareto"):
        seconds = []
        for seed in SEEDS:
            # As many scenarios as a live site has, each of 200 more cars.
            arrivals, stays, needs = (
                np.random.default_rng(seed).uniform([0, 2, 5], [14, 10, 30], (11, 200, 3)).transpose(2, 0, 1)
            )
            scenarios = [
                Scenario(a, a + b, c, np.full(200, 11.0), 1 / 11)
                for a, b, c in zip(arrivals, stays, needs, strict=True)
            ]
            plan = solve(replace(problem_of(200, seed), scenarios=tuple(scenarios)), strategy)
            assert plan.fallback_reason is None
            seconds.append(plan.solve_seconds)
        print(f"{strategy}, 200 cars: median {median(seconds):.2f} s, slowest {max(seconds):.2f} s")


def _grown(name, size):
    start, quarter = datetime(2020, 1, 1, tzinfo=UTC), timedelta(minutes=15)
    if name == "otcsa":
        work, given = solve, (problem_of(size, 0),)
    elif name == "prices":
        rows = (f"{start + at * quarter:%Y-%m-%d %H:%M},{at % 97 / 300:.4f}" for at in range(size))
        work, given = read_series, ("\n".join(("start,price_per_kwh", *rows)).encode(), PRICE, SeriesOptions(), "UTC")
    else:
        rows = (
            f"{start + at * quarter:%Y-%m-%d %H:%M},{start + (at + 20) * quarter:%Y-%m-%d %H:%M},{5 + at % 30}.5"
            for at in range(size)
        )
        work, given = (
            read_sessions,
            ("\n".join(("arrival,departure,energy_kwh", *rows)).encode(), SessionOptions(ZoneInfo("UTC"))),
        )
    before, started = psutil.Process().memory_info().rss, time.perf_counter()
    work(*given)
    return time.perf_counter() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before


def growth():
    for name, unit, usual in (("otcsa", "cars", 200), ("prices", "rows", 35_040), ("sessions", "rows", 10_000)):
        for size in (usual, 10 * usual):
            with get_context("forkserver").Pool(1) as fresh:
                seconds, memory = fresh.apply(_grown, (name, size))
            print(f"{name}, {size:,} {unit}: {seconds:.2f} s, {memory / 2**20:.0f} MB more at the peak")


def main():
    parts = {part.__name__: part for part in (otcsa, others, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all unless given")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
