"""What one timestamp is taken to show, where a clock may be 10 s off, and what the ledger makes of it."""

from dataclasses import replace

import pytest

from app.core.steps import Steps
from app.live.control.grants import Form
from app.records.chargers.timekeeping import Timekeeping
from tests.live.control.test_dispatch import LATER, connector, grant, ledger, sent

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


def test_nor_is_an_old_start_once_the_clock_proves_wrong_or_is_booted():
    old = Timekeeping().shown(NOW - 200, "start", NOW, 10)
    assert old.shown(NOW - 199, "status", NOW + 1, 10).odd_start_at == old.booted().odd_start_at == NOW
    assert old.shown(NOW + 1, "status", NOW + 1, 10).booted().odd_start_at == 0


@pytest.mark.parametrize(("clock", "amps"), [("right", [6, 20]), ("off", [20, 20]), ("lost", [32, 32])])
def test_on_a_wrong_clock_any_period_may_apply_and_a_dated_default_may_not(clock, amps):
    held = connector("a", grant(Steps.of([LATER], [6, 20])), target=6, clock=clock)
    assert ledger(held).reserved[0].tolist() == amps


def test_a_backdated_schedule_counts_for_longer_and_is_sent_again_once_that_matters():
    schedule = Steps.of([LATER], [32, 0])
    held = connector("a", replace(grant(schedule), form=Form(late_seconds=70)), target=schedule)
    assert ledger(held).steps(ledger(held).reserved[0]) == Steps.of([LATER + 70], [32, 0])
    assert sent(held) == {}
    assert sent(held, capacity=Steps.of([LATER], [32, 10])) == {"a": schedule}
