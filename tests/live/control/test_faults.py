"""The rule, under seeded sequences of faults. `benchmarks/fault_sequences.py` runs many more."""

from dataclasses import replace

import pytest

from app.gateway import profiles
from app.live.control import accounts, dispatch, exports, grants, ledger
from app.records.chargers.timekeeping import Timekeeping
from tests.live.control import world
from tests.live.control.world import OverloadError, run_sequence


@pytest.mark.parametrize("seeds", [range(first, first + 30) for first in range(0, 120, 30)], ids=str)
def test_no_sequence_of_faults_overloads_a_circuit(seeds):
    assert sum(run_sequence(seed) for seed in seeds) > 10 * len(seeds)


@pytest.mark.parametrize("seed", [1012, 3303], ids=["a clock set right in a session", "an interim default"])
def test_sequences_that_once_overloaded_a_circuit(seed):
    assert run_sequence(seed) > 0


def raise_without_waiting(monkeypatch):
    monkeypatch.setattr(dispatch._Dispatch, "_ceiling", lambda self, index, purpose: self.ledger.full(1000))


def skip_the_settling_time(monkeypatch):
    monkeypatch.setattr(world, "book", lambda *arguments: grants.book(*arguments[:-1], 0))


def take_a_time_out_for_a_refusal(monkeypatch):
    def book(entries, grant_id, outcome, *more):
        refused = grants.Outcome.REJECTED if outcome == grants.Outcome.UNANSWERED else outcome
        return grants.book(entries, grant_id, refused, *more)

    monkeypatch.setattr(world, "book", book)


def trust_the_chargers_clocks(monkeypatch):
    timing = world.Timing
    monkeypatch.setattr(world, "Timing", lambda *values: replace(timing(*values), skew_seconds=0))


def discharge_without_waiting(monkeypatch):
    monkeypatch.setattr(exports.Exports, "fits", lambda self, index, grant: True)


def heed_no_timestamp(monkeypatch):
    monkeypatch.setattr(Timekeeping, "shown", lambda self, *timestamp: self)


def date_defaults_by_our_clock(monkeypatch):
    monkeypatch.setattr(ledger.Account, "form_for", lambda self, purpose: self.form)


def let_defaults_step(monkeypatch):
    account = accounts.account

    def with_steps(*arguments):
        made = account(*arguments)
        return replace(made, max_periods=24) if made.default_only and made.clock == "right" else made

    monkeypatch.setattr(accounts, "account", with_steps)


def start_schedules_when_they_are_sent(monkeypatch):
    monkeypatch.setattr(
        world, "Occupant", lambda *values, **more: ledger.Occupant(*values, **more | {"started_at": None})
    )


def backdate_every_schedule(monkeypatch):
    start = profiles._start
    monkeypatch.setattr(profiles, "_start", lambda order, amps: start(order, amps) - 60 * bool(amps.times))


@pytest.mark.parametrize(
    ("remove_a_safeguard", "likely_seed"),
    [
        (raise_without_waiting, 0),
        (skip_the_settling_time, 89),
        (take_a_time_out_for_a_refusal, 36),
        (trust_the_chargers_clocks, 8),
        (discharge_without_waiting, 99),
        (heed_no_timestamp, 6),
        (date_defaults_by_our_clock, 28),
        (let_defaults_step, 1),
        (start_schedules_when_they_are_sent, 8),
        (backdate_every_schedule, 8),
    ],
)
def test_the_fuse_blows_without_each_safeguard(monkeypatch, remove_a_safeguard, likely_seed):
    """Any of the seeds will do. One that is known to blow it goes first, which only saves time."""
    remove_a_safeguard(monkeypatch)
    with pytest.raises(OverloadError):
        sum(run_sequence(seed) for seed in sorted(range(120), key=lambda seed: seed != likely_seed))
