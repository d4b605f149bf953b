"""One charger's report, be it bad, large or stuck, against those of others."""

import asyncio
import random
from datetime import UTC, datetime

import pytest
from sqlalchemy import select

from app.gateway.recorder import NotStoredError, Recorder
from app.live.intake import charger_events as events
from app.store import lulls
from app.store.db import Database
from app.store.models import Charger, Reading
from tests.harness import connect, eventually


@pytest.fixture
async def database(api):
    yield (opened := Database(api.server.database_url))
    await opened.engine.dispose()


async def chargers(api, count):
    site = await api.site()
    return [await api.charger(site) for _ in range(count)]


def report(charger_id, event):
    return events.Report(charger_id, datetime.now(UTC), (event,))


def readings(*numbers):
    return events.SessionReported(1, None, tuple(events.Measurement(events.Stamp(str(each)), "[]") for each in numbers))


async def test_a_report_past_a_limit_of_postgres_fails_alone_and_is_not_tried_again(api, database, caplog):
    bad, *others = await chargers(api, 5)
    recorder, too_long = Recorder(database), random.Random(0).randbytes(5000).hex()
    start = events.SessionStarted(1, events.Stamp(), 0, "TAG", too_long)
    failing = recorder.record(report(bad, start))
    stored = [recorder.record(report(each, events.Deviated("stored"))) for each in (*others, bad)]
    with pytest.raises(NotStoredError, match="the message could not be stored"):
        await failing
    await asyncio.gather(*stored)
    said = select(Charger.last_deviation).where(Charger.id.in_([bad, *others]))
    assert await database.run(lambda db: db.scalars(said).all()) == ["stored"] * 5
    (logged,) = caplog.messages
    assert logged.splitlines()[-1].startswith("ProgramLimitExceeded")
    assert too_long[:20] not in logged


@pytest.mark.parametrize("count", [1, 50], ids=["small", "large"])
async def test_a_report_that_waits_for_a_lock_holds_up_only_its_own_charger(api, database, count):
    stuck, *others = await chargers(api, 9)
    recorder = Recorder(database)
    with connect(api.server.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM chargers WHERE id = %s FOR UPDATE", [stuck])
        waiting = [recorder.record(report(stuck, readings(*range(count))))]
        blocked = "SELECT count(*) FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY(pg_blocking_pids(pid))"
        await eventually(lambda: holder.execute(blocked).fetchone()[0])
        waiting.append(recorder.record(report(stuck, readings(count))))
        await asyncio.wait_for(asyncio.gather(*(recorder.record(report(each, readings(0))) for each in others)), 30)
        assert not any(each.done() for each in waiting)
    await asyncio.gather(*waiting)


@pytest.mark.parametrize(("longest_seconds", "waits"), [(600, 3), (0, 0)], ids=["in time", "out of time"])
async def test_work_in_lulls_waits_after_each_query_and_is_done_even_if_no_lull_comes(
    api, database, monkeypatch, longest_seconds, waits
):
    (stuck,), recorder, was_sharing = await chargers(api, 1), Recorder(database), []
    monkeypatch.setattr(lulls, "_LONGEST_SECONDS", longest_seconds)

    async def lull():
        await recorder.lull()
        was_sharing.append(recorder.is_sharing())

    def count_to_three(db):
        return [db.scalar(select(number)) for number in (1, 2, 3)]

    with connect(api.server.database_url) as holder, holder.transaction():
        holder.execute("SELECT FROM chargers WHERE id = %s FOR UPDATE", [stuck])
        waiting = recorder.record(report(stuck, readings(0)))
        assert await database.run(lulls.in_lulls(count_to_three, lull)) == [1, 2, 3]
    await waiting
    # Later transactions on the same connections wait for nothing.
    await asyncio.gather(database.run(count_to_three), database.run(count_to_three))
    assert was_sharing == [True] * waits


async def test_a_chargers_large_and_small_reports_are_stored_in_their_order(api, database):
    (charger,), recorder, sent = await chargers(api, 1), Recorder(database), 0
    for count in (1, 30, 1, 1, 30, 30, 1):
        recorder.record(report(charger, readings(*range(sent, sent := sent + count))))
    await recorder.drain()
    times = select(Reading.charger_time).filter_by(charger_id=charger).order_by(Reading.id)
    assert await database.run(lambda db: db.scalars(times).all()) == [str(each) for each in range(sent)]
