"""Runs a day of real sessions through a live server over OCPP, on a fast clock."""

import asyncio
import csv
import json
import time
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

from app.core.visit import Visit as PastVisit
from app.records.tariffs.tariff import Tariff
from app.studies.replay.inputs import RealCurrents, ReplayInputs
from app.studies.replay.microgrid import Microgrid
from app.studies.replay.results import compare
from app.studies.replay.wiring_file import WiringFile
from simulator.station import Car, Outlet
from tests.fleet import Fleet, profiles
from tests.harness import TAG, Operator, Server, eventually, iso

ZONE = ZoneInfo("America/Los_Angeles")
VOLTS, MAX_AMPS = 208, 32
SET_UP_SECONDS = 30

# Southern California Edison's TOU-EV-4, in summer.
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
TARIFF = {
    "currency": "USD",
    "demand_charge_per_kw": 15.51,
    "rates": [
        {"days": WEEKDAYS, "from": "12:00", "to": "18:00", "price_per_kwh": 0.26668},
        {"days": WEEKDAYS, "from": "08:00", "to": "23:00", "price_per_kwh": 0.0925},
        {"price_per_kwh": 0.05623},
    ],
}


@dataclass
class Visit:
    station: str
    arrival: float
    departure: float
    need_kwh: float
    car: Car


@dataclass
class Day:
    visits: list
    overloads: list = field(default_factory=list)
    peak_amps: float = 0
    profiles: int = 0
    sessions: list = field(default_factory=list)
    bill: dict = field(default_factory=dict)
    plans: list = field(default_factory=list)
    reasons: list = field(default_factory=list)
    use_when_congested: list = field(default_factory=list)
    """The part of capacity drawn, sampled while the cars that were still short could together take more than all."""


def read_visits(path, day):
    """Arrivals from 06:00 on. Needs are what the cars really took, and stays that pass midnight end there."""
    start = datetime.fromisoformat(day).replace(tzinfo=ZONE, hour=6).timestamp()
    end = start + timedelta(hours=18).total_seconds()
    visits = []
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            arrival, departure = (datetime.fromisoformat(row[name]).timestamp() for name in ("arrival", "departure"))
            if start <= arrival < end - 3600:
                departure = min(departure, end)
                need_kwh = min(
                    float(row["delivered_energy (kWh)"]), (departure - arrival) / 3600 * VOLTS * MAX_AMPS / 1000
                )
                visits.append(Visit(row["station_id"], arrival, departure, need_kwh, Car(need_kwh)))
    return visits


async def run_day(folder, visits, capacity_amps, speed, tariff=TARIFF, usage=None):
    """With a usage, no driver states a need."""
    wall_origin, origin = time.time() + SET_UP_SECONDS, visits[0].arrival

    def now():
        return origin + (time.time() - wall_origin) * speed

    server = Server(folder, clock=json.dumps({"speed": speed, "wall_origin": wall_origin, "origin": origin}))
    try:
        async with Operator(server.ready()) as api:
            fleet = Fleet(api, now)
            try:
                return await _run(fleet, Day(visits), capacity_amps, speed, tariff, usage)
            finally:
                await fleet.close()
    finally:
        server.stop()


async def _run(fleet, day, capacity_amps, speed, tariff, usage):
    api, now = fleet.api, fleet.now
    wiring = {"timezone": ZONE.key, "voltage": VOLTS, "phases": 1, "capacity_kw": capacity_amps * VOLTS / 1000}
    site = await fleet.site(capacity_amps, settle_seconds=10, usage=usage, **wiring)
    if tariff:
        await api.ok("PUT", f"/sites/{site}/tariff", tariff)
    chargers = {
        name: await fleet.add(
            site,
            outlets=[Outlet(1, MAX_AMPS, (0,), VOLTS)],
            connectors=[{"phases": 1}],
            behaviour={"sample_seconds": 300},
            wait=False,
        )
        for name in sorted({visit.station for visit in day.visits})
    }
    await eventually(lambda: all(each.is_idle and each.station.outlet(1).has_had_default for each in chargers.values()))

    async def until(moment):
        await asyncio.sleep(max(0, moment - now()) / speed)

    async def host(name, charger):
        for visit in (each for each in day.visits if each.station == name):
            await until(visit.arrival)
            charger.plug_in(1, visit.car, TAG)
            await eventually(lambda: charger.is_idle)
            if usage is None:
                session = await api.session(charger.id)
                need = {"energy_kwh": visit.need_kwh, "departure": iso(max(visit.departure, now() + speed))}
                await api.ok("PUT", f"/sessions/{session['id']}/need", need)
            await until(visit.departure)
            charger.unplug(1)
        await eventually(lambda: charger.is_idle)

    async def watch():
        while True:
            amps = fleet.supply(site).drawn(now())[0]
            day.peak_amps = max(day.peak_amps, amps)
            cars = [each.station.outlet(1).car for each in chargers.values()]
            if sum(1 for car in cars if car and not car.is_full) * MAX_AMPS > capacity_amps:
                day.use_when_congested.append(amps / capacity_amps)
            await asyncio.sleep(30 / speed)

    watching = asyncio.create_task(watch())
    await asyncio.gather(*(host(name, charger) for name, charger in chargers.items()))
    watching.cancel()
    day.overloads, day.profiles = fleet.overloads, sum(len(profiles(each)) for each in chargers.values())
    day.sessions = await api.sessions(site=site)
    day.bill = (await api.items(f"/sites/{site}/reports"))[0]
    day.plans = (await api.ok("GET", f"/sites/{site}/plans", params={"limit": 5000}))["items"]
    day.reasons = [
        each["reason"]
        for charger in chargers.values()
        for each in (await api.ok("GET", f"/chargers/{charger.id}/profiles"))["items"]
    ]
    return day


def replay_day(visits, capacity_amps, usage):
    """The same cars on the same chargers, with no server."""
    connectors = [{"id": 1, "max_amps": MAX_AMPS, "phases": 1}]
    chargers = {visit.station: {"connectors": connectors} for visit in visits}
    wiring, capacity_kw = WiringFile(voltage=VOLTS, phases=1, chargers=chargers), capacity_amps * VOLTS / 1000
    past = [
        PastVisit(each.arrival, each.departure, each.need_kwh, MAX_AMPS * VOLTS / 1000, TAG, connector=each.station)
        for each in visits
    ]
    site = {"wiring": wiring.for_replay(past, capacity_kw, Microgrid(), with_export=False), "usage": usage}
    rates = Tariff.model_validate(TARIFF)
    inputs = ReplayInputs(past, -inf, inf, ZONE, rates, capacity_kw, needs="unknown", currents=RealCurrents(), **site)
    return compare(inputs, ["otcsa"])["otcsa"].summary
