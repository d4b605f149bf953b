"""A trial never outlives its run, even where nothing moves the run on."""

import pytest

from app.live.control.accounts import load_state
from app.operations.commissioning import runs, steps
from app.operations.commissioning.bodies import CommissionBody
from app.store import migrate as schema
from app.store.db import connect
from app.store.models import Site
from tests.live.planning.depot import NOON, Depot


@pytest.fixture
def depot(database_url):
    """Its charger has just accepted the first trial, of 13 A."""
    schema.migrate(database_url)
    depot = Depot(engine := connect(database_url))
    depot.settle()
    depot.plug_in(energy_kwh=5, hours=8)
    depot.run(runs.start, "cp", CommissionBody(), depot.clock)
    depot.settle()
    depot.settle()
    assert account(depot).session.target.values == (13,)
    yield depot
    engine.dispose()


def account(depot):
    return depot.run(lambda db: load_state(db, db.get(Site, "site"), depot.clock).ledger.accounts[0])


def reserved_for_good(depot):
    return depot.run(lambda db: load_state(db, db.get(Site, "site"), depot.clock).ledger.reserved[0, -1])


def test_past_its_deadline_a_trial_is_dropped_and_its_rating_is_held_until_the_charger_has_another_profile(depot):
    depot.set_clock(NOON + 601)
    depot.settle()
    assert account(depot).session.target.values[-1] == 0
    assert reserved_for_good(depot) == 32

    ((run_id, charger_id),) = depot.run(steps.claim, depot.clock)
    assert depot.run(steps.claim, depot.clock) == []
    depot.run(steps.step, run_id, charger_id, depot.clock)
    run = depot.run(runs.read, "cp")
    assert (run.status, run.overrides) == ("done", {})
    assert "ran out of time" in run.findings[0]
    assert reserved_for_good(depot) == 32
    depot.settle()
    depot.settle()
    assert reserved_for_good(depot) == 0


def test_a_run_that_cannot_be_stepped_is_ended_safely(depot):
    depot.run(steps.abandon, depot.run(runs.read, "cp").id, "cp", depot.clock)
    assert "the server failed" in depot.run(runs.read, "cp").findings[0]
    assert (account(depot).trusted, reserved_for_good(depot)) == (True, 32)
