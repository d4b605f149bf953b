import pytest
from pytest import approx

from app.live.intake import charger_events as events
from app.records.access import tokens
from app.records.access.tokens import TokenBody
from app.records.sessions import views
from app.records.sessions.needs import NeedBody
from tests.operations.status.night import Night, at

TUESDAY_MORNING, WEDNESDAY_MORNING = at(30.5), at(54.5)


@pytest.fixture
def night(migrated):
    return Night(migrated)


def verdict(night, name):
    found = night.of(name)
    return found.state, found.reason, found.needs_attention


def test_the_next_departure_is_the_need_and_is_met(night):
    night.vehicle("van")
    need = night.need(session := night.plug_in("van"))
    assert (need.energy_kwh, need.departure) == (40, TUESDAY_MORNING)
    assert (need.energy_source, need.departure_source) == ("vehicle", "vehicle")
    assert verdict(night, "van") == ("on_track", None, False)
    assert at(21.6) < night.of("van").expected_finish < at(21.8)
    night.now = at(22)
    night.meter("van", 40)
    assert verdict(night, "van") == ("ready", None, False)
    assert night.plan().cars[0].standing == "done"

    night.until(30.9)
    assert night.need(session).departure == TUESDAY_MORNING
    night.until(31.1)
    assert (night.need(session).departure, night.of("van").state) == (WEDNESDAY_MORNING, "ready")


def test_a_changed_roster_or_a_typed_need_reaches_a_running_session(night):
    night.vehicle("van")
    session = night.plug_in("van")
    night.vehicle("van", exceptions=[{"date": "2027-01-05", "at": "04:00", "energy_kwh": 55}])
    planned = night.plan().cars[0]
    assert (planned.need.departure, planned.planned_kwh) == (at(28), approx(55))
    night.run(views.put_need, session, NeedBody(departure=at(20)), night.now)
    night.settle()
    assert (night.of("van").departure, night.of("van").shortfall_kwh) == (at(20), approx(55 - 2 * 11.04, abs=0.2))


@pytest.mark.parametrize(("car_leaves", "planned_for"), [(33, 30.5), (29, 29)])
def test_the_earlier_of_the_cars_and_the_rosters_departure_counts(night, car_leaves, planned_for):
    night.vehicle("van")
    session = night.plug_in("van")
    night.report("van", events.NeedReported(1, events.Stamp("", at(car_leaves)), energy_kwh=12))
    assert (night.need(session).energy_kwh, night.need(session).departure) == (12, at(planned_for))


def test_a_percentage_goes_by_the_state_of_charge_once_there_is_one(night):
    night.vehicle("van", {"target_soc_percent": 80}, battery_kwh=57)
    session = night.plug_in("van")
    # 57 kWh at 95% is 0.6 kWh at the meter for each percent.
    assert (night.need(session).energy_kwh, night.need(session).most_energy_kwh) == (36, 48)
    night.now = at(18.01)
    night.meter("van", 0, soc_percent=50)
    assert night.plan().cars[0].need.energy_kwh == 18
    night.now = at(19)
    night.meter("van", 11, soc_percent=70)
    assert night.need(session).energy_kwh == 11 + 6
    night.now = at(19.5)
    night.meter("van", 16, soc_percent=80)
    assert night.of("van").state == "ready"


def test_a_state_of_charge_that_was_reported_once_does_not_make_the_need_endless(night):
    night.vehicle("van", {"target_soc_percent": 80}, battery_kwh=57)
    night.plug_in("van")
    night.meter("van", 0, soc_percent=50)
    night.now = at(21)
    night.meter("van", 24)
    assert night.of("van").state == "ready"


def test_a_vehicles_own_limit_is_kept_and_can_leave_it_short(night):
    night.vehicle("van", {"energy_kwh": 80}, max_amps=8)
    night.plug_in("van")
    assert max(each.limit_amps for each in night.plan().cars[0].periods) == 8
    assert verdict(night, "van") == ("at_risk", "short", True)
    assert night.of("van").shortfall_kwh == approx(80 - 12.5 * 5.52, abs=0.2)


def test_an_absent_vehicle_is_flagged_while_there_is_time_and_announced_once(night):
    night.vehicle("van", name="Van 7")
    # 40 kWh at 11.04 kW, and a tenth more, is 3 h 59.1 min.
    assert (night.of("van").plug_in_by, night.of("van").shortfall_kwh) == (at(26.5), 40)
    night.until(25.4)
    assert (verdict(night, "van"), night.notices()) == (("absent", "not_plugged_in", False), [])
    for hours in (25.5, 25.6, 25.7, 25.8):
        night.until(hours)
        told = night.notices()
    said = "Van 7 may not be ready at 06:30. It is not plugged in. It has to be plugged in by 02:30."
    assert told == [("alert.vehicle_at_risk", said)]
    night.plug_in("van")
    assert [kind for kind, _ in night.notices()] == ["alert.vehicle_at_risk", "alert.cleared"]


def test_absent_vehicles_that_must_share_a_small_site_are_flagged_sooner(migrated):
    night = Night(migrated, capacity_kw=22)
    for name in "abcd":
        night.vehicle(name)
    # 160 kWh at 22 kW, and a tenth more, is 8 h.
    assert at(22.4) < night.of("a").plug_in_by <= at(22.5)


def test_a_vehicle_that_is_an_hour_overdue_is_flagged(night):
    night.vehicle("van", {"energy_kwh": 40, "back_at": "17:30"})
    assert not night.of("van").needs_attention
    night.until(18.5)
    assert night.of("van").needs_attention
    assert "was due back at 17:30" in night.of("van").message
    at_the_garage = [{"date": "2027-01-04", "until": "2027-01-08"}]
    night.vehicle("van", {"energy_kwh": 40, "back_at": "17:30"}, exceptions=at_the_garage)
    assert not night.of("van").needs_attention


def test_a_vehicle_that_was_charged_and_unplugged_is_ready_for_that_departure_only(night):
    for name in ("full", "half", "late"):
        night.vehicle(name)
    sessions = {name: night.plug_in(name) for name in ("full", "half", "late")}
    night.until(23)
    night.unplug("full", sessions["full"], 40)
    night.unplug("half", sessions["half"], 25)
    assert [(night.of(name).state, night.of(name).shortfall_kwh) for name in ("full", "half")] == [
        ("ready", 0),
        ("absent", 15),
    ]
    night.until(32)
    night.unplug("late", sessions["late"], 40)
    night.until(53)
    assert [(each.state, each.shortfall_kwh, each.needs_attention) for each in night.board()] == [
        ("absent", 40, True)
    ] * 3


def test_each_kind_of_trouble_is_named_and_the_worst_come_first(night):
    needs = {"fine": 40, "asleep": 41, "faulted": 42, "whole charger": 43, "offline": 44, "refused": 45, "away": 46}
    for name, energy_kwh in (needs | {"short": 200, "done": 0}).items():
        night.vehicle(name, {"energy_kwh": energy_kwh})
    night.vehicle("spare", departures=[])
    night.run(tokens.put, "refused", TokenBody(status="blocked"), night.now)
    for name in ("fine", "asleep", "faulted", "whole charger", "offline", "refused", "short", "done"):
        night.plug_in(name)
    night.status("asleep", "paused_by_car")
    night.status("faulted", "faulted", error_code="GroundFailure")
    night.status("whole charger", "faulted", connector=None)
    night.report("offline", events.Disconnected(night.sockets.pop("offline")))
    night.until(18.01)
    assert [(each.vehicle, each.state, each.reason) for each in night.board()] == [
        ("short", "at_risk", "short"),
        ("refused", "at_risk", "refused"),
        ("whole charger", "at_risk", "faulted"),
        ("faulted", "at_risk", "faulted"),
        ("asleep", "at_risk", "asleep"),
        ("offline", "at_risk", "offline"),
        ("away", "absent", "not_plugged_in"),
        ("fine", "on_track", None),
        ("done", "ready", None),
        ("spare", "absent", None),
    ]
    assert "GroundFailure" in night.of("faulted").message


@pytest.mark.parametrize(
    ("trip", "before", "state"),
    [({}, "charging", "ready"), ({}, "paused_by_charger", "at_risk"), ({"energy_kwh": 40}, "charging", "at_risk")],
    ids=["it filled", "it never woke from a pause", "its need is known"],
)
def test_with_no_state_of_charge_a_full_vehicle_is_told_from_one_that_is_asleep(night, trip, before, state):
    night.vehicle("van", trip, battery_kwh=60)
    night.plug_in("van")
    night.now = at(19)
    night.meter("van", 11, power_w=11_000)
    night.status("van", before)
    night.status("van", "paused_by_car")
    assert night.of("van").state == state


def test_a_shortage_of_the_sites_power_is_shown_on_the_vehicle_that_it_falls_on(migrated):
    night = Night(migrated, capacity_kw=11.04)
    night.vehicle("first", {"energy_kwh": 100}, priority=1)
    night.vehicle("second", {"energy_kwh": 100})
    night.plug_in("second")
    night.plug_in("first")
    assert [(each.vehicle, each.state) for each in night.board()] == [("second", "at_risk"), ("first", "on_track")]
    assert night.of("second").shortfall_kwh == approx(200 - 12.5 * 11.04, abs=1.5)
