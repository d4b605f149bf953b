import pytest

from app.gateway.shares import Shares


@pytest.fixture
def clock():
    return [1000.0]


def after_two_seconds_of_messages(clock, speed=1):
    shares = Shares(speed, lambda: clock[0])
    for _ in range(40):
        shares.count_site_change("loud", "depot")
    return shares


def test_a_charger_over_its_share_waits_only_while_another_is_talking(clock):
    shares = after_two_seconds_of_messages(clock)
    assert shares.wait_seconds("loud") == 0
    shares.count_message("quiet", 0.005)
    # One second is free, and the other is paid off at a twentieth of the time.
    assert (shares.wait_seconds("loud"), shares.wait_seconds("quiet")) == (pytest.approx(20), 0)
    clock[0] += 3
    assert shares.wait_seconds("loud") == 0
    shares.count_message("quiet", 0.005)
    assert shares.wait_seconds("loud") == pytest.approx(17)


def test_a_charger_rests_between_messages_once_a_quarter_of_its_burst_is_gone(clock):
    shares = Shares(now=lambda: clock[0])
    shares.count_message("quiet", 0.005)
    waits = []
    for _ in range(32):
        shares.count_message("loud", 0.008)
        waits.append(shares.wait_seconds("loud"))
    assert waits == [0] * 31 + [pytest.approx(8 * 0.008)]


def test_no_wait_is_over_half_a_minute(clock):
    shares = after_two_seconds_of_messages(clock)
    shares.count_long_work("loud", 1000)
    shares.count_message("quiet", 0.005)
    assert shares.wait_seconds("loud") == pytest.approx(30)


def test_waiting_for_a_database_that_is_away_uses_no_share_up(clock):
    shares = Shares(now=lambda: clock[0])
    for _ in range(100):
        clock[0] += 8
        shares.count_message("patient", 8)
    assert not shares.is_over("patient")


def test_a_charger_whose_replies_others_have_slowed_is_not_held_back_for_it(clock):
    shares = Shares(now=lambda: clock[0])
    for _ in range(100):
        clock[0] += 0.5
        shares.count_message("quiet", 0.005)
        shares.count_message("patient", 0.4)
        assert (shares.wait_seconds("patient"), shares.goes_last("patient")) == (0, False)


def test_a_site_is_restless_for_a_while_after_one_charger_changes_it_twice_running(clock):
    shares = Shares(now=lambda: clock[0])
    for charger in ("first", "second", "third"):
        shares.count_site_change(charger, "depot", changes=2)
    assert not shares.is_restless("depot")
    shares.count_site_change("third", "depot")
    assert (shares.is_restless("depot"), shares.is_restless("office")) == (True, False)
    clock[0] += 3
    assert not shares.is_restless("depot")


def test_a_fast_clock_brings_a_larger_share(clock):
    shares = after_two_seconds_of_messages(clock, speed=20)
    clock[0] += 2
    assert not shares.is_over("loud")
