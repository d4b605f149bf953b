from types import SimpleNamespace

import pytest

from app.core.clock import Clock
from app.live.planning import queue
from app.server.coordinator import Coordinator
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
