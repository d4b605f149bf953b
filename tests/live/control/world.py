"""A seeded site in which anything may go wrong, run against the real ledger, dispatcher and wire formats.

The chargers and the fuse are the simulator's, which shares no code with the ledger. Only the database and the
sockets are stood in for, by lists.
"""

import itertools
import random
from collections import deque
from dataclasses import asdict, dataclass, field, replace
from math import sqrt
from uuid import uuid4

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.gateway.door import DIALECTS
from app.live.control import accounts, refusals
from app.live.control.dispatch import decide
from app.live.control.exports import Exports
from app.live.control.grants import Outcome, Purpose, Reason, book
from app.live.control.ledger import Ledger, Occupant, Timing
from app.live.control.wiring import Wiring
from app.records.chargers.capabilities import rate_unit
from app.records.chargers.electrics import LINES, electrics
from app.records.chargers.timekeeping import Timekeeping
from app.store.models import Charger, Circuit, Connector, Curtailment, Load, Site
from simulator.fuse import Fuse, Window
from simulator.station import YEAR_2000, Car, Outlet, Quirks, Station

START = 1_900_000_000
VOLTS = 230
PATIENCE = 5
WRONG_CLOCKS = [-45, -90, -200, -600, -3600, 8 * 3600, YEAR_2000 - START, -START]
YEAR_2010 = 1_262_304_000


@dataclass
class Known:
    """A session as the central system knows it."""

    id: int
    reference: str
    arrived_at: float
    priority: int
    started_at: float
    terminals: list | None = None
    target: Steps | None = None
    discharge: Steps = ZERO


@dataclass
class Box:
    """One charger: its record, its hardware, and what is under way between them."""

    record: Charger
    station: Station
    dialect: object
    connected: bool = True
    down: deque = field(default_factory=deque)
    up: deque = field(default_factory=deque)
    answers: deque = field(default_factory=deque)
    grants: dict = field(default_factory=dict)
    sessions: dict = field(default_factory=dict)


class World:
    def __init__(self, seed):
        self.random = rng = random.Random(seed)
        self.clocks = random.Random(f"clocks {seed}")
        """For all that has to do with time, so that a seed's other faults do not depend on it."""
        self.now = float(START)
        self.ids = itertools.count(1)
        self.sent = 0
        # A wrong clock or a learned form leaves a charger with one period, and so hides what goes wrong with steps.
        self.has_wrong_clocks, self.learns_forms = seed % 2 == 0, seed % 3 == 1
        self.site = Site(
            id="site",
            capacity_kw=rng.randint(20, 80) * 3 * VOLTS / 1000,
            max_amps=None,
            voltage=VOLTS,
            phases=3,
            fallback_amps=0,
            settle_seconds=rng.choice([0, 5, 30]),
            clock_skew_seconds=rng.choice([0, 10, 30]),
            export_limit_kw=rng.choice([4, 7, 12]),
        )
        self.circuits = [
            Circuit(id="a", parent=None, max_amps=rng.randint(16, 50), max_kw=rng.choice([None, 15])),
            Circuit(id="b", parent=rng.choice([None, "a"]), max_amps=rng.randint(10, 40), max_kw=None),
        ]
        self.curtailments = []
        self.load = Load(id="building", circuit=rng.choice([None, "a"]), counted_kw=0, counted_amps=[0, 0, 0])
        self.boxes = [self._box(f"cp{index}") for index in range(rng.randint(2, 4))]
        if rng.random() < 0.4:
            self.site.fallback_amps = 6
        if not self._floors_fit():
            self.site.fallback_amps = 0
        if not self._floors_fit():
            for box in self.boxes:
                box.station.quirks.forgets_profiles = box.station.quirks.cannot_pause = False
                box.record.overrides |= {"forgets_profiles": False, "can_pause": True}
        self.heal()
        self.fuses = self._fuses()
        self.broken_from_outside = False

    def _box(self, name):
        rng = self.random
        dialect = rng.choice([*DIALECTS, DIALECTS[0]])
        overrides, quirks = rng.choice(
            [
                *[({}, {})] * 5,
                ({"rate_unit": "W"}, {"rate_units": "W"}),
                ({"max_periods": 4}, {"max_periods": 4}),
                ({"max_periods": 1}, {"max_periods": 1}),
                ({"relative": True}, {"refuses_absolute": True}),
                ({"default_profile_only": True}, {"refuses_session_profiles": True}),
                ({"default_profile_only": True, "relative": True}, {"refuses_session_profiles": True}),
                ({"can_pause": False}, {"cannot_pause": True}),
                ({"forgets_profiles": True}, {"forgets_profiles": True}),
            ]
        )
        skew = self.site.clock_skew_seconds
        quirks = Quirks(
            clock_error_seconds=rng.choice([-skew, skew, rng.uniform(-skew, skew)]),
            period_origin=self.clocks.choice(["schedule", "schedule", "valid_from", "session"]),
            delay_seconds=rng.choice([0, self.site.settle_seconds]),
            **quirks,
        )
        if self.has_wrong_clocks and self.clocks.random() < 0.3:
            quirks.clock_error_seconds = self.clocks.choice(WRONG_CLOCKS)
        connectors, outlets = [], []
        for number in range(1, rng.randint(1, 2) + 1):
            terminals, line_to_line = rng.choice([(3, False), (3, False), (1, False), (2, True)])
            lines, amps = tuple(rng.sample(range(3), terminals)), rng.choice([16, 32])
            connectors.append(
                Connector(
                    id=number,
                    kind="ac",
                    max_amps=amps,
                    min_amps=6,
                    phases=3 if terminals == 3 else 1,
                    rotation=[LINES[line] for line in lines] if rng.random() < 0.8 else None,
                    line_to_line=line_to_line,
                    max_discharge_kw=rng.choice([None, 22, 22, 22]),
                )
            )
            outlets.append(Outlet(number, amps, lines, VOLTS * (sqrt(3) if line_to_line else 1), line_to_line))
        record = Charger(
            id=name,
            site=self.site,
            circuit=rng.choice([None, "a", "b"]),
            max_amps=32 if len(connectors) == 2 and rng.random() < 0.5 else None,
            overrides=overrides,
            reported={},
            protocol=dialect.protocol,
            connectors=connectors,
            gateway_id=uuid4(),
        )
        station = Station(outlets, self.now, dialect.protocol, quirks)
        return Box(record, station, dialect, grants={connector.id: [] for connector in connectors})

    def _floors_fit(self):
        ledger = self.ledger()
        return all(
            sum(each.weights[row] * max(each.default_amps, each.floor_amps) for each in ledger.accounts) <= room.min()
            for row, room in enumerate(ledger.capacity - ledger.other_load)
        )

    def _fuses(self):
        """The wiring described again from the hardware's side."""
        below = {None: {None, "a", "b"}, "a": {"a", "b"} if self.circuits[1].parent else {"a"}, "b": {"b"}}
        ratings = [(None, self.site.capacity_kw * 1000 / 3 / VOLTS, self.site.capacity_kw)]
        ratings += [(circuit.id, circuit.max_amps, circuit.max_kw or float("inf")) for circuit in self.circuits]
        fuses = []
        for name, amps, kw in ratings:
            fuse = Fuse(str(name), amps, [box.station for box in self.boxes if box.record.circuit in below[name]], kw)
            if name is None:
                fuse.export_kw = self.site.export_limit_kw
            if self.load.circuit in below[name]:
                fuse.other_amps, fuse.other_kw = self.load.counted_amps, self.load.counted_kw
            for each in self.curtailments:
                if each.circuit == name:
                    fuse.windows.append(Window(each.start.timestamp(), each.end.timestamp(), amps=each.max_amps))
            fuses.append(fuse)
        return fuses + [Fuse(box.record.id, 32, [box.station]) for box in self.boxes if box.record.max_amps]

    def ledger(self):
        records = [box.record for box in self.boxes]
        wiring = Wiring(self.site, self.circuits, records, self.curtailments, [self.load], {}, self.now)
        listed = []
        for box in self.boxes:
            for connector in box.record.connectors:
                known, occupant = box.sessions.get(connector.id), None
                if known:
                    weights = wiring.weights(box.record, connector, electrics(self.site, connector, known.terminals))
                    occupant = Occupant(
                        known.id,
                        known.reference,
                        weights,
                        known.arrived_at,
                        known.priority,
                        planned=known.target is not None,
                        target=known.target,
                        discharge=known.discharge,
                        started_at=known.started_at,
                        has_known_start=known.arrived_at > Timekeeping.of(box.record).odd_start_at,
                    )
                grants = [each for each in box.grants[connector.id] if (each.released_at or self.now + 1) > self.now]
                listed.append(accounts.account(wiring, box.record, connector, grants, occupant))
        timing = Timing(self.site.settle_seconds, self.site.clock_skew_seconds, PATIENCE)
        return Ledger(wiring.bounds, listed, timing, self.now)

    # What the central system does.

    def dispatch(self):
        reachable = {box.record.id for box in self.boxes if box.record.online and self.random.random() < 0.95}
        orders = decide(self.ledger(), reachable).orders
        for order in orders:
            box = next(box for box in self.boxes if box.record.id == order.account.charger_id)
            order = replace(order, grant=replace(order.grant, id=next(self.ids)))
            box.grants[order.account.connector_id].append(order.grant)
            action, payload = box.dialect.profile_request(order)
            assert box.dialect.schemas.request_fault(action, payload) is None
            assert box.dialect.discharges or not order.grant.discharges
            self.sent += 1
            if box.connected:
                box.down.append((order, payload))
        return orders

    def plan(self):
        """Any plan at all: the ledger must not rely on it fitting."""
        for box in self.boxes:
            for known in box.sessions.values():
                if self.random.random() < 0.8:
                    times = sorted({int(self.now) + self.random.choice([20, 60, 61, 300, 900, 1800]) for _ in range(3)})
                    values = [self.random.choice([0, 0, 6, 10, 16, 32, 32, -16, -16]) for _ in times]
                    skew = self.site.clock_skew_seconds * (self.random.random() < 0.7)
                    parts = Steps.of(times, [*values, self.random.choice([0, 0, 0, 8])]).parts()
                    known.target, known.discharge = (part.narrowed(skew) for part in parts)

    def _book(self, box, order, outcome):
        grants = box.grants[order.account.connector_id]
        changed = {each.id: each for each in book(grants, order.grant.id, outcome, self.now, self.site.settle_seconds)}
        grants[:] = [changed.get(each.id, each) for each in grants]
        if changed and self.learns_forms:
            refusals.answered(box.record, order.account.connector_id, order.grant, outcome, self.now)

    def _read_stamp(self, box, stamp, source):
        """Gives the time that is recorded for it."""
        believed = stamp if stamp >= YEAR_2010 else None
        shown = Timekeeping.of(box.record).shown(believed, source, self.now, self.site.clock_skew_seconds)
        box.record.clock = asdict(shown)
        return min(believed or self.now, self.now)

    def _doubt(self, box):
        for grants in box.grants.values():
            grants[:] = [replace(each, doubted=True) if each.released_at is None else each for each in grants]

    # What happens on the wire.

    def deliver(self, box, manner=None):
        if not box.down:
            return
        order, payload = box.down.popleft()
        manner = manner or self.random.choice(["accept"] * 6 + ["reject", "ignore", "silent", "late", "unbooked"])
        status = "Rejected"
        if manner not in ("reject", "ignore"):
            apply = box.station.clear_profiles if order.grant.reason == Reason.CLEAR else box.station.set_profile
            status = apply(payload)
        outcome = Outcome.REJECTED if status == "Rejected" else Outcome.ACCEPTED
        if manner in ("ignore", "silent", "late"):
            self._book(box, order, Outcome.UNANSWERED)
        if manner == "late":
            box.answers.append((order, outcome))
        elif manner in ("accept", "reject"):
            self._book(box, order, outcome)

    def time_out(self, box):
        """We give up on a call that the charger has not yet got round to."""
        if box.down:
            self._book(box, box.down[0][0], Outcome.UNANSWERED)

    def answer_late(self, box):
        if box.answers:
            self._book(box, *box.answers.popleft())

    def _stamp(self, box):
        return int(self.now + box.station.quirks.clock_error_seconds)

    def status(self, box):
        if box.connected:
            self._read_stamp(box, self._stamp(box), "status")

    def report(self, box):
        if not (box.connected and box.up):
            return
        kind, outlet, reference, detail = box.up.popleft()
        known = box.sessions.get(outlet)
        if kind == "start":
            started_at = self._read_stamp(box, detail, "start")
            box.sessions[outlet] = Known(next(self.ids), reference, self.now, self.random.choice([0, 0, 1]), started_at)
            if self.clocks.random() < 0.95:
                self.status(box)
        elif known and known.reference == reference:
            if kind == "phases":
                known.terminals = detail
                return
            del box.sessions[outlet]
            if kind == "stop":
                box.grants[outlet] = [
                    replace(each, released_at=self.now)
                    if (each.session_id, each.purpose) == (known.id, Purpose.SESSION)
                    else each
                    for each in box.grants[outlet]
                ]

    def cut_off(self, box):
        box.connected = False
        box.station.lose_contact()
        box.down.clear()
        box.answers.clear()
        if self.random.random() < 0.6:
            box.record.gateway_id = None

    def reconnect(self, box):
        if not box.connected:
            box.connected, box.record.gateway_id = True, uuid4()
            self._doubt(box)

    def reboot(self, box):
        self.cut_off(box)
        self.reconnect(box)

    def set_clock(self, box):
        """Nothing can foresee this. The fuses hold again from when the ledger says that the site is safe."""
        if self.has_wrong_clocks and box.connected and not box.up:
            box.station.quirks.clock_error_seconds = self.clocks.choice([0, 0, *WRONG_CLOCKS])
            box.record.clock = asdict(Timekeeping.of(box.record).booted())
            refusals.start_afresh(box.record)
            self.reboot(box)
            self.status(box)
            self.fuses, self.broken_from_outside = [], True

    def crash(self):
        for box in self.boxes:
            self.cut_off(box)

    # What happens on the site.

    def swap_car(self, box):
        outlet = self.random.choice(box.station.outlets)
        if outlet.car:
            # The stop may go missing, leaving a status or the next start as the only hint.
            if kind := self.random.choice(["stop", "stop", "stop", "available", None]):
                box.up.append((kind, outlet.id, outlet.transaction, None))
            box.station.unplug(outlet.id)
        else:
            box.station.plug_in(outlet.id, Car(1e6, phases=self.random.choice([1, 3])))
            outlet.transaction = str(next(self.ids))
            box.up.append(("start", outlet.id, outlet.transaction, self._stamp(box)))
            if outlet.car_phases < outlet.phases and rate_unit(box.record, box.record.connector(outlet.id)) == "A":
                box.up.append(("phases", outlet.id, outlet.transaction, [0]))

    def false_available(self, box):
        """The charger says Available with the cable in."""
        if outlets := [outlet for outlet in box.station.outlets if outlet.car]:
            box.up.append(("available", outlets[0].id, outlets[0].transaction, None))

    def wait(self, seconds=None):
        self.now += seconds or self.random.choice([0.1, 1, 1, 5, 6, 30, 31, 120, 900])
        for box in self.boxes:
            box.station.advance(self.now)

    def squeeze(self):
        """Capacity changes under the chargers. The old fuses hold until the ledger has had its way with the new."""
        if self.broken_from_outside:
            return
        before = (self.site.capacity_kw, self.load.counted_amps, self.load.counted_kw, list(self.curtailments))
        kind = self.random.choice(["capacity", "load", "window"])
        if kind == "capacity":
            self.site.capacity_kw *= self.random.uniform(0.5, 1)
        elif kind == "load":
            self.load.counted_amps = [amps + self.random.randint(0, 8) for amps in self.load.counted_amps]
            self.load.counted_kw = sum(self.load.counted_amps) * VOLTS / 1000
        else:
            start = int(self.now) + self.random.choice([0, 45, 600])
            circuit, amps = self.random.choice([None, "a"]), self.random.randint(0, 20)
            self.curtailments.append(
                Curtailment(circuit=circuit, start=moment(start), end=moment(start + 600), max_amps=amps)
            )
        fallback, self.site.fallback_amps = self.site.fallback_amps, 0
        if not self._floors_fit():
            self.site.capacity_kw, self.load.counted_amps, self.load.counted_kw, self.curtailments = before
        self.site.fallback_amps, self.broken_from_outside = fallback, True

    def churn(self):
        """A new plan on its way to chargers that all work, some of them sooner than others."""
        self.plan()
        for _ in range(2):
            self.dispatch()
            for box in self.random.sample(self.boxes, len(self.boxes) - 1):
                self.deliver(box, "accept")
                self.check()

    def step(self):
        box = self.random.choice(self.boxes)
        moves = {
            self.dispatch: 18,
            self.plan: 4,
            self.churn: 6,
            self.wait: 12,
            self.squeeze: 1.5,
            self.crash: 0.3,
            lambda: self.deliver(box): 22,
            lambda: [self.deliver(each) for each in self.boxes]: 8,
            lambda: [self.report(each) for each in self.boxes]: 12,
            lambda: self.swap_car(box): 6,
            lambda: self.time_out(box): 1,
            lambda: self.answer_late(box): 4,
            lambda: self.cut_off(box): 2,
            lambda: self.reconnect(box): 8,
            lambda: self.reboot(box): 1,
            lambda: self.false_available(box): 0.5,
        }
        self.random.choices(list(moves), list(moves.values()))[0]()
        if (chance := self.clocks.random()) < 0.1:
            self.check()
            (self.set_clock if chance < 0.04 else self.status)(box)

    def heal(self):
        """Everything works again, until the dispatcher has nothing more to say."""
        quiet = 0
        for _ in range(60):
            for box in self.boxes:
                self.reconnect(box)
                while box.up or box.down or box.answers:
                    self.answer_late(box)
                    self.report(box)
                    self.deliver(box, "accept")
            self.wait(31)
            if hasattr(self, "fuses"):
                self.check()
            # A profile for a session whose stop went missing is refused for ever, and tried again for ever.
            orders = [order for order in self.dispatch() if order.grant.attempt < 5]
            quiet = 0 if orders else quiet + 1
            if quiet == 3:
                return
        raise AssertionError("the dispatcher never comes to rest")

    def check(self):
        if self.broken_from_outside:
            ledger = self.ledger()
            if (ledger.reserved <= ledger.room + 1e-6).all() and not Exports(ledger).is_overbooked:
                self.fuses, self.broken_from_outside = self._fuses(), False
        for fuse in self.fuses:
            for overload in fuse.overloads(self.now):
                raise OverloadError(overload)


class OverloadError(AssertionError):
    pass


def run_sequence(seed, steps=60):
    """Raises OverloadError if any circuit could be overloaded at any point. Gives the number of profiles sent."""
    world = World(seed)
    for box in world.boxes:
        world.swap_car(box)
        world.report(box)
    world.wait(world.site.settle_seconds + 1)
    for _ in range(steps):
        world.step()
        world.check()
    world.heal()
    # With every charger answering again, the limits that came from outside must hold too.
    for fuse in world._fuses():
        for overload in fuse.overloads(world.now):
            raise OverloadError(overload)
    return world.sent
