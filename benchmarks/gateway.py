"""A live server under load, all on loopback.

python -m benchmarks.gateway [readings] [plug-in] [prices] [fleet] [--sites 200] [--soak-seconds 600]
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import uvloop

from benchmarks.load import Light, make_sites, memory_mb, spread, sql
from tests.harness import ROOT, Operator, Process, Server, eventually, free_port, iso

FLOOD_SECONDS = 15
STAY_SECONDS, EMPTY_SECONDS = 4 * 3600, 4 * 3600


async def gradually(works, at_once=200):
    turns = asyncio.Semaphore(at_once)

    async def in_turn(work):
        async with turns:
            await work()

    await asyncio.gather(*map(in_turn, works))


async def at_rest(server, chargers, seconds=3):
    """No plan is behind, and no profile has come for a while."""
    for _ in range(200):
        before = sum(each.profiles for each in chargers)
        await asyncio.sleep(seconds)
        behind = await asyncio.to_thread(
            sql, server, "SELECT count(*) FROM revisions WHERE revision > planned_revision"
        )
        if before == sum(each.profiles for each in chargers) and not behind:
            return
    raise TimeoutError("the server never came to rest")


async def busy_site(api, chargers, cars, amps_each=8):
    ((site, fleet),) = (await make_sites(api, 1, chargers, amps_each)).items()
    await gradually([each.boot for each in fleet])
    await gradually([each.plug_in for each in fleet[:cars]])
    chance = random.Random(0)
    for each in fleet[:cars]:
        await api.need(each.name, chance.uniform(10, 40), chance.uniform(4, 20))
    await at_rest(api.server, fleet)
    return site, fleet


async def flood(chargers):
    async def one(charger):
        sent = 0
        while time.monotonic() < until:
            await charger.report()
            sent += 1
        return sent

    until = time.monotonic() + FLOOD_SECONDS
    answered = sum(await asyncio.gather(*map(one, chargers)))
    return answered, answered / (FLOOD_SECONDS + time.monotonic() - until)


async def readings(api, options):
    chargers = [each for site in (await make_sites(api, 4, 50)).values() for each in site]
    await gradually([each.boot for each in chargers])
    await gradually([each.plug_in for each in chargers])
    await at_rest(api.server, chargers)
    answered, ours = await flood(chargers)
    assert sql(api.server, "SELECT count(*) FROM readings WHERE session_id IS NOT NULL") == answered
    await asyncio.sleep(2)

    stock = Process(
        [sys.executable, "-m", "benchmarks.stock", port := free_port()], api.server.folder / "stock.log", cwd=ROOT
    )
    try:
        stock.wait_for("listening")
        others = [Light(each.name, port) for each in chargers]
        await gradually([each.connect for each in others], 50)
        _, theirs = await flood(others)
    finally:
        stock.stop()
    print(f"MeterValues a second: {ours:,.0f}, all stored; the stock server {theirs:,.0f}; ratio {ours / theirs:.1f}")


async def plug_in(api, options):
    _, fleet = await busy_site(api, 52, 50, amps_each=32)
    seconds, heard = [], asyncio.Event()
    for turn in range(40):
        charger, started = fleet[50 + turn % 2], time.perf_counter()
        heard.clear()
        charger.on_profile = heard.set
        await charger.plug_in()
        await asyncio.wait_for(heard.wait(), 30)
        seconds.append(time.perf_counter() - started)
        await asyncio.sleep(0.5)
        await charger.unplug()
        await asyncio.sleep(0.7)
    print(f"plug-in to first profile, 50 cars present: {spread(seconds)}")


async def prices(api, options):
    site, fleet = await busy_site(api, 200, 200)
    seconds, chance = [], random.Random(0)
    for _ in range(10):
        rows = [
            {"start": iso(time.time() // 900 * 900, hours=at / 4), "price_per_kwh": round(chance.uniform(0.05, 0.4), 4)}
            for at in range(96)
        ]
        started = time.perf_counter()
        await api.ok("PUT", f"/sites/{site}/prices", rows)
        while (await api.items(f"/sites/{site}/plans", limit=1))[0]["id"] == options.get("seen"):
            await asyncio.sleep(0.03)
        seconds.append(time.perf_counter() - started)
        await at_rest(api.server, fleet, 1.5)
        options["seen"] = (await api.items(f"/sites/{site}/plans", limit=1))[0]["id"]
    print(f"96 new prices to the new plan, 200 cars: {spread(seconds[1:])}")


async def live(charger, chance, seconds, until):
    """A reading a minute, with or without a car."""
    await asyncio.sleep(chance.uniform(0, 60))
    while (due := time.monotonic() + 60) < until + 60:
        changes = chance.random() < 60 / (STAY_SECONDS if charger.transaction else EMPTY_SECONDS)
        for work in (charger.report, *[charger.unplug if charger.transaction else charger.plug_in] * changes):
            started = time.perf_counter()
            await work()
            seconds.append(time.perf_counter() - started)
        await asyncio.sleep(min(due, until) - time.monotonic())


async def fleet(api, options):
    server, chance = api.server, random.Random(0)
    sites = await make_sites(api, options["sites"], 50)
    chargers, empty_mb = [each for site in sites.values() for each in site], memory_mb(server)
    await gradually([each.boot for each in chargers])
    await gradually([each.plug_in for site in sites.values() for each in site[:25]])
    await at_rest(server, chargers)
    print(f"{len(chargers):,} chargers on {len(sites)} sites, half of them with a car", flush=True)

    seconds, memory, until = [], [], time.monotonic() + options["soak_seconds"]
    process = psutil.Process(server.popen.pid)
    process.cpu_percent()
    living = asyncio.gather(*(live(each, chance, seconds, until) for each in chargers))
    while time.monotonic() < until - 30:
        await asyncio.sleep(60)
        memory.append(memory_mb(server))
    await living
    print(f"{len(seconds):,} replies: {spread(seconds)}; the gateway took {process.cpu_percent():.0f}% of a core")
    print(
        f"{(max(memory) - empty_mb) * 1e3 / len(chargers):.0f} KB a charger; MB each minute: {list(map(int, memory))}",
        flush=True,
    )
    await storm(api, sites, chargers)


async def storm(api, sites, chargers):
    had = {each: each.profiles for each in chargers}
    for each in chargers:
        each.drop()
    await asyncio.sleep(1)
    started = time.monotonic()
    back = {each: asyncio.create_task(each.come_back()) for each in chargers}
    cuts = asyncio.create_task(
        cut_during(api, sites, back, lambda: all(each.profiles > had[each] for each in chargers))
    )
    refusals = sum(await asyncio.gather(*back.values()))
    print(
        f"all dropped at once: served again in {time.monotonic() - started:.1f} s, with {refusals} turned away first",
        flush=True,
    )
    await eventually(lambda: all(each.profiles > had[each] for each in chargers), 600)
    print(f"each had a profile again after {time.monotonic() - started:.1f} s")
    seconds = await cuts
    print(f"{len(seconds)} sites cut meanwhile, from the request to their last car at zero: {spread(seconds)}")


async def cut_during(api, sites, back, is_over):
    seconds = []
    for site, chargers in sites.items():
        await asyncio.gather(*(back[each] for each in chargers))
        if any(each.amps.at(time.time()) for each in chargers):
            started = time.perf_counter()
            await api.ok(
                "PUT",
                f"/sites/{site}/curtailments/cut",
                {"start": iso(hours=-1), "end": iso(hours=1), "capacity_kw": 0},
            )
            await eventually(lambda chargers=chargers: not any(each.amps.at(time.time()) for each in chargers), 300)
            seconds.append(time.perf_counter() - started)
            await asyncio.sleep(2)
        if seconds and is_over():
            break
    return seconds


async def run(part, options, **settings):
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder), **settings)
        try:
            async with Operator(server.ready()) as api:
                psutil.cpu_times_percent()
                await part(api, options)
                if stolen := getattr(psutil.cpu_times_percent(), "steal", 0):
                    print(f"(the host took {stolen:.0f}% of this machine's time)", flush=True)
        finally:
            with suppress(Exception):
                await asyncio.to_thread(server.stop)
        assert "Traceback" not in server.output, server.output[server.output.find("Traceback") :][:5000]


def main():
    parts = {"readings": readings, "plug-in": plug_in, "prices": prices, "fleet": fleet}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all unless given")
    parser.add_argument("--sites", type=int, default=200, help="of 50 chargers each")
    parser.add_argument("--soak-seconds", type=int, default=600)
    options = vars(parser.parse_args())
    for name in options["parts"] or parts:
        uvloop.run(run(parts[name], options))


if __name__ == "__main__":
    main()
