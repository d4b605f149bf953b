"""A site that is driven through the queries themselves, on a clock that stands still."""

from datetime import timedelta
from types import SimpleNamespace
from uuid import uuid4

from app.core.clock import moment
from app.live import dispatcher
from app.live.control.grants import Outcome
from app.live.intake import charger_events as events
from app.live.intake import handlers
from app.live.planning import planner, queue
from app.operations import plans
from app.operations.setup import chargers as registry
from app.operations.setup import sites
from app.records.access.keys import ADMIN
from app.records.chargers import presence
from app.records.chargers.bodies import ChargerBody
from app.records.sessions import views as records
from app.records.sessions.needs import NeedBody
from app.records.sites import bodies
from app.store.db import Db

NOON = 1_900_000_000 // 86_400 * 86_400 + 43_200


class Depot:
    """One charger that accepts everything."""

    def __init__(self, engine):
        self.engine, self.socket, gateway = engine, uuid4(), uuid4()
        self.set_clock(NOON)
        site = bodies.SiteBody(timezone="UTC", capacity_kw=22.08, voltage=230, phases=3, settle_seconds=0)
        self.run(sites.put, "site", site, self.now)
        charger = ChargerBody(site="site", connectors=[{"id": 1, "max_amps": 32, "phases": 3}])
        self.run(registry.put, ADMIN, "cp", charger, "hash", self.now)
        self.run(presence.beat, gateway, {})
        self.report(events.Connected(gateway, self.socket, "ocpp1.6"))
        self.settle()

    def set_clock(self, seconds):
        self.now = moment(seconds)
        self.clock = SimpleNamespace(speed=1, now=lambda: self.now)

    def run(self, query, *arguments):
        with Db(self.engine) as db, db.begin():
            return query(db, *arguments)

    def report(self, *reported):
        return self.run(handlers.store, [events.Report("cp", self.now, reported)])[0]

    def plug_in(self, energy_kwh, hours):
        session = self.report(events.SessionStarted(1, events.Stamp(), 0)).session_id
        self.run(
            records.put_need,
            session,
            NeedBody(energy_kwh=energy_kwh, departure=self.now + timedelta(hours=hours)),
            self.now,
        )
        self.settle()

    def settle(self):
        self.run(queue.roll_horizons, self.now)
        planner.plan_site(self.engine, "site", self.clock)
        self.round = self.run(dispatcher.dispatch_site, "site", {"cp": self.socket}, {"cp"}, self.clock)
        for order in self.round.orders:
            self.report(events.ProfileAnswered(1, order.grant.id, Outcome.ACCEPTED))
        return self.run(plans.in_force, "site")
