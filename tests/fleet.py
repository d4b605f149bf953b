"""The simulator's chargers, connected to a real server, with a fuse that watches every profile they take."""

import asyncio
from collections import defaultdict
from itertools import pairwise

from simulator.charger import VirtualCharger
from simulator.fuse import Fuse
from simulator.station import Car, Outlet, Quirks, Station
from tests.harness import PASSWORD, TAG, VERSIONS, eventually, now


def held_kwh(station, hours, outlet=1):
    """What a charger would give its car from now on, if it heard nothing more."""
    outlet, start = station.outlet(outlet), now()
    end = start + hours * 3600
    edges = [start, *sorted(each for each in station.changes() if start < each < end), end]
    amp_seconds = sum(station.limit_amps(outlet, (a + b) / 2) * (b - a) for a, b in pairwise(edges))
    return amp_seconds * outlet.volts * outlet.car_phases / 3.6e6


def limit(charger, hours=0.0, outlet=1):
    return charger.station.limit_amps(charger.station.outlet(outlet), now() + hours * 3600)


def profiles(charger, purpose="TxProfile"):
    sent = [payload for action, payload in charger.received if action == "SetChargingProfile"]
    bodies = [payload.get("csChargingProfiles") or payload["chargingProfile"] for payload in sent]
    return [body for body in bodies if body["chargingProfilePurpose"] == purpose]


class Fleet:
    def __init__(self, api, now=now):
        self.api, self.now = api, now
        self.fuses, self.overloads, self.chargers = [], [], []
        self._site_fuses = defaultdict(list)
        self._tasks = []

    async def site(self, amps=32, **more):
        site = await self.api.site(amps, **more)
        self.fuse(site, amps)
        return site

    def fuse(self, site, amps):
        """One that all the site's later chargers are behind."""
        self.fuses.append(fuse := Fuse(site, amps, []))
        self._site_fuses[site].append(fuse)
        return fuse

    def supply(self, site):
        return self._site_fuses[site][0]

    async def add(self, site, version=None, *, outlets=None, quirks=None, behaviour=None, wait=True, **registration):
        version = version or VERSIONS[len(self.chargers) % 2]
        outlets = outlets or [Outlet(1)]
        registration.setdefault("connectors", len(outlets))
        name = await self.api.charger(site, **registration)
        station = Station(outlets, self.now(), version, quirks or Quirks())
        charger = VirtualCharger(name, PASSWORD, self.api.server.ws_url, station, self.now, on_profile=self.check)
        for setting, value in (behaviour or {}).items():
            setattr(charger, setting, value)
        self.chargers.append(charger)
        self._tasks.append(asyncio.create_task(charger.run()))
        if wait:
            await eventually(lambda: charger.is_idle and all(outlet.has_had_default for outlet in outlets))
        for fuse in self._site_fuses[site]:
            fuse.stations.append(station)
        return charger

    async def car(self, site, energy_kwh=100, hours=2, car=None, need=None, **more):
        """A charger of its own with a car on it, whose need is set through the API."""
        charger = await self.add(site, **more)
        await self.plug(charger, energy_kwh, hours, car, **(need or {}))
        return charger

    async def plug(self, charger, energy_kwh=100, hours=2, car=None, outlet=1, **need):
        # A 1.6 start in the same second as the last, with the same tag and register, is that one sent again.
        await eventually(lambda: self.now() >= charger.station.outlet(outlet).truly_began + 1)
        charger.plug_in(outlet, car or Car(energy_kwh), TAG)
        await eventually(lambda: charger.is_idle)
        return await self.api.need(charger.id, energy_kwh, hours, outlet, **need)

    def check(self):
        at = self.now()
        for fuse in self.fuses:
            self.overloads += fuse.overloads(at)

    async def close(self):
        for task in self._tasks:
            task.cancel()
        results = await asyncio.gather(*self._tasks, return_exceptions=True)
        assert not [result for result in results if isinstance(result, Exception)]
