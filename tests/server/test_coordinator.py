from datetime import timedelta
from types import SimpleNamespace

import pytest

from app.core.clock import Clock
from app.live.planning import queue
from app.server.coordinator import Coordinator, changed_lately
from app.store import on_commit
from app.store.db import Database
from tests.harness import free_port
from tests.live.planning.depot import Depot


async def test_planning_stays_held_up_while_the_broker_is_away_even_with_no_new_site_to_enqueue(migrated, database_url):
    Depot(migrated).run(on_commit.replan, "site", "capacity")
    database, celery = Database(database_url), queue.make_celery(f"redis://127.0.0.1:{free_port()}")
    runtime = SimpleNamespace(database=database, celery=celery, clock=Clock(speed=20))
    coordinator = Coordinator(runtime, lambda site, pressing: None, lambda: None)
    for _ in range(2):
        with pytest.raises(queue.BrokerError):
            await coordinator.sweep()
    await database.engine.dispose()


async def test_a_site_has_changed_lately_while_it_waits_for_a_plan_and_just_after(migrated, database_url):
    depot = Depot(migrated)
    depot.settle()
    later = depot.now + timedelta(minutes=1)
    async with await Database(database_url).connections.open_async(autocommit=True) as connection:
        assert await changed_lately(connection, depot.now) == ["site"]
        assert await changed_lately(connection, later) == []
        depot.run(on_commit.replan, "site", "capacity")
        assert await changed_lately(connection, later) == ["site"]
