"""The planner's dealings with the database, on a clock that the test sets."""

import pytest
from sqlalchemy import select

from app.live.planning import planner, queue
from app.live.planning.slots import slot_edges
from app.store import migrate as schema
from app.store import on_commit as changes
from app.store.db import Db, connect, try_lock
from app.store.models import StoredPlan
from tests.live.planning.depot import NOON, Depot


@pytest.fixture
def depot(database_url):
    schema.migrate(database_url)
    engine = connect(database_url)
    yield Depot(engine)
    engine.dispose()


def test_a_burst_of_changes_is_one_task_and_one_plan(depot):
    for trigger in ("arrival", "need", "prices"):
        depot.run(changes.replan, "site", trigger)
    assert [depot.run(queue.claim_sites_behind) for _ in range(2)] == [["site"], []]
    plan = depot.settle()
    assert (plan.triggers, plan.trigger, plan.up_to_date) == (["arrival", "need", "prices"], "prices", True)
    assert depot.settle().id == plan.id


def test_an_older_plan_never_replaces_a_newer_one(depot):
    depot.run(changes.replan, "site", "need")
    slow = depot.run(planner.draft_plan, "site", depot.clock)
    depot.run(changes.replan, "site", "prices")
    newer = depot.settle()
    depot.run(planner.store_plan, slow)
    assert depot.run(lambda db: db.scalar(select(StoredPlan.id).order_by(StoredPlan.id.desc()))) == newer.id


def test_a_change_during_a_solve_is_planned_for_next(depot):
    depot.run(changes.replan, "site", "need")
    draft = depot.run(planner.draft_plan, "site", depot.clock)
    depot.run(changes.replan, "site", "prices")
    depot.run(planner.store_plan, draft)
    assert depot.run(queue.claim_sites_behind) == ["site"]
    assert depot.settle().triggers == ["prices"]


def test_two_workers_do_not_solve_one_site_at_once(depot):
    depot.run(changes.replan, "site", "need")
    with Db(depot.engine) as other:
        assert try_lock(other, "plan site")
        assert not depot.settle().up_to_date
    assert depot.settle().up_to_date


def test_the_horizon_rolls_and_a_silent_meter_is_taken_at_what_was_granted(depot):
    depot.plug_in(30, 4)
    assert depot.round.unread == {"cp": []}
    depot.set_clock(NOON + 1800)
    plan = depot.settle()
    assert (plan.triggers, depot.round.orders, depot.round.unread) == (["horizon"], [], {"cp": [1]})
    assert plan.cars[0].delivered_kwh == pytest.approx(11.04, abs=0.02)


def test_slots_are_quarters_for_a_day_then_hours_and_are_cut_where_asked():
    edges = slot_edges(NOON + 100.5, NOON + 27 * 3600, cuts=[NOON + 2400, NOON - 5]) - NOON
    assert list(edges[:5]) == [100.5, 900, 1800, 2400, 2700]
    assert list(edges[-4:] / 3600) == [24.75, 25, 26, 27]
