"""A workplace that is driven through the queries themselves, by chargers' own reports, on a clock that tests set."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from app.live.intake import charger_events as events
from app.live.intake import handlers
from app.operations import bills
from app.operations.setup import chargers
from app.operations.statements import closings, driver_tariffs, views
from app.records.access.keys import ADMIN
from app.records.chargers.bodies import ChargerBody
from app.records.fleet import drivers
from app.records.sessions import corrections
from app.records.tariffs import site_prices
from app.records.tariffs.tariff import Tariff
from app.store.db import Db
from tests.records.fleet.yard import add_site

JANUARY, FEBRUARY, MARCH = ("2030-01-01", "2030-02-01"), ("2030-02-01", "2030-03-01"), ("2030-03-01", "2030-04-01")


class Office:
    """Times are text, on the site's own clock."""

    def __init__(self, engine, site="office", access="free", timezone="Europe/Amsterdam"):
        self.engine, self.site, self.charger, self.zone = engine, site, f"{site}-1", ZoneInfo(timezone)
        self.at("2029-12-01 00:00")
        self.run(add_site, site, timezone=timezone, access=access, capacity_kw=500)
        connectors = [{"id": number, "max_amps": 32, "phases": 3} for number in (1, 2, 3)]
        self.run(chargers.put, ADMIN, self.charger, ChargerBody(site=site, connectors=connectors), "hash", self.now)
        self.registers, self.places = dict.fromkeys((1, 2, 3), 0), {}

    def at(self, text):
        self.now = self.time(text)
        return self

    def time(self, text):
        return datetime.fromisoformat(text).replace(tzinfo=self.zone).astimezone(UTC)

    def run(self, query, *arguments, **more):
        with Db(self.engine) as db, db.begin():
            return query(db, *arguments, **more)

    def report(self, *reported):
        return self.run(handlers.store, [events.Report(self.charger, self.now, reported)])[0]

    def stamp(self, text=None):
        time = self.time(text) if text else self.now
        return events.Stamp(time.isoformat(), time)

    def start(self, tag, connector=1, stamped=None, **more):
        started = events.SessionStarted(connector, self.stamp(stamped), self.registers[connector], tag, **more)
        self.places[session := self.report(started).session_id] = connector
        return session

    def stop(self, session, kwh, stamped=None):
        connector = self.places[session]
        self.registers[connector] += round(kwh * 1000)
        self.report(events.SessionEnded(str(session), self.stamp(stamped), self.registers[connector]))

    def charge(self, tag, start, kwh, hours=2, **more):
        session = self.at(start).start(tag, **more)
        self.now += timedelta(hours=hours)
        self.stop(session, kwh)
        self.now += timedelta(minutes=1)
        return session

    def correct(self, session, kwh, reason="Read from the meter"):
        self.run(corrections.put, session, corrections.EnergyBody(energy_kwh=kwh, reason=reason), "admin", self.now)

    def tariff(self, price=0.2, **more):
        tariff = Tariff.model_validate({"currency": "EUR", "rates": [{"price_per_kwh": price}]} | more)
        self.run(site_prices.put_tariff, self.site, tariff, self.now)

    def price(self, per_kwh=None, **more):
        """At cost unless given."""
        body = ({"at_cost": True} if per_kwh is None else {"price_per_kwh": per_kwh}) | more
        return self.run(driver_tariffs.put, self.site, driver_tariffs.DriverTariffBody.model_validate(body), self.now)

    def driver(self, name, *tags, caller=ADMIN, move=False, label=None, **more):
        body = drivers.DriverBody(name=label, id_tags=list(tags), **more)
        return self.run(drivers.put, name, body, self.now, caller, move=move)

    def close(self, to):
        return self.run(closings.close, self.site, closings.ClosingBody(to=to), "admin", self.now)

    def statement(self, period=JANUARY, by="driver"):
        wanted = {"site": self.site, "from": period[0], "to": period[1], "by": by}
        return self.run(views.read, ADMIN, views.StatementFilter.model_validate(wanted), self.now)

    def lines(self, period=JANUARY, by="driver", shown=("sessions", "energy_kwh", "cost", "amount")):
        items = self.statement(period, by).model_dump(mode="json")["items"]
        return {line["id"]: tuple(line[name] for name in shown) for line in items}

    def items(self, owner, period=JANUARY, by="driver"):
        wanted = {"site": self.site, "from": period[0], "to": period[1], "by": by, "id": owner}
        parts = self.run(views.parts_of_line, ADMIN, views.LineFilter.model_validate(wanted), self.now)
        return [views.Item.of(part) for part in parts]

    def bill(self, period=JANUARY):
        wanted = bills.ReportFilter.model_validate({"from": self.time(period[0]), "to": self.time(period[1])})
        (report,) = self.run(bills.list_all, self.site, wanted, self.now).items
        return report
