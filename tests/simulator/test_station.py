"""The simulator judges the central system, so it is checked against the standard by hand."""

from pytest import approx

from simulator.fuse import Fuse, Window
from simulator.messages import iso
from simulator.station import Car, Outlet, Quirks, Station

NOW = 1_900_000_000


def request(number, purpose, limits, connector=1, level=0, unit="A", transaction=None, **schedule):
    periods = [{"startPeriod": start, "limit": limit} for start, limit in limits.items()]
    profile = {
        "chargingProfileId": number,
        "stackLevel": level,
        "chargingProfilePurpose": purpose,
        "chargingProfileKind": "Absolute",
        "chargingSchedule": {
            "startSchedule": iso(NOW),
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": periods,
            **schedule,
        },
    }
    return {
        "connectorId": connector,
        "csChargingProfiles": profile | ({"transactionId": transaction} if transaction else {}),
    }


def charging(*requests, **more):
    station = Station([Outlet(1)], NOW, **more)
    station.plug_in(1, Car(100))
    station.outlet(1).transaction = "7"
    assert [station.set_profile(each) for each in requests] == ["Accepted"] * len(requests)
    return station


def limits(station, *seconds):
    return [station.limit_amps(station.outlet(1), NOW + each) for each in seconds]


def test_with_no_profile_and_after_the_last_runs_out_there_is_no_limit():
    assert limits(charging(request(1, "TxDefaultProfile", {0: 10}, duration=60)), -1, 0, 60) == [32, 10, 32]


def test_a_sessions_profile_overrides_the_default_and_the_maximum_caps_both():
    station = charging(
        request(1, "TxDefaultProfile", {0: 8}),
        request(2, "TxProfile", {0: 30, 60: 0}, duration=120),
        request(3, "ChargePointMaxProfile", {0: 13_800}, connector=0, unit="W"),
    )
    assert limits(station, 0, 60, 120) == [20, 0, 8]
    station.unplug(1)
    assert limits(station, 0) == [8]


def test_the_highest_level_wins_even_if_its_limit_is_higher():
    assert limits(
        charging(request(1, "TxDefaultProfile", {0: 20}, level=1), request(2, "TxDefaultProfile", {0: 6})), 0
    ) == [20]


def test_the_same_level_replaces_on_16_and_is_refused_on_201():
    for version, status, amps in (("ocpp1.6", "Accepted", 6), ("ocpp2.0.1", "Rejected", 20)):
        station = charging(request(1, "TxDefaultProfile", {0: 20}), version=version)
        assert (station.set_profile(request(2, "TxDefaultProfile", {0: 6})), *limits(station, 0)) == (status, amps)


def test_a_profile_for_another_transaction_is_refused():
    assert charging().set_profile(request(1, "TxProfile", {0: 6}, transaction=8)) == "Rejected"


def test_a_fast_clock_steps_early_and_a_slow_charger_applies_late():
    assert limits(
        charging(request(1, "TxProfile", {0: 10, 60: 20}), quirks=Quirks(clock_error_seconds=15)), 44, 45
    ) == [10, 20]
    assert limits(charging(request(1, "TxProfile", {0: 10}), quirks=Quirks(delay_seconds=5)), 4, 5) == [32, 10]


def test_energy_follows_the_profile_until_the_car_is_full():
    station = charging(request(1, "TxProfile", {0: 10, 1800: 4, 3600: 32}))
    station.advance(NOW + 3600)
    assert station.outlet(1).register_wh == approx(3450)
    station.advance(NOW + 86_400)
    assert station.outlet(1).register_wh == approx(100_000)


def test_the_fuse_sees_future_steps_curtailments_and_what_a_new_car_would_get():
    station = charging(request(1, "TxDefaultProfile", {0: 0}), request(2, "TxProfile", {0: 10, 600: 21, 900: 0}))

    def blown(fuse):
        return sorted({(round(each.time - NOW), each.load) for each in fuse.overloads(NOW)})

    assert blown(Fuse("main", 21, [station])) == []
    assert blown(Fuse("main", 20, [station])) == [(600, 21)]
    assert blown(Fuse("main", 21, [station], windows=[Window(NOW + 100, NOW + 200, amps=8)])) == [(100, 10)]
    station.set_profile(request(1, "TxDefaultProfile", {0: 25}))
    assert blown(Fuse("main", 21, [station]))[0] == (0, 25)
