"""A server on a fast clock, and an installer who tests chargers on it."""

import asyncio
from datetime import datetime

from simulator.station import Car
from tests.fleet import Fleet
from tests.harness import TAG, SharedServer, eventually, iso

SPEED = 10


class FastServer(SharedServer):
    def __init__(self, folder, speed=SPEED):
        super().__init__(folder, speed, alert_seconds="600")

    def now(self):
        return self.clock.seconds()


class Bench(Fleet):
    async def occupied(self, site=None, version=None, car=None, **more):
        """A charger with a car that needs all that it can get for hours, on a roomy site unless given one."""
        site = site or await self.site(64, settle_seconds=10)
        charger = await self.add(site, version, **more)
        charger.site = site
        await self.arrive(charger, car)
        return charger

    async def arrive(self, charger, car=None, outlet=1):
        charger.plug_in(outlet, car or Car(500), TAG)
        session = await self.api.session(charger.id, outlet)
        need = {"energy_kwh": 60, "departure": iso(self.now(), hours=8)}
        await self.api.ok("PUT", f"/sessions/{session['id']}/need", need)

    async def start(self, charger, **body):
        return await self.api.ok("POST", f"/chargers/{charger.id}/commission", body or None)

    async def latest(self, charger):
        return await self.api.ok("GET", f"/chargers/{charger.id}/commission")

    async def doing(self, charger, words):
        async def has_got_there():
            run = await self.latest(charger)
            if run["status"] == "done":
                raise RuntimeError(f"it ended before {words!r}: {run['findings']}")
            return words in run["doing"]

        await eventually(has_got_there, 200)

    async def finished(self, charger):
        """Every run ends by its deadline."""
        while (run := await self.latest(charger))["status"] == "running":
            assert self.now() < seconds(run["ends_by"]) + 300
            await asyncio.sleep(0.5)
        return run

    async def commission(self, charger, **body):
        await self.start(charger, **body)
        return await self.finished(charger)

    def amps(self, charger, outlet=1):
        return charger.station.drawn_amps(charger.station.outlet(outlet), self.now())


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


def took(run):
    return seconds(run["ended_at"]) - seconds(run["started_at"])


def verdicts(run, topic):
    return [check["verdict"] for check in run["checks"] if check["topic"] == topic]


def said(run, topic):
    return " ".join(check["finding"] for check in run["checks"] if check["topic"] == topic)


async def side_by_side(cases, attempt):
    """By name, what `attempt` gives for each case."""
    runs = dict(zip(cases, await asyncio.gather(*map(attempt, cases.values())), strict=True))
    for name, run in runs.items():
        print(f"\n{name}: {took(run):.0f} s, {run['overrides']}", *run["findings"], sep="\n  ")
    return runs
