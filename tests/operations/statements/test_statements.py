"""Open statements. Every expected figure is worked out by hand, or is the site's own bill."""

import random
from datetime import timedelta
from decimal import Decimal
from itertools import pairwise

import pytest
from pydantic import ValidationError

from app.core.errors import InvalidError
from app.operations.statements.driver_tariffs import DriverTariffBody
from app.records.access.keys import ADMIN
from app.records.fleet import drivers, holdings
from app.records.sites.demand import Tally
from app.store.models import Session, Vehicle
from tests.operations.statements.office import FEBRUARY, JANUARY, Office
from tests.records.fleet.yard import add_session


def add_van(db, now, tag="A", site="office"):
    db.add(Vehicle(id="van", site_id=site, name="Van 1", roster={}))
    holdings.give(db, "vehicle", {"van": [tag]}, [site], now, ADMIN)


def test_a_fixed_price_by_driver_department_and_vehicle(office):
    office.run(add_van, office.now)
    for tag, day, kwh in (("A", "07", 10), ("a", "08", 12.5), ("B", "09", 7), ("C", "10", 20), ("GUEST", "11", 5)):
        office.charge(tag, f"2030-01-{day} 09:00", kwh)
    assert office.statement().total.amount == 0
    assert "no driver tariff" in office.statement().notes[0]
    office.price(0.30)
    nobody = (1, 5, 1.00, 1.50)
    assert office.lines() == {"a": (2, 22.5, 4.50, 6.75), "b": (1, 7, 1.40, 2.10), "c": (1, 20, 4, 6), None: nobody}
    assert office.lines(by="department") == {"sales": (3, 29.5, 5.90, 8.85), "support": (1, 20, 4, 6), None: nobody}
    assert office.lines(by="vehicle") == {"van": (2, 22.5, 4.50, 6.75), None: (3, 32, 6.40, 9.60)}
    statement = office.statement()
    assert [(line.name, line.department) for line in statement.items][::3] == [("Driver A", "sales"), (None, None)]
    assert (statement.currency, statement.total.amount, statement.notes) == ("EUR", Decimal("16.35"), [])
    assert [(each.vehicle_name, each.amount) for each in office.items("a")] == [
        ("Van 1", 3),
        ("Van 1", Decimal("3.75")),
    ]
    assert [each.energy_kwh for each in office.items(None)] == [5]


def test_at_cost_the_demand_charge_is_shared_by_energy_and_the_lines_are_the_bill(office):
    office.tariff(demand_charge_per_kw=10)
    office.price()
    for tag, day in (("A", "07"), ("B", "08"), ("C", "09")):
        office.charge(tag, f"2030-01-{day} 09:00", 10, hours=1)
    # 10 kW at 10 a kW, in three, and 10 kWh at 0.20 each.
    assert office.lines(shown=("demand_cost", "cost", "amount")) == {
        "a": (33.34, 35.34, 35.34),
        "b": (33.33, 35.33, 35.33),
        "c": (33.33, 35.33, 35.33),
    }
    assert office.statement().total.cost == office.bill().cost == 106
    assert "can still change" in office.statement().notes[0]
    assert office.lines(("2030-01-08", "2030-01-09")) == {"b": (1, 10, 35.33, 35.33)}


def test_drivers_do_not_pay_for_the_peak_that_the_building_would_have_had_by_itself(office):
    office.tariff(demand_charge_per_kw=10)
    office.price()
    office.charge("A", "2030-01-07 09:00", 10, hours=1)
    building = Tally()
    building.add("office", office.time("2030-01-07 09:00"), office.time("2030-01-07 10:00"), other_kwh=25)
    building.add("office", office.time("2030-01-20 09:00"), office.time("2030-01-20 10:00"), other_kwh=30)
    office.run(building.save)
    # The peak is 35 kW, and would have been 30.
    assert office.at("2030-02-02 00:00").lines() == {"a": (1, 10, 52, 52), None: (0, 0, 300, 300)}
    assert office.bill().cost == 352


def test_a_session_counts_once_in_the_period_in_which_it_ends_by_the_sites_clock(office):
    office.price(0.30)
    office.charge("A", "2030-01-31 21:00", 10, hours=2.99)
    office.charge("B", "2030-01-31 22:00", 20, hours=2, connector=2)
    running = office.at("2030-02-01 08:00").start("C")
    assert (office.lines(), office.lines(FEBRUARY)) == ({"a": (1, 10, 2, 3)}, {"b": (1, 20, 4, 6)})
    assert office.lines(("2030-01-31T23:00:00Z", "2030-02-01T00:00:01+01:00")) == {"b": (1, 20, 4, 6)}
    assert "One session is still running" in office.statement(FEBRUARY).notes[0]
    office.at("2030-02-01 09:00").stop(running, 5)
    assert office.lines((None, None)) == {"b": (1, 20, 4, 6), "c": (1, 5, 1, 1.5)}
    assert office.lines((None, "2030-02-01")) == office.lines(("2030-01-15", None)) == office.lines()
    with pytest.raises(InvalidError, match="to: must be after"):
        office.statement(("2030-01-05", "2030-01-05"))


@pytest.mark.parametrize("billing_period", ["month", "week"])
def test_any_way_of_cutting_and_grouping_adds_up_to_the_bills_to_the_cent(office, billing_period):
    chance, first = random.Random(1), office.time("2030-04-01 00:00")
    office.tariff(demand_charge_per_kw=7.77, billing_period=billing_period)
    office.price()
    office.run(add_van, office.now)
    office.price(0.3131, **{"from": "2030-05-11"})

    def fill(db):
        tally = Tally()
        for _ in range(300):
            start, kwh = first + timedelta(hours=chance.uniform(0, 90 * 24)), chance.randrange(40_000) / 1000
            cost = Decimal(chance.randrange(90_000)) / 10_000
            add_session(db, "office", chance.choice("ABCX"), start, start + timedelta(hours=5), kwh, cost=cost)
            tally.add("office", start, start + timedelta(hours=5), kwh, other_kwh=chance.random() * 20)
        tally.save(db)

    office.run(fill)
    office.at("2030-08-01 00:00")
    whole = "2030-04-01", "2030-07-01"
    one = ("2030-05-01", "2030-06-01") if billing_period == "month" else ("2030-05-06", "2030-05-13")
    assert abs(office.statement(one).total.cost - office.bill(one).cost) <= Decimal("0.005")
    assert float(office.statement(one).total.energy_kwh) == office.bill(one).energy_kwh

    edges = [whole[0], "2030-04-09", "2030-05-08T13:07:00Z", "2030-05-20", whole[1]]
    totals = []
    for by in ("driver", "vehicle", "department"):
        statement = office.statement(whole, by)
        pieces = [line for period in pairwise(edges) for line in office.statement(period, by).items]
        for line in statement.items:
            sessions = office.items(line.id, whole, by)
            for name in ("energy_kwh", "cost", "amount"):
                assert sum(getattr(each, name) for each in pieces if each.id == line.id) == getattr(line, name)
                assert sum(getattr(each, name) for each in sessions) == getattr(line, name)
        totals.append([sum(getattr(line, name) for line in statement.items) for name in ("sessions", "cost", "amount")])
    assert totals == [[300, statement.total.cost, statement.total.amount]] * 3


def test_a_new_price_leaves_sessions_that_have_begun_as_they_were(office):
    office.charge("A", "2030-01-07 09:00", 10)
    office.price(0.30)
    running = office.at("2030-01-08 09:00").start("B")
    office.at("2030-01-08 10:00").price(0.50)
    office.at("2030-01-08 11:00").stop(running, 10)
    office.charge("C", "2030-01-09 09:00", 10)
    office.price()
    office.charge("A", "2030-01-10 09:00", 10)
    assert office.lines(shown=["amount"]) == {"a": (3 + 2,), "b": (3,), "c": (5,)}
    assert [each.price_per_kwh for each in office.items("a")] == [Decimal("0.3"), None]


def test_a_price_can_be_set_for_later_and_a_mistake_put_right(office):
    office.price(3.0)
    office.charge("A", "2030-01-07 09:00", 10)
    office.price(0.30, **{"from": "2030-01-01"})
    tariff = office.price(0.40, **{"from": "2030-02-01"})
    assert [float(each.price_per_kwh) for each in (tariff, *tariff.history)] == [0.3, 3.0, 0.3, 0.4]
    office.charge("A", "2030-02-01 00:00", 10)
    assert (office.lines()["a"][-1], office.lines(FEBRUARY)["a"][-1]) == (3, 4)


@pytest.mark.parametrize(
    "body",
    [
        {},
        {"at_cost": False},
        {"at_cost": True, "price_per_kwh": 0.3},
        {"price_per_kwh": -0.1},
        {"price_per_kwh": 0.3, "from": "2030-02-30"},
        {"price_per_kwh": 0.3, "from": "2030-02-01T00:00"},
        {"price_per_kwh": 0.3, "from": 20300201},
    ],
)
def test_a_driver_tariff_that_is_not_clear_is_refused(body):
    with pytest.raises(ValidationError):
        DriverTariffBody.model_validate(body)


def test_the_past_stays_with_its_driver_and_department(office):
    office.price(0.30)
    office.charge("A", "2030-01-07 09:00", 10)
    office.charge("C", "2030-01-08 09:00", 1)
    office.driver("b", "A", "B", department="support", move=True)
    office.run(drivers.delete, "c", office.now, ADMIN)
    office.charge("A", "2030-01-09 09:00", 20)
    office.charge("C", "2030-01-10 09:00", 2)
    shown = "name", "energy_kwh"
    assert office.lines(shown=shown) == {"a": ("Driver A", 10), "b": ("b", 20), "c": ("Driver C", 1), None: (None, 2)}
    assert office.lines(by="department", shown=["energy_kwh"]) == {"sales": (10,), "support": (21,), None: (2,)}


def test_a_first_holder_and_a_first_department_also_have_earlier_sessions(office):
    office.charge("NEW", "2030-01-07 09:00", 10)
    office.driver("d", "NEW")
    office.at("2030-01-08 09:00").driver("d", "NEW", department="legal")
    assert (list(office.lines()), list(office.lines(by="department"))) == (["d"], ["legal"])


def test_a_visitor_from_another_site_is_nobody_here(office):
    Office(office.engine, "other")
    office.driver("visitor", "V", sites=["other"], department="theirs")
    office.run(add_van, office.now, "V", "other")
    office.charge("V", "2030-01-07 09:00", 10)
    assert [list(office.lines(by=by)) for by in ("driver", "vehicle", "department")] == [[None]] * 3


def test_doubtful_and_unpriced_energy_is_shown_to_whoever_pays(migrated):
    office = Office(migrated)
    office.driver("a", "A")
    office.price(0.30)
    office.charge("A", "2030-01-07 09:00", 10)
    # Far more than a 22 kW connector can give in an hour.
    office.charge("A", "2030-01-08 09:00", 900, hours=1)
    (line,), (sound, doubtful) = office.statement().items, office.items("a")
    assert (line.doubtful_sessions, line.doubtful_kwh) == (1, line.energy_kwh - 10)
    assert (sound.is_doubtful, sound.notes, sound.is_unpriced) == (False, None, True)
    assert doubtful.is_doubtful
    assert doubtful.notes == " ".join(office.run(lambda db: db.get(Session, doubtful.session).energy_notes)) != ""


def test_a_fixed_price_is_not_charged_on_what_a_car_gave_back(office):
    start = office.time("2030-01-07 09:00")
    office.run(add_session, "office", "A", start, start + timedelta(hours=9), 30, exported_wh=10_000)
    office.price(0.30)
    assert office.lines(JANUARY, shown=("energy_kwh", "exported_kwh", "amount")) == {"a": (30, 10, 6)}
