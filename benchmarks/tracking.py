"""Setpoint tracking: the paper's three scenarios, the time for a control step, and the time to the wire.

python -m benchmarks.tracking [scenarios] [crowded] [step] [latency]
"""

import argparse
import asyncio
import json
import random
import tempfile
import time
from functools import partial
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from websockets.asyncio.client import connect

from optimizer.tracking import Fleet, Tuning, step
from simulator.station import Car
from simulator.tracking import SCENARIOS, simulate
from tests import fleet as virtual
from tests.harness import KEY, TAG, Operator, Server, eventually

STATION = Tuning(c1=10)
"""What suits a large station. The default weight of wear lets a site of a few cars reach its setpoint."""


def scenarios(**changes):
    with Pool() as pool:
        for name, metrics in zip(
            SCENARIOS, pool.map(partial(simulate, tuning=STATION, **changes), SCENARIOS), strict=True
        ):
            print(
                f"{name}: congestion {metrics.congestion:.3f}, error {metrics.tracking_error_kw:.2f} kW of "
                f"{metrics.mean_setpoint_kw:.0f} kW, temperature {metrics.temperature:.2f}, "
                f"longest overload {metrics.longest_overload_seconds} s"
            )
            for label, group in metrics.groups.items():
                print(
                    f"  {label}: {group.cars} cars, unmet {group.mean_unmet:.3f} "
                    f"(deviation {group.unmet_deviation:.3f}), most wear {group.most_wear:.2f}"
                )


def crowded():
    scenarios(arrivals_per_hour=60)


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
    parts = {"scenarios": scenarios, "crowded": crowded, "step": control_step, "latency": latency}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all unless given")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
