"""A deployment with thousands of chargers, and a kill or a silent link every few minutes, all on loopback.

python -m benchmarks.soak [--chargers 2000] [--minutes 120] [--every-seconds 180] [--faults PATTERN] [--logs DIR]

It needs the system's own Postgres and Redis. Of two gateways and two workers, one of each is never killed, so that its
memory says something. It fails if an acknowledged reading or a session is lost, a site could have been overloaded,
or service does not come back after a fault.
"""

import argparse
import asyncio
import gc
import itertools
import random
import re
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from urllib.parse import quote

import httpx
import numpy as np
import psutil
import uvloop

from benchmarks.soak_fleet import SoakFleet
from tests.fleet import Fleet, limit
from tests.harness import Operator, eventually, wait_until
from tests.server.deployment import SECRETS, Deployment
from tests.server.links import Link

DOWN_SECONDS, CUT_SECONDS = 10, 30
LONGEST_RECOVERY_SECONDS = 150


class Trouble:
    """Each method causes a fault, and returns once its cause is gone."""

    def __init__(self, deployment, fleet, database, broker):
        self._deployment, self._fleet = deployment, fleet
        self.kinds = {
            "database connections go silent": partial(self._forget, database),
            "a gateway is killed": partial(self._kill, "gateway-2"),
            "broker connections go silent": partial(self._forget, broker),
            "Postgres is killed": partial(self._kill, "postgres"),
            "a worker is killed": partial(self._kill, "worker-2"),
            "the database is cut off": partial(self._cut, database),
            "Redis is killed": partial(self._kill, "redis"),
            "LISTEN goes silent": partial(self._forget, database, b"LISTEN "),
            "the broker is cut off": partial(self._cut, broker),
            "a tenth of the chargers are cut off": self._drop_chargers,
        }

    async def _kill(self, name):
        self._deployment.kill(name)
        await asyncio.sleep(DOWN_SECONDS)
        self._deployment.processes[name].start()

    async def _forget(self, link, that_sent=b""):
        assert link.forget(that_sent)

    async def _cut(self, link):
        link.cut()
        await asyncio.sleep(CUT_SECONDS)
        link.mend()

    async def _drop_chargers(self):
        chosen = self._fleet.chance.sample(self._fleet.chargers, len(self._fleet.chargers) // 10)
        for charger in chosen:
            charger.go_offline()
        await asyncio.sleep(CUT_SECONDS)
        for charger in chosen:
            charger.go_online()


class Probe:
    """A site of its own behind one gateway, with a car that takes all there is and a reading every second."""

    async def open(self, gateway):
        self._api = Operator(gateway)
        self._fleet = Fleet(self._api)
        self._site = await self._fleet.site(32)
        self._charger = await self._fleet.car(self._site, 900, 24, behaviour={"sample_seconds": 1.1})
        return self

    async def is_served(self, amps):
        """Whether, in time, a new capacity is planned and obeyed, a reading acknowledged, and the gateway ready."""
        api, charger = self._api, self._charger
        charger.acknowledged.clear()

        async def served():
            with suppress(AssertionError, httpx.TransportError):
                await api.site(amps, self._site)
                return (
                    limit(charger) == amps
                    and charger.acknowledged
                    and (await api.ok("GET", f"/sites/{self._site}/plan"))["up_to_date"]
                    and (await api.get(f"{api.server.url}/readyz")).is_success
                )

        with suppress(AssertionError):
            return await eventually(served, LONGEST_RECOVERY_SECONDS)
        return False

    async def close(self):
        await self._fleet.close()
        await self._api.aclose()


async def make_trouble(trouble, gateways, options, recoveries):
    began, probes = time.monotonic(), [await Probe().open(each) for each in gateways]
    turns = range(1, int(options.minutes * 60 / options.every_seconds))
    kinds = [(name, cause) for name, cause in trouble.kinds.items() if re.search(options.faults, name)]
    assert kinds, f"no fault's name matches {options.faults!r}"
    for turn, (name, cause) in zip(turns, itertools.cycle(kinds), strict=False):
        await asyncio.sleep(began + turn * options.every_seconds - time.monotonic())
        await cause()
        mended = time.monotonic()
        served = await asyncio.gather(*(each.is_served(10 + turn % 21) for each in probes))
        recoveries[name].append(time.monotonic() - mended if all(served) else inf)
        print(f"{name}: served again in {recoveries[name][-1]:.1f} s", flush=True)
    for probe in probes:
        await probe.close()


def memory_mb(deployment, name):
    """Resident, with its children's."""
    process = psutil.Process(deployment.processes[name].popen.pid)
    return sum(each.memory_info().rss for each in (process, *process.children(recursive=True))) / 1e6


async def watch(deployment, fleet, minutes, memory):
    began = time.monotonic()
    for minute in range(1, minutes + 1):
        await asyncio.sleep(began + minute * 60 - time.monotonic())
        fleet.take_stock()
        for name in ("gateway", "worker"):
            memory[name].append(memory_mb(deployment, name))
        print(
            f"minute {minute}: {sum(each.is_idle for each in fleet.chargers)} chargers up to date, "
            f"{sum(bool(each.station.outlet(1).car) for each in fleet.chargers)} cars, {fleet.profiles} profiles, "
            f"{len(fleet.overloads)} overloads, gateway {memory['gateway'][-1]:.0f} MB, "
            f"worker {memory['worker'][-1]:.0f} MB, load {psutil.getloadavg()[0]:.1f}",
            flush=True,
        )


def check_records(deployment, fleet):
    """Prints what was lost, and gives whether all is there."""
    with deployment.connect() as connection:
        stored = set(connection.execute("SELECT charger_id, charger_time, round(energy_wh)::bigint FROM readings"))
        sessions = defaultdict(list)
        for charger_id, wh in connection.execute("SELECT charger_id, energy_wh FROM sessions ORDER BY id"):
            sessions[charger_id].append(wh)
    lost = fleet.acknowledged.keys() - stored
    charged = {name: [car.charged_kwh * 1000 for car in cars] for name, cars in fleet.cars.items()}
    wrong = [
        (name, wh, sessions[name])
        for name, wh in charged.items()
        if len(wh) != len(sessions[name]) or not np.allclose(wh, sessions[name], rtol=0, atol=2)
    ]
    print(f"{len(fleet.acknowledged):,} readings acknowledged, {len(lost)} lost", *sorted(lost)[:5])
    print(f"{sum(map(len, charged.values())):,} sessions, {sum(map(sum, charged.values())) / 1000:,.0f} kWh")
    print(f"{len(wrong)} chargers with a session missing, doubled or more than 2 Wh off", *wrong[:5])
    return bool(fleet.acknowledged) and not lost and not wrong


def summarise(fleet, memory, recoveries, deployment):
    for name, seconds in recoveries.items():
        print(f"{name}, {len(seconds)} times: served again in {min(seconds):.1f} to {max(seconds):.1f} s")
    for name, mb in memory.items():
        half = mb[max(0, len(mb) // 2 - 1) :]
        slope = np.polyfit(range(len(half)), half, 1)[0] * 60 if len(half) > 1 else float("nan")
        print(f"{name}, second half: {half[0]:.1f} to {half[-1]:.1f} MB, at most {max(half):.1f}; {slope:+.1f} an hour")
    print(f"{fleet.profiles:,} profiles, {len(fleet.overloads)} overloads", *fleet.overloads[:5])
    print("tracebacks:", {name: each.output.count("Traceback") for name, each in deployment.processes.items()})


async def soak(deployment, links, options):
    gateways = [deployment, deployment.add_gateway("gateway-2")]
    deployment.add_worker("worker-2")
    wait_until(lambda: "is serving" in deployment.processes["gateway-2"].output)
    login = f"chargeloom:{quote(SECRETS['POSTGRES_PASSWORD'], safe='')}"
    url = f"postgresql+psycopg://{login}@127.0.0.1:{deployment.postgres_port}/chargeloom"
    memory, recoveries = defaultdict(list), defaultdict(list)
    async with Operator(deployment) as api:
        fleet = SoakFleet(api, random.Random(options.seed))
        await fleet.build(options.chargers, url, gateways)
        gc.freeze()
        print(f"{len(fleet.chargers):,} chargers are in service", flush=True)
        async with asyncio.TaskGroup() as tasks:
            visits = [tasks.create_task(fleet.visits(each)) for each in fleet.chargers]
            tasks.create_task(make_trouble(Trouble(deployment, fleet, *links), gateways, options, recoveries))
            await watch(deployment, fleet, options.minutes, memory)
            for task in visits:
                task.cancel()
        await fleet.empty()
        summarise(fleet, memory, recoveries, deployment)
        is_whole = check_records(deployment, fleet)
        await fleet.close()
    return is_whole and not fleet.overloads and all(max(each) < inf for each in recoveries.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--chargers", type=int, default=2000)
    parser.add_argument("--minutes", type=int, default=120)
    parser.add_argument("--every-seconds", type=int, default=180, help="from one fault to the next")
    parser.add_argument("--faults", default="", help="a pattern for the names of those to cause; all unless given")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, help="a new folder in which to keep each process's log")
    options = parser.parse_args()
    if options.logs and options.logs.exists():
        parser.error(f"{options.logs} exists; the database is kept there too, so name a new folder")
    # The links run in threads of this process, and must not wait long for the chargers to give way.
    sys.setswitchinterval(0.0005)
    gc.set_threshold(50_000, 20, 100)
    with tempfile.TemporaryDirectory() as folder:
        (logs := options.logs or Path(folder)).mkdir(exist_ok=True)
        deployment = Deployment(logs)
        links = {host: Link(port) for host, port in deployment.routes.items()}
        deployment.routes = {host: link.port for host, link in links.items()}
        try:
            deployment.up()
            held = uvloop.run(soak(deployment, list(links.values()), options))
        finally:
            deployment.down()
    sys.exit(0 if held else "the soak failed")


if __name__ == "__main__":
    main()
