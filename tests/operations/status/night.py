"""A depot that is driven through the queries themselves, on a clock that a test moves from a Monday evening."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from uuid import uuid4

from sqlalchemy import select

from app.live import dispatcher
from app.live.control.grants import Outcome
from app.live.intake import charger_events as events
from app.live.intake import handlers
from app.live.planning import planner, queue
from app.operations import plans
from app.operations.notices import watch
from app.operations.setup import chargers
from app.operations.status import readiness
from app.records.access.keys import ADMIN
from app.records.chargers import presence
from app.records.chargers.bodies import ChargerBody
from app.records.fleet import vehicles
from app.records.fleet.vehicles import VehicleBody
from app.records.sessions import views
from app.store.db import Db
from app.store.models import Notice
from tests.records.fleet.yard import add_site

MONDAY = datetime(2027, 1, 4, tzinfo=UTC)


def at(hours):
    """From the start of that Monday."""
    return MONDAY + timedelta(hours=hours)


class Night:
    """Each vehicle has a charger of its own name, of 11.04 kW, that accepts everything. Its tag is its name too."""

    def __init__(self, engine, capacity_kw=100.0, **site):
        self.engine, self.gateway, self.sockets, self.now = engine, uuid4(), {}, at(18)
        self.clock = SimpleNamespace(speed=1, now=lambda: self.now)
        self.run(add_site, "depot", capacity_kw=capacity_kw, settle_seconds=0, **site)
        self.run(presence.beat, self.gateway, {})

    def run(self, query, *arguments, **more):
        with Db(self.engine) as db, db.begin():
            return query(db, *arguments, **more)

    def vehicle(self, name, /, trip=None, **more):
        trips = [{"at": "06:30"} | ({"energy_kwh": 40} if trip is None else trip)]
        body = VehicleBody.model_validate({"site": "depot", "id_tags": [name], "departures": trips} | more)
        self.run(vehicles.put, name, body, self.now, ADMIN)
        if name not in self.sockets:
            charger = ChargerBody(site="depot", connectors=[{"id": 1, "max_amps": 16, "phases": 3}])
            self.run(chargers.put, ADMIN, name, charger, "hash", self.now)
            self.sockets[name] = uuid4()
            self.report(name, events.Connected(self.gateway, self.sockets[name], "ocpp1.6"))
        self.settle()

    def report(self, name, *reported):
        return self.run(handlers.store, [events.Report(name, self.now, reported)])[0]

    def plug_in(self, name):
        session = self.report(name, events.SessionStarted(1, events.Stamp(), 0, id_tag=name)).session_id
        self.settle()
        return session

    def meter(self, name, energy_kwh, **more):
        reading = events.Measurement(events.Stamp(str(self.now), self.now), "[]", energy_kwh * 1000, **more)
        self.report(name, events.SessionReported(1, None, (reading,)))
        self.settle()

    def status(self, name, status, connector=1, **more):
        self.report(name, events.StatusChanged(connector, status, events.Stamp(), **more))
        self.settle()

    def unplug(self, name, session, energy_kwh):
        self.report(name, events.SessionEnded(str(session), events.Stamp(), energy_kwh * 1000))
        self.settle()

    def settle(self):
        for _ in range(3):
            self.run(queue.roll_horizons, self.now)
            planner.plan_site(self.engine, "depot", self.clock)
            for order in self.run(
                dispatcher.dispatch_site, "depot", self.sockets, set(self.sockets), self.clock
            ).orders:
                self.report(order.account.charger_id, events.ProfileAnswered(1, order.grant.id, Outcome.ACCEPTED))

    def until(self, hours):
        self.now = at(hours)
        self.settle()

    def need(self, session):
        return self.run(views.read_need, session)

    def plan(self):
        return self.run(plans.in_force, "depot")

    def board(self):
        return self.run(readiness.read, "depot", self.now).items

    def of(self, name):
        return next(each for each in self.board() if each.vehicle == name)

    def notices(self):
        """Of vehicles, after one more look for alerts."""
        self.run(watch.look, "depot", None, self.clock, 60)
        query = (
            select(Notice.kind, Notice.data).where(Notice.data["kind"].astext == "vehicle_at_risk").order_by(Notice.id)
        )
        return self.run(lambda db: [(kind, data["message"]) for kind, data in db.execute(query)])
