"""How quickly a large depot's readiness is answered.

python -m benchmarks.readiness [--vehicles 500]
"""

import argparse
import time
from collections import Counter

import uvloop

from benchmarks.gateway import at_rest, gradually, run
from benchmarks.load import make_sites, spread

TIMES = 30


async def ask(api, site, what):
    seconds = []
    for _ in range(TIMES):
        started = time.perf_counter()
        items = await api.items(f"/sites/{site}/readiness")
        seconds.append(time.perf_counter() - started)
    print(f"{what} {dict(Counter(each['state'] for each in items))}: {spread(seconds)}", flush=True)


async def depot(api, options):
    ((site, chargers),) = (await make_sites(api, 1, options["vehicles"])).items()
    rows = [
        f"van-{n},Van {n},card-{n},70,{days},{5 + n % 4}:{n % 12 * 5:02},{60 + n % 5 * 10},17:00"
        for n in range(len(chargers))
        for days in ("mon-fri", "sat-sun")
    ]
    started = time.perf_counter()
    roster = "\n".join(["vehicle,name,tag,battery,days,departure,target,back", *rows])
    await api.ok("POST", f"/sites/{site}/roster", content=roster)
    print(f"{len(chargers)} vehicles imported in {time.perf_counter() - started:.2f} s")
    await gradually([each.boot for each in chargers])
    await at_rest(api.server, chargers)
    await ask(api, site, "all away")
    for first, last in ((0, len(chargers) // 2), (len(chargers) // 2, len(chargers))):
        await gradually([lambda n=n: chargers[n].plug_in(f"card-{n}") for n in range(first, last)])
        await at_rest(api.server, chargers)
        plan = await api.plan(site)
        await ask(api, site, f"{last} plugged in, planned in {plan['solve_seconds']:.1f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--vehicles", type=int, default=500)
    uvloop.run(run(depot, vars(parser.parse_args())))


if __name__ == "__main__":
    main()
