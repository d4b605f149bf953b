"""What one timestamp is taken to show, where a clock may be 10 s off."""

import pytest

from app.chargers.timekeeping import Timekeeping

NOW = 1_900_000_000


@pytest.mark.parametrize(
    ("behind_seconds", "source", "state", "is_sure"),
    [
        (12, "status", "right", False),
        (25, "status", "off", True),
        (25, "reading", "right", False),
        (3600, "start", "off", False),
        (-25, "reading", "off", True),
        (2 * 86_400, "reading", "lost", False),
        (None, "start", "lost", True),
    ],
)
def test_the_first_timestamp_decides_and_a_right_one_clears(behind_seconds, source, state, is_sure):
    shown = Timekeeping().shown(behind_seconds and NOW - behind_seconds, source, NOW, 10)
    assert (shown.state, shown.is_sure) == (state, is_sure)
    assert shown.shown(NOW + 1, "reading", NOW + 1, 10).state == "right"


def test_what_was_held_back_in_an_outage_is_no_wrong_clock_unless_it_has_booted():
    back = Timekeeping().shown(NOW, "status", NOW, 10).connected(NOW + 3600)
    assert back.shown(NOW + 600, "start", NOW + 3601, 10).state == "right"
    assert back.shown(NOW - 600, "start", NOW + 3601, 10).state == "off"
    assert back.booted().shown(NOW + 600, "start", NOW + 3601, 10).state == "off"


def test_a_start_on_a_clock_that_was_wrong_already_is_no_origin_for_periods():
    assert Timekeeping().shown(NOW - 3600, "start", NOW, 10).odd_start_at == 0
    wrong = Timekeeping().shown(NOW - 3601, "status", NOW - 1, 10)
    assert wrong.shown(NOW - 3600, "start", NOW, 10).odd_start_at == NOW
