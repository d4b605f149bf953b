import asyncio
from datetime import UTC, datetime

import psycopg
import pytest
from sqlalchemy import select

from app.operations.ocpp_log.journal import Journal, Line
from app.server.coordinator import repeat, stop
from app.store import migrate as schema
from app.store.db import Database
from app.store.models import Message


@pytest.mark.parametrize("error", [psycopg.OperationalError, ValueError])
async def test_a_chore_stops_even_if_its_clean_up_fails(error):
    began, rounds = asyncio.Event(), []

    async def work():
        rounds.append(1)
        began.set()
        try:
            await asyncio.sleep(60)
        finally:
            if len(rounds) == 1:
                raise error("the rollback failed")

    task = asyncio.create_task(repeat("a chore", work, 0))
    await began.wait()
    await asyncio.wait_for(stop([task]), 30)
    assert task.cancelled()


async def test_the_message_log_holds_each_line_once_wherever_a_stop_interrupts_it(database_url, caplog):
    schema.migrate(database_url)
    database, calls = Database(database_url), []
    journal = Journal(database, enabled=True)
    try:
        for steps in range(1, 120):
            for _ in range(20):
                calls.append(str(len(calls)))
                journal.add(Line("cp", datetime.now(UTC), "charger", "Heartbeat", calls[-1], "{}", False, 0.0))
            writing = asyncio.create_task(journal.flush())
            for _ in range(steps):
                await asyncio.sleep(0)
            writing.cancel()
            await asyncio.gather(writing, return_exceptions=True)
            await journal.flush()
        assert await database.run(lambda db: db.scalars(select(Message.call).order_by(Message.id)).all()) == calls
        assert not caplog.records
    finally:
        await database.engine.dispose()
