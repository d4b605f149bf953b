"""Two gateways' heartbeats. Time passes by making what they last said older."""

from datetime import timedelta
from uuid import uuid4

import pytest
from sqlalchemy import select, update

from app.records.chargers import presence
from app.store.models import Charger, Gateway
from tests.live.planning.depot import Depot


@pytest.fixture
def depot(migrated):
    """Its charger is on another gateway than `ours`."""
    made = Depot(migrated)
    made.ours = uuid4()
    made.run(lambda db: db.add(Gateway(id=made.ours, seen_at=db.scalar(select(Gateway.seen_at)))))
    return made


def age(depot, seconds, *only):
    depot.run(
        lambda db: db.execute(update(Gateway).where(*only).values(seen_at=Gateway.seen_at - timedelta(0, seconds)))
    )


def is_online_after_a_beat(depot, gateway):
    def beat(db):
        presence.excuse_outage(db, gateway)
        presence.beat(db, gateway, {})
        return db.scalar(select(Charger.gateway_id)) is not None

    return depot.run(beat)


def test_the_first_gateway_back_from_an_outage_gives_the_other_time_to_follow(depot):
    age(depot, 3600)
    assert is_online_after_a_beat(depot, depot.ours)
    age(depot, 16, Gateway.id != depot.ours)
    assert not is_online_after_a_beat(depot, depot.ours)


def test_a_gateway_that_alone_has_gone_silent_is_taken_for_dead(depot):
    depot.run(presence.beat, depot.ours, {})
    age(depot, 11, Gateway.id != depot.ours)
    assert not is_online_after_a_beat(depot, depot.ours)


def test_a_gateway_that_has_just_started_clears_up_after_those_before_it(depot):
    age(depot, 11)
    assert not is_online_after_a_beat(depot, uuid4())
