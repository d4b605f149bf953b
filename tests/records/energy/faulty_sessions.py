"""Seeded sessions from the simulator's chargers with faulty firmware, through the real handlers into real Postgres.

Only the socket and the clock are stood in for. What each car took comes from the simulator, which shares no code
with the count.
"""

import asyncio
import random
from dataclasses import dataclass, field
from uuid import uuid4

from sqlalchemy import func, select

from app.core.clock import moment
from app.gateway import wire
from app.gateway.door import DIALECTS
from app.gateway.recorder import Recorder
from app.live.intake import charger_events as events
from app.operations.setup import chargers as registry
from app.operations.setup import sites
from app.records.access import tokens
from app.records.access.keys import ADMIN
from app.records.chargers import presence
from app.records.chargers.bodies import ChargerBody
from app.records.sites import bodies
from app.store.db import Database
from app.store.models import Demand, Session
from simulator.faults import Fault, Firmware
from simulator.messages import MESSAGES, Sample, Transaction
from simulator.station import Car, Outlet, Station

START = 1_900_000_000
SESSIONS_EACH = 25
FAULTLESS_PART = 0.4
AT_ONCE = 250

# Those that change who a session is for, or that are settings, have tests of their own.
_LEFT_OUT = {Fault.NO_TAG, Fault.NO_START, Fault.REMOTE_START_WITHOUT_TAG, Fault.FEW_MEASURANDS}
OFFLINE = "offline"
"""The charger holds its messages for a while, and then sends them all at once."""
KINDS = [*(fault for fault in Fault if fault not in _LEFT_OUT), OFFLINE]
# A meter that is broken or replaced loses energy that nothing can tell afterwards. These are drawn less often.
RARER = {Fault.RUNAWAY: 0.25, Fault.NEW_SCALE: 0.25, Fault.RESTART: 0.5}


@dataclass
class Outcome:
    seed: int
    number: int
    faults: list
    true_kwh: float
    reference: str | None = None
    kwh: float | None = None
    quality: str = "lost"
    notes: list = field(default_factory=list)

    @property
    def is_right(self):
        return self.kwh is not None and abs(self.kwh - self.true_kwh) <= max(0.1, 0.01 * self.true_kwh)

    @property
    def fails(self):
        if not self.faults:
            return not self.is_right or self.quality == "doubtful"
        return not self.is_right and self.quality != "doubtful"


class Charger:
    """One charger on a site of its own, and the cars that it serves one after another."""

    def __init__(self, seed, recorder):
        self.seed, self.recorder, self.id = seed, recorder, f"cp{seed}"
        self.chance = chance = random.Random(seed)
        self.dialect = chance.choice(DIALECTS)
        self.messages, self.firmware = MESSAGES[self.dialect.protocol], Firmware(seed=seed)
        lines = chance.choice([(0,), (0, 1, 2), (0, 1, 2)])
        self.outlet = Outlet(
            1, chance.choice([16, 32]), lines, register_wh=chance.choice([0, 1, 1, 1]) * chance.randint(1, 9_000_000)
        )
        self.station = Station([self.outlet], float(START), self.dialect.protocol)
        self.period, self.has_power = chance.choice([60, 60, 300, 900]), chance.random() < 0.7
        self.held, self.heard_at, self.transaction = None, START, None
        self.held_from, self.has_said_boot = 0, False

    def register(self, db, gateway):
        now = moment(START)
        site = bodies.SiteBody(timezone="UTC", capacity_kw=50, voltage=230, phases=3, need_quantile=None)
        sites.put(db, self.id, site, now)
        connector = {"id": 1, "max_amps": self.outlet.max_amps, "phases": self.outlet.phases}
        registry.put(db, ADMIN, self.id, ChargerBody(site=self.id, connectors=[connector]), "hash", now)
        self.connected = events.Connected(gateway, uuid4(), self.dialect.protocol)

    # What a handler needs of its connection.

    def now(self):
        return wire.timestamp(self.heard_at)

    async def record(self, *reported):
        self.heard_at = max(self.heard_at + 0.01, self.station.time + 0.2)
        return await self.recorder.record(events.Report(self.id, moment(self.heard_at), reported))

    def note(self, *reported):
        raise AssertionError(f"nothing that is sent here goes unawaited, but {reported} did")

    # What the charger does.

    async def send(self, build):
        """A 1.6 message cannot be worded until the start has been answered, so it waits as a function."""
        if self.held is not None:
            self.held.append(build)
            return
        for action, payload in self.firmware.garble(build()):
            if action == "BootNotification" and self.has_said_boot:
                continue
            reply = await self.dialect.handlers[action](self, payload)
            if action == "StartTransaction":
                self.transaction.id = str(reply["transactionId"])

    async def reconnect(self):
        held, self.held = self.held or (), None
        # A charger that restarted while it was offline says so before anything that it has queued.
        if held and self.firmware.strikes_at.get(Fault.RESTART, -1) >= self.held_from:
            await self.say("boot")
            self.has_said_boot = True
        for build in held:
            await self.send(build)
        self.has_said_boot = False

    def sample(self):
        outlet, now = self.outlet, self.station.time
        watts = self.station.drawn_kw(outlet, now) * 1000 if self.has_power else None
        return Sample(now, int(outlet.register_wh), watts, ())

    async def say(self, kind, *arguments):
        await self.send(lambda: getattr(self.messages, kind)(*arguments))

    def charge_for(self, seconds):
        """The limit steps at any moment, to a pause or to any current, as under a plan."""
        until = self.station.time + seconds
        while (step_at := self.station.time + self.chance.expovariate(1 / 2400)) < until:
            self.station.advance(step_at)
            self.outlet.car.max_amps = self.chance.choice([0, 6, 10, 16, 32, 32])
        self.station.advance(until)

    async def serve(self, number):
        chance = self.chance
        drawn = chance.choices(KINDS, [RARER.get(kind, 1) for kind in KINDS], k=chance.choice([1, 1, 1, 2]))
        faults = [] if chance.random() < FAULTLESS_PART else list(dict.fromkeys(drawn))
        readings = chance.randint(4, 100 if self.period == 60 else 40)
        self.firmware.faults = faults
        self.firmware.strikes_at = strikes_at = {fault: chance.randint(1, readings) for fault in faults}
        self.station.advance(self.station.time + chance.randint(300, 30_000))
        car = Car(chance.uniform(2, 50), chance.choice([10, 16, 32]), phases=chance.choice([1, 3, 3]))
        self.station.plug_in(1, car)
        self.transaction = transaction = Transaction(1, "TAG", self.messages.name() and f"tx{number}")
        if OFFLINE in faults and chance.random() < 0.5:
            self.held, self.held_from = [], 0
        await self.say("status", 1, self.station.time, transaction)
        await self.say("start", transaction, self.sample())
        await self.say("state", transaction, self.station.time, "Charging")
        for reading in range(1, readings + 1):
            self.charge_for(self.period)
            if strikes_at.get(OFFLINE) == reading and self.held is None:
                self.held, self.held_from = [], reading
            await self.say("reading", transaction, self.sample())
        self.charge_for(chance.randint(1, self.period))
        self.station.unplug(1)
        await self.say("stop", transaction, self.sample())
        await self.say("status", 1, self.station.time, None)
        self.station.advance(self.station.time + chance.randint(0, 3600))
        await self.reconnect()
        return Outcome(self.seed, number, [str(fault) for fault in faults], car.charged_kwh, transaction.id)

    async def run(self):
        await self.record(self.connected)
        await self.say("boot")
        return [await self.serve(number) for number in range(SESSIONS_EACH)]

    def judge(self, db, outcomes):
        stored = {each.reference: each for each in db.scalars(select(Session).filter_by(charger_id=self.id))}
        assert len(stored) == len(outcomes), f"seed {self.seed} has {len(stored)} sessions"
        for outcome in outcomes:
            session = stored[outcome.reference]
            assert session.ended_at is not None, outcome
            outcome.kwh, outcome.quality, outcome.notes = (
                session.energy_kwh,
                session.energy_quality,
                session.energy_notes,
            )
        load = select(func.sum(Demand.charging_kwh), func.min(Demand.charging_kwh), func.max(Demand.charging_kwh))
        total_kwh, least_kwh, most_kwh = db.execute(load.filter_by(site_id=self.id)).one()
        assert abs(total_kwh - sum(each.kwh for each in outcomes)) < 1e-3, f"seed {self.seed}: the site's load differs"
        assert least_kwh > -0.01, f"seed {self.seed}: a quarter of an hour has {least_kwh} kWh"
        return most_kwh


async def run_sessions(database_url, seeds):
    """Each seed is a charger with `SESSIONS_EACH` sessions."""
    database, gateway, outcomes = Database(database_url), uuid4(), []
    recorder = Recorder(database)
    await database.run(presence.beat, gateway, {})
    await database.run(tokens.put, "TAG", tokens.TokenBody(status="accepted"), moment(START))
    for first in range(0, len(seeds), AT_ONCE):
        chargers = [Charger(seed, recorder) for seed in seeds[first : first + AT_ONCE]]
        for charger in chargers:
            await database.run(charger.register, gateway)
        for charger, served in zip(chargers, await asyncio.gather(*(each.run() for each in chargers)), strict=True):
            await database.run(charger.judge, served)
            outcomes += served
    await database.engine.dispose()
    return outcomes
