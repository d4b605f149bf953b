"""Chargers that read a profile in their own way, checked by hand."""

import pytest

from simulator.messages import iso
from simulator.station import Car, Outlet, Quirks, Station
from tests.simulator.test_station import NOW, charging, limits, request


@pytest.mark.parametrize(
    ("quirks", "amps"),
    [
        (Quirks(), [10, 20]),
        (Quirks(ignored_units="W"), [10, 20]),
        (Quirks(ignored_units="A"), [32, 32]),
        (Quirks(ignores_session_profiles=True), [6, 6]),
        (Quirks(masks_below_level=1), [32, 32]),
        (Quirks(ignores_steps=True), [10, 10]),
        (Quirks(dead_clock=True), [32, 32]),
    ],
)
def test_a_profile_may_be_accepted_and_not_applied(quirks, amps):
    default, own = request(1, "TxDefaultProfile", {0: 6}), request(2, "TxProfile", {0: 10, 60: 20})
    assert limits(charging(default, own, quirks=quirks), 0, 60) == amps


@pytest.mark.parametrize(
    ("origin", "valid_from", "steps_at"),
    [("schedule", -30, 100), ("valid_from", -30, 70), ("valid_from", None, 50), ("session", -30, 50)],
)
def test_periods_may_count_from_another_origin(origin, valid_from, steps_at):
    station = Station([Outlet(1)], NOW - 50, quirks=Quirks(period_origin=origin))
    station.plug_in(1, Car(100))
    station.outlet(1).transaction = "7"
    profile = request(1, "TxProfile", {0: 10, 100: 20})
    if valid_from:
        profile["csChargingProfiles"]["validFrom"] = iso(NOW + valid_from)
    assert station.set_profile(profile) == "Accepted"
    assert limits(station, steps_at - 1, steps_at) == [10, 20]


def test_a_discharge_may_be_refused():
    profile = request(1, "TxProfile", {0: -10})
    assert charging(version="ocpp2.1").set_profile(profile) == "Accepted"
    assert charging(version="ocpp2.1", quirks=Quirks(refuses_discharge=True)).set_profile(profile) == "Rejected"
