"""Connections through a link that goes silent, to a real Postgres."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import make_url, text

from app.core import slices
from app.store import db as store
from tests.harness import connect, eventually
from tests.server.links import Link


@pytest.fixture
def link(database_url):
    running = Link(f"{make_url(database_url).query['host']}/.s.PGSQL.5432")
    running.url = f"postgresql+psycopg://postgres@127.0.0.1:{running.port}/{make_url(database_url).database}"
    yield running
    running.close()


@pytest.fixture
async def database(link):
    yield (opened := store.Database(link.url))
    await opened.engine.dispose()


def ask(db, query):
    return db.scalar(text(query))


async def test_a_pool_of_silent_connections_is_replaced_and_postgres_gets_their_places_back(
    database, link, database_url
):
    backend = "SELECT pg_backend_pid() FROM pg_sleep(0.5)"
    before = set(await asyncio.gather(*(database.run(ask, backend) for _ in range(4))))
    link.forget()
    after = {await asyncio.wait_for(database.run(ask, backend), 60) for _ in range(4)}
    assert len(before) > 1
    assert not before & after
    with connect(database_url) as direct:
        left = "SELECT pid FROM pg_stat_activity WHERE pid = ANY(%s)"
        await eventually(lambda: not direct.execute(left, [list(before)]).fetchall())


def test_a_transaction_that_goes_silent_fails_and_gives_up_its_locks(link, database_url):
    engine = store.connect(link.url)

    def lock_and_go_silent():
        with store.Db(engine) as db:
            store.lock_site(db, "depot")
            link.forget()
            ask(db, "SELECT 1")

    with ThreadPoolExecutor(1) as thread, pytest.raises(store.UNAVAILABLE):
        thread.submit(lock_and_go_silent).result(60)
    with store.Db(engine) as db:
        # Half of what Postgres alone would take to end the idle transaction.
        db.execute(text("SET lock_timeout = '60s'"))
        store.lock_site(db, "depot")
        assert ask(db, "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()") == 1
    engine.dispose()


async def test_a_slow_query_and_one_that_waits_for_a_lock_are_left_alone(database):
    def hold_the_site(db):
        store.lock_site(db, "depot")
        return ask(db, "SELECT 'done' FROM pg_sleep(5)")

    assert await asyncio.gather(database.run(hold_the_site), database.run(hold_the_site)) == ["done", "done"]


async def test_with_the_database_cut_off_a_query_fails_and_the_next_works_once_it_is_back(database, link):
    def go_silent(db):
        ask(db, "SELECT 1")
        link.cut()
        ask(db, "SELECT 2")

    with pytest.raises(store.UNAVAILABLE):
        await asyncio.wait_for(database.run(go_silent), 60)
    link.mend()
    assert await database.run(ask, "SELECT 3") == 3


def work_past_the_idle_limit(db, meanwhile):
    db.execute(text("SET LOCAL idle_in_transaction_session_timeout = '2s'"))
    slices.in_a_thread(lambda pause: time.sleep(3), lambda: meanwhile(db))
    return ask(db, "SELECT 'done'")


async def test_a_transaction_that_postgres_ended_for_idling_counts_as_an_outage(database):
    with pytest.raises(store.UNAVAILABLE):
        await database.run(work_past_the_idle_limit, lambda db: None)
    assert await database.run(ask, "SELECT 3") == 3


async def test_long_work_keeps_its_transaction_alive(database, monkeypatch):
    monkeypatch.setattr(slices, "_MEANWHILE_SECONDS", 0.05)
    assert await database.run(work_past_the_idle_limit, store.keep_alive) == "done"


async def test_a_transaction_that_loses_a_deadlock_is_run_again(database):
    tries = []

    def lock_both(db, first, second):
        tries.append(first)
        store.lock_site(db, first)
        held = "SELECT count(*) FROM pg_locks, pg_database d WHERE locktype = 'advisory' AND database = d.oid"
        while len(tries) < 3 and ask(db, f"{held} AND datname = current_database()") < 2:
            ask(db, "SELECT pg_sleep(0.02)")
        store.lock_site(db, second)
        return first

    assert await asyncio.gather(database.run(lock_both, "a", "b"), database.run(lock_both, "b", "a")) == ["a", "b"]
    assert len(tries) == 3


def test_what_the_url_asks_for_is_kept_beside_our_own_settings(database_url):
    engine = store.connect(f"{database_url}&application_name=depot&options=-c%20work_mem%3D7MB%20-c%20timezone%3DCET")
    with store.Db(engine) as db:
        assert [ask(db, f"SHOW {name}") for name in ("work_mem", "timezone")] == ["7MB", "UTC"]
        assert ask(db, "SHOW application_name").startswith("depot ")
    engine.dispose()
