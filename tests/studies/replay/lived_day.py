"""Takes cars through the real intake, planner and ledger on Postgres, jumping the clock from one event to the next.

Its chargers accept every profile at once, and their cars draw just what is allowed until they are full.
"""

from dataclasses import dataclass
from math import inf
from types import SimpleNamespace
from uuid import uuid4

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.live import dispatcher
from app.live.control.grants import Outcome, Purpose
from app.live.intake import charger_events, handlers
from app.live.planning import planner, queue
from app.operations.setup import chargers, sites
from app.records.access.keys import ADMIN
from app.records.chargers import presence
from app.records.chargers.bodies import ChargerBody
from app.records.sessions import views
from app.records.sessions.needs import NeedBody
from app.records.sites.bodies import SiteBody
from app.store.db import Db
from app.store.models import Revision

SITE = "site"


@dataclass
class Stay:
    charger: str
    connector: int
    kw_per_amp: float
    arrival: float
    departure: float
    energy_kwh: float
    tag: str = "card"
    session: int | None = None
    taken_kwh: float = 0.0
    allowed_amps: Steps = ZERO


class LiveSite:
    def __init__(self, engine, start, **site):
        self.engine, self.seconds, self.sockets, self.gateway = engine, start, {}, uuid4()
        self.clock = SimpleNamespace(speed=1, now=lambda: self.now)
        self.parked, self.registers_wh = [], {}
        self.run(sites.put, SITE, SiteBody(timezone="UTC", voltage=230, phases=3, access="free", **site), self.now)
        self.run(presence.beat, self.gateway, {})

    @property
    def now(self):
        return moment(self.seconds)

    def run(self, query, *arguments):
        with Db(self.engine) as db, db.begin():
            return query(db, *arguments)

    def add_charger(self, name, **body):
        self.run(chargers.put, ADMIN, name, ChargerBody(site=SITE, **body), "hash", self.now)
        self.sockets[name] = uuid4()
        self._report(name, charger_events.Connected(self.gateway, self.sockets[name], "ocpp1.6"))
        self._plan_and_send()

    def live_through(self, stays, *, needs_are_stated):
        coming = sorted(stays, key=lambda stay: stay.arrival)
        while coming or self.parked:
            due = self.run(lambda db: db.get_one(Revision, SITE).replan_at)
            leaving = [stay.departure for stay in self.parked]
            self._charge_until(min(due.timestamp() if due else inf, coming[0].arrival if coming else inf, *leaving))
            for stay in [stay for stay in self.parked if stay.departure <= self.seconds]:
                self.parked.remove(stay)
                ended = charger_events.SessionEnded(str(stay.session), self._stamp(), self._register(stay))
                self._report(stay.charger, ended)
            while coming and coming[0].arrival <= self.seconds:
                self._plug_in(coming.pop(0), needs_are_stated)
            self._plan_and_send()

    def _plug_in(self, stay, need_is_stated):
        started = charger_events.SessionStarted(stay.connector, self._stamp(), self._register(stay), stay.tag)
        stay.session = self._report(stay.charger, started).session_id
        self.parked.append(stay)
        if need_is_stated:
            need = NeedBody(energy_kwh=stay.energy_kwh, departure=moment(stay.departure))
            self.run(views.put_need, stay.session, need, self.now)

    def _charge_until(self, seconds):
        since, self.seconds = self.seconds, seconds
        for stay in self.parked:
            kwh = min(stay.allowed_amps.hours(since, seconds) * stay.kw_per_amp, stay.energy_kwh - stay.taken_kwh)
            stay.taken_kwh += kwh
            self.registers_wh[stay.charger, stay.connector] += kwh * 1000
            reading = charger_events.Measurement(self._stamp(), f"[{seconds}]", energy_wh=self._register(stay))
            self._report(stay.charger, charger_events.SessionReported(stay.connector, str(stay.session), (reading,)))

    def _plan_and_send(self):
        self.run(queue.roll_horizons, self.now)
        planner.plan_site(self.engine, SITE, self.clock)
        while orders := self.run(dispatcher.dispatch_site, SITE, self.sockets, set(self.sockets), self.clock).orders:
            for order in orders:
                answer = charger_events.ProfileAnswered(order.account.connector_id, order.grant.id, Outcome.ACCEPTED)
                self._report(order.account.charger_id, answer)
                for stay in self.parked:
                    if order.grant.purpose == Purpose.SESSION and order.grant.session_id == stay.session:
                        stay.allowed_amps = order.grant.amps

    def _register(self, stay):
        return self.registers_wh.setdefault((stay.charger, stay.connector), 1_000_000.0)

    def _stamp(self):
        return charger_events.Stamp(self.now.isoformat(), self.now)

    def _report(self, charger, event):
        return self.run(handlers.store, [charger_events.Report(charger, self.now, (event,))])[0]
