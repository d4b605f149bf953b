"""A closed period does not change, and what comes late for it is carried."""

from decimal import Decimal

import pytest

from app.core.errors import ConflictError, InvalidError
from app.live.intake import charger_events as events
from app.records.access.keys import ADMIN
from app.records.fleet import drivers
from app.records.sessions import corrections, views
from tests.operations.statements.office import FEBRUARY, JANUARY, MARCH

SHOWN = "sessions", "energy_kwh", "cost", "amount", "carried_amount"


def all_of_january(office):
    statements = [office.statement(by=by) for by in ("driver", "vehicle", "department")]
    return [*statements, office.statement(("2030-01-08", "2030-01-20")), *map(office.items, ("a", "b", None))]


def test_closing_keeps_what_was_shown_whatever_happens_later(office):
    office.tariff(0.2137, demand_charge_per_kw=7)
    office.price()
    first, second = office.charge("A", "2030-01-07 09:00", 10.111), office.charge("B", "2030-01-08 09:00", 7.777)
    office.charge("GUEST", "2030-01-09 09:00", 3.333)
    shown = all_of_january(office.at("2030-02-03 09:00"))
    office.close("2030-02-01")
    closed = all_of_january(office)
    assert closed == [*(each.model_copy(update={"is_closed": True}) for each in shown[:4]), *shown[4:]]

    office.at("2030-02-04 09:00").tariff(0.9, demand_charge_per_kw=70, currency="USD", billing_period="week")
    office.price(0.99)
    office.driver("a", "GUEST", label="Renamed", department="legal")
    office.run(drivers.delete, "b", office.now, ADMIN)
    office.correct(first, 20)
    office.run(views.delete, second)
    office.stop(office.start("C", stamped="2030-01-30 09:00"), 5, stamped="2030-01-30 11:00")
    assert all_of_january(office) == closed
    office.at("2030-03-02 09:00").close("2030-03-01")
    assert all_of_january(office) == closed


def test_a_late_correction_goes_to_the_same_driver_at_the_same_price_once(office):
    office.price(0.30)
    session = office.charge("A", "2030-01-07 09:00", 10)
    office.at("2030-02-03 09:00").close("2030-02-01")
    assert office.lines(FEBRUARY) == {}
    office.price(0.50)
    office.driver("b", "A", move=True)
    office.at("2030-02-10 09:00").correct(session, 4)
    assert office.lines(FEBRUARY, shown=SHOWN) == {"a": (0, -6, -1.20, -1.80, -1.80)}
    assert [(each.session, each.is_carried) for each in office.items("a", FEBRUARY)] == [(session, True)]
    assert office.lines(("2030-02-02", "2030-03-01")) == {}

    office.at("2030-03-01 09:00").close("2030-03-01")
    assert (office.lines(FEBRUARY, shown=SHOWN), office.lines(MARCH)) == ({"a": (0, -6, -1.20, -1.80, -1.80)}, {})
    office.at("2030-03-05 09:00").run(corrections.delete, session, office.now)
    assert office.lines(MARCH) == {"a": (0, 6, 1.20, 1.80)}
    assert office.lines((JANUARY[0], MARCH[1])) == office.lines() == {"a": (1, 10, 2, 3)}


def test_a_late_stop_is_carried_with_its_share_of_the_demand_charge(office):
    office.tariff(demand_charge_per_kw=10)
    office.price()
    office.charge("A", "2030-01-07 09:00", 10, hours=1)
    offline = office.at("2030-01-31 09:00").start("B")
    office.at("2030-02-03 09:00").close("2030-02-01")
    office.at("2030-02-04 09:00").stop(offline, 12, stamped="2030-01-31 10:00")
    assert office.lines() == {"a": (1, 10, 102, 102)}
    # January's demand came to 10 a kWh. Its peak has risen by 2 kW, which leaves the site 100 to the good.
    assert office.lines(FEBRUARY) == {"b": (1, 12, 122.40, 122.40), None: (0, 0, -100, -100)}
    assert office.statement((JANUARY[0], FEBRUARY[1])).total.cost == office.bill().cost == Decimal("124.40")


def test_a_session_that_looked_over_and_ends_in_the_next_period_counts_once(office):
    office.price(0.30)
    session = office.at("2030-01-31 20:00").start("A")
    office.at("2030-01-31 21:00")
    office.report(events.SessionReported(1, str(session), (events.Measurement(office.stamp(), "[]", 4000),)))
    office.at("2030-01-31 22:00").report(events.StatusChanged(1, "available", office.stamp()))
    office.at("2030-02-01 00:30").close("2030-02-01")
    assert office.lines() == {"a": (1, 4, 0.80, 1.20)}
    office.at("2030-02-01 01:00").stop(session, 10)
    assert office.lines(FEBRUARY) == {"a": (0, 6, 1.20, 1.80)}
    office.at("2030-03-09 00:30").close("2030-03-01")
    assert office.lines((JANUARY[0], MARCH[1])) == {"a": (1, 10, 2, 3)}


@pytest.mark.parametrize("closed_on", ["2030-01-15 09:00", "2030-02-15 09:00"])
def test_a_billing_period_that_is_closed_in_two_parts_still_comes_to_its_bill(office, closed_on):
    office.tariff(0.1004, demand_charge_per_kw=3.3333)
    office.price()
    steps = {
        "2030-01-07": lambda: office.charge("A", "2030-01-07 09:00", 10, hours=1),
        "2030-01-20": lambda: office.charge("B", "2030-01-20 09:00", 20, hours=1),
        closed_on: lambda: office.at(closed_on).close("2030-01-15"),
    }
    for _, step in sorted(steps.items()):
        step()
    # 3.012 for energy and 66.666 for demand. Closed early, the first part has paid for its own peak.
    assert office.at("2030-02-20 09:00").bill().cost == Decimal("69.678")
    first = 34.34 if closed_on < "2030-02" else 23.22
    expected = {"a": (first,), "b": (round(69.68 - first, 2),)}
    assert office.lines(shown=["cost"]) == expected
    office.close("2030-02-01")
    assert (office.lines(shown=["cost"]), office.lines(FEBRUARY)) == (expected, {})


def test_what_cannot_be_closed_is_refused_with_the_reason(office):
    office.at("2030-02-03 09:00")
    with pytest.raises(ConflictError, match="driver tariff first"):
        office.close("2030-02-01")
    office.price(0.30)
    with pytest.raises(InvalidError, match="only once it is over"):
        office.close("2030-02-04")
    assert office.close("2030-02-01") == office.close("2030-01-31T23:00:00Z")
    with pytest.raises(ConflictError, match="closed until 2030-01-31T23:00:00Z already"):
        office.close("2030-01-01")
    with pytest.raises(ConflictError, match="from: statements are closed"):
        office.price(0.10, **{"from": "2030-01-31"})
