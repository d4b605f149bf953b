"""The soak's chargers: the simulator's own, with cars that come and go, and a record of all that was acknowledged."""

import asyncio
import itertools
import time
from collections import Counter
from contextlib import suppress

import httpx

from app.cli.demo import TARIFF
from benchmarks.load import allow_many_sockets, register
from simulator.charger import VirtualCharger
from simulator.fuse import Fuse
from simulator.station import Car, Outlet, Station
from tests.harness import PASSWORD, TAG, VERSIONS, eventually, iso
from tests.server.deployment import acknowledged_readings

CHARGERS_A_SITE, SITE_AMPS = 10, 80
STAY_SECONDS, EMPTY_SECONDS = (1200, 5400), (300, 2400)
FILLING_SECONDS = 2700


class SoakFleet:
    """Each site has chargers of both versions on every gateway, and a fuse that sees every profile they take."""

    def __init__(self, api, chance):
        self.api, self.chance = api, chance
        self.chargers, self.cars, self.overloads, self.profiles = [], {}, [], 0
        self.acknowledged = Counter()
        self._tasks = []

    async def build(self, count, database_url, gateways):
        allow_many_sockets()
        sites, kinds = {}, itertools.cycle(itertools.product(VERSIONS, gateways))
        for _ in range(count // CHARGERS_A_SITE):
            site = await self.api.site(SITE_AMPS, settle_seconds=2)
            await self.api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
            fuse = Fuse(site, SITE_AMPS, [])
            for at, (version, gateway) in zip(range(CHARGERS_A_SITE), kinds, strict=False):
                fuse.stations.append(station := Station([Outlet(1)], time.time(), version))
                charger = VirtualCharger(f"{site}-{at}", PASSWORD, gateway.ws_url, station, tick_seconds=10)
                charger.on_profile = lambda fuse=fuse: self._check(fuse)
                charger.retry_seconds = self.chance.uniform(3, 6)
                self.chargers.append(charger)
                sites[charger.id], self.cars[charger.id] = site, []
        register(database_url, sites)
        for charger in self.chargers:
            self._tasks.append(asyncio.create_task(charger.run()))
            await asyncio.sleep(0.02)
        await eventually(lambda: all(each.station.outlet(1).has_had_default for each in self.chargers), 600)

    def _check(self, fuse):
        self.profiles += 1
        self.overloads += fuse.overloads(time.time())

    async def visits(self, charger):
        """Until it is cancelled. Half of the drivers say what they need."""
        chance = self.chance
        await asyncio.sleep(chance.uniform(0, FILLING_SECONDS))
        while True:
            stay = chance.uniform(*STAY_SECONDS)
            self.cars[charger.id].append(car := Car(chance.uniform(3, 15)))
            charger.plug_in(1, car, TAG)
            await asyncio.sleep(20)
            if chance.random() < 0.5:
                await self._state_need(charger, car.wants_kwh, stay)
            await asyncio.sleep(stay)
            charger.unplug(1)
            await asyncio.sleep(chance.uniform(*EMPTY_SECONDS))

    async def _state_need(self, charger, energy_kwh, seconds):
        """A driver who meets an outage does not try again."""
        with suppress(AssertionError, httpx.TransportError):
            for session in await self.api.sessions(charger=charger.id, active=True):
                need = {"energy_kwh": energy_kwh, "departure": iso(hours=seconds / 3600)}
                await self.api.ok("PUT", f"/sessions/{session['id']}/need", need)

    def take_stock(self):
        """Keeps of each charger's messages only the readings that were acknowledged."""
        for charger in self.chargers:
            self.acknowledged.update((charger.id, at, round(wh)) for at, wh in acknowledged_readings(charger))
            charger.acknowledged.clear()
            charger.received.clear()

    async def empty(self):
        for charger in self.chargers:
            if charger.station.outlet(1).car:
                charger.unplug(1)
                await asyncio.sleep(0.02)
        await eventually(lambda: all(each.is_idle for each in self.chargers), 600)
        self.take_stock()

    async def close(self):
        for task in self._tasks:
            task.cancel()
        results = await asyncio.gather(*self._tasks, return_exceptions=True)
        assert not [result for result in results if isinstance(result, Exception)]
