"""Setpoint tracking: the paper's station, the time for a control step, and the time to the wire.

python -m benchmarks.tracking [paper] [scenarios] [crowded] [causes] [step] [latency] [--processes N]
"""

import argparse
import asyncio
import json
import random
import tempfile
import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect

from optimizer.tracking import Fleet, Tuning, step
from simulator.station import Car
from simulator.tracking import ARRIVALS_PER_HOUR, DEMANDS_KWH, SCENARIOS, Metrics, Period, simulate
from simulator.tracking.conditions import draw
from simulator.tracking.ideal import ideal_unmet
from tests import fleet as virtual
from tests.harness import KEY, TAG, Operator, Server, eventually

STATION = Tuning(c1=10)
"""What suits a large station. The default weight of wear lets a site of a few cars reach its setpoint."""
PAPERS_WEIGHTS = Tuning(c0=1, c1=1)
PAPERS_SOLAR_KW = {"regular": 107, "fluctuating": 209, "sharp-drop": 107}
"""The paper's mean setpoints less its transformer's 500 kW. That of the sharp drop is under 500 kW, which no sun gives,
so it has the regular sun's mean."""
CROWDED = 60
"""The arrivals an hour that keep the station nearly full."""
FIRST_SEED = 100
"""Seeds below this are for tuning and tests, so that no figure is reported on them."""


def _around_noon(hours: float, mean_solar_kw: float) -> Period:
    return Period(first_hour=12 - hours / 2, warm_up_hours=2, mean_solar_kw=mean_solar_kw)


def _report(title: str, scenario: str, seeds: int, processes: int | None, **settings: object) -> None:
    with Pool(processes) as pool:
        runs: list[Metrics] = pool.map(partial(simulate, scenario, **settings), range(FIRST_SEED, FIRST_SEED + seeds))

    def mean(of: Iterable[object], field: str) -> float:
        return float(np.mean([getattr(each, field) for each in of]))

    print(
        f"{scenario}, {title}, {seeds} seeds: congestion {mean(runs, 'congestion'):.3f}, "
        f"error {mean(runs, 'tracking_error_kw'):.2f} kW of {mean(runs, 'mean_setpoint_kw'):.0f} kW, "
        f"temperature {max(each.temperature for each in runs):.2f}, "
        f"longest overload {max(each.longest_overload_seconds for each in runs)} s"
    )
    for name in DEMANDS_KWH:
        groups = [each.groups[name] for each in runs]
        deviations = [each.unmet_deviation for each in groups]
        print(
            f"  {name}: {mean(groups, 'cars'):.0f} cars, unmet {mean(groups, 'mean_unmet'):.3f}, "
            f"deviation {np.mean(deviations):.3f} ({min(deviations):.3f} to {max(deviations):.3f}), "
            f"if ideal {mean(groups, 'ideal_deviation'):.3f}, from ideal {mean(groups, 'from_ideal'):.3f}, "
            f"most wear {max(each.most_wear for each in groups):.2f}, "
            f"longest wait {max(each.longest_wait_seconds for each in groups):.0f} s",
            flush=True,
        )


def paper(processes: int | None = None) -> None:
    """The conditions that the paper's table implies: a full station that is short of power throughout."""
    for scenario in SCENARIOS:
        settings = {"hours": 4, "arrivals_per_hour": CROWDED, "period": _around_noon(4, PAPERS_SOLAR_KW[scenario])}
        for tuning in (PAPERS_WEIGHTS, replace(PAPERS_WEIGHTS, c1=10)):
            _report(f"around noon, c1 = {tuning.c1}", scenario, 5, processes, tuning=tuning, **settings)


def scenarios(processes: int | None = None, **changes: object) -> None:
    """A whole day, from an empty station before sunrise."""
    title = f"a whole day, {changes.get('arrivals_per_hour', ARRIVALS_PER_HOUR)} an hour"
    for scenario in SCENARIOS:
        _report(title, scenario, 3, processes, tuning=STATION, **changes)


def crowded(processes: int | None = None) -> None:
    scenarios(processes, arrivals_per_hour=CROWDED)


def causes() -> None:
    """The deviation with no tracker at all, as the conditions go from a whole day to those of `paper`."""
    weak_kw = PAPERS_SOLAR_KW["regular"]
    steps = {
        "a whole day from empty": (12, Period()),
        "the same, with the paper's mean sun": (12, Period(mean_solar_kw=weak_kw)),
        "the same, already full": (12, Period(warm_up_hours=2, mean_solar_kw=weak_kw)),
        **{f"{hours} hours around noon": (hours, _around_noon(hours, weak_kw)) for hours in (8, 6, 4, 3)},
    }
    for title, (hours, period) in steps.items():
        deviations = []
        for seed in range(FIRST_SEED, FIRST_SEED + 20):
            conditions = draw("regular", seed, hours, CROWDED, period)
            unmet = ideal_unmet(conditions)
            deviations.append([unmet[conditions.measured_in(name)].std() for name in DEMANDS_KWH])
        pair = " / ".join(f"{each:.3f}" for each in np.mean(deviations, axis=0))
        print(f"ideal sharing, {title}, {len(deviations)} seeds: deviation {pair}", flush=True)


def control_step():
    chance = np.random.default_rng(0)
    for cars in (60, 600):
        seconds = []
        for _ in range(300):
            power_kw, unlocked = chance.uniform(2, 22, cars) * (chance.random(cars) < 0.8), np.zeros(cars, dtype=bool)
            states = chance.uniform(0.5, 1, cars), chance.uniform(0.3, 1, cars)
            fleet = Fleet(np.full(cars, 2.0), np.full(cars, 22.0), power_kw, power_kw, *states, unlocked)
            started = time.perf_counter()
            step(fleet, chance.uniform(0, 22 * cars), Tuning(most_switched=10))
            seconds.append(time.perf_counter() - started)
        median, high = np.quantile(seconds, (0.5, 0.95)) * 1e3
        print(f"{cars} cars, none locked: median {median:.1f} ms, 95% {high:.1f} ms")


async def _latency(server, api, cars):
    fleet, chance, heard = virtual.Fleet(api), random.Random(0), asyncio.Event()
    site = await api.site(32 * cars, strategy="tracking", tracking={"lock_seconds": 0})
    for _ in range(cars):
        await fleet.add(site, behaviour={"on_profile": heard.set}, wait=False)
    await eventually(lambda: all(each.station.outlet(1).has_had_default for each in fleet.chargers))
    for charger in fleet.chargers:
        charger.plug_in(1, Car(500), TAG)
    for charger in fleet.chargers:
        await api.need(charger.id, chance.uniform(20, 60), 6)
    url, seconds = f"ws://127.0.0.1:{server.port}/api/v1/sites/{site}/setpoint", []
    async with connect(
        url, additional_headers={"Authorization": f"Bearer {KEY}"}, proxy=None, max_queue=None
    ) as stream:
        for turn in range(45):
            heard.clear()
            started = time.perf_counter()
            await stream.send(json.dumps({"power_kw": cars * (8 + 6 * (turn % 2) + chance.random())}))
            await heard.wait()
            seconds.append(time.perf_counter() - started)
            await asyncio.sleep(chance.uniform(0.8, 1.2))
    await fleet.close()
    median, high = np.quantile(seconds[5:], (0.5, 0.95)) * 1e3
    print(f"{cars} cars, setpoint sent to first profile received: median {median:.0f} ms, 95% {high:.0f} ms")


def latency():
    async def run(server):
        async with Operator(server.ready()) as api:
            await _latency(server, api, 60)

    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder))
        try:
            asyncio.run(run(server))
        finally:
            server.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all unless given")
    parser.add_argument("--processes", type=int, help="simulations to run at once; one for each core unless given")
    arguments = parser.parse_args()
    parts = {each.__name__: partial(each, arguments.processes) for each in (paper, scenarios, crowded)}
    parts |= {"causes": causes, "step": control_step, "latency": latency}
    for name in arguments.parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
