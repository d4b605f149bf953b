"""The outbox, on a real database."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from app.core.settings import Settings
from app.operations.notifications import letters, setup
from app.operations.notifications.post import Post
from app.operations.notifications.sending import Outcome
from app.store import on_commit
from app.store.db import Database, Db
from app.store.paging import Paging
from tests.harness import eventually
from tests.smtp_receiver import receiving_mail

START = datetime(2026, 7, 1, 10, 0, tzinfo=UTC)
DOWN = Outcome(error="it refused the connection")


class Desk:
    def __init__(self, engine):
        self.engine = engine

    def run(self, query, *arguments):
        with Db(self.engine) as db, db.begin():
            return query(db, *arguments)

    def put(self, url="mailto://example.com", **more):
        body = setup.NotificationBody(url=url, gather_seconds=0, **more)
        self.run(setup.put, "desk", body, Outcome(service="mail"), START)

    def offline(self, charger):
        self.run(on_commit.publish, "alert.offline", START, "depot", charger, {"kind": "offline"})

    def next_letter(self, seconds):
        now = START + timedelta(seconds=seconds)
        for name in self.run(letters.with_news, now):
            self.run(letters.write, name, now, None)
        return self.run(letters.claim, now, [])

    def record(self, letter, outcome, seconds):
        self.run(letters.record, letter, outcome, START + timedelta(seconds=seconds))

    def statuses(self):
        return [letter.status for letter in self.run(setup.list_letters, "desk", Paging()).items]


@pytest.fixture
def desk(migrated):
    return Desk(migrated)


def test_an_outage_ends_in_one_message_with_all_that_was_missed(desk):
    desk.put()
    for second in (0, 1, 2):
        desk.offline(f"bay-{second}")
        desk.record(desk.next_letter(second), DOWN, second)
    assert desk.next_letter(6) is None
    letter = desk.next_letter(7)
    assert letter.body.splitlines() == [f"Charger bay-{n} is offline. (depot, Wed 1 Jul 10:00 UTC)" for n in range(3)]
    desk.record(letter, Outcome(), 7)
    assert (desk.statuses(), desk.next_letter(86_400)) == (["delivered"], None)


def test_a_message_is_tried_twelve_times_and_a_test_once(desk):
    desk.put()
    desk.offline("bay-1")
    assert desk.run(setup.send_test, "desk", START).id == desk.run(setup.send_test, "desk", START).id
    tried = []
    for seconds in range(0, 20 * 30_000, 30_000):
        if letter := desk.next_letter(seconds):
            tried.append(letter.title)
            desk.record(letter, DOWN, seconds)
    assert tried == ["This is a test from Chargeloom."] + ["Charger bay-1 is offline."] * 12
    assert desk.statuses() == ["failed", "failed"]


def test_the_letter_of_a_gateway_that_died_is_taken_over(desk):
    desk.put()
    desk.offline("bay-1")
    lost = desk.next_letter(0)
    assert desk.next_letter(89) is None
    assert desk.next_letter(90).id == lost.id


def test_what_happened_before_it_was_made_or_while_it_was_off_is_not_told(desk):
    desk.offline("bay-1")
    desk.put()
    assert desk.next_letter(0) is None
    desk.put(enabled=False)
    desk.offline("bay-2")
    desk.put()
    desk.offline("bay-3")
    assert desk.next_letter(1).title == "Charger bay-3 is offline."


async def test_two_gateways_send_one_mail(desk, database_url):
    databases = [Database(database_url), Database(database_url)]
    posts = [Post(database, Settings(webhook_networks="127.0.0.1")) for database in databases]

    async def is_delivered():
        await asyncio.gather(*(post.sweep() for post in posts))
        return desk.statuses() == ["delivered"] and all(task.done() for post in posts for task in post.errands)

    with receiving_mail() as mailbox:
        desk.put(mailbox.url())
        desk.offline("bay-1")
        await eventually(is_delivered, 90)
    assert mailbox.texts() == ["Charger bay-1 is offline. (depot, Wed 1 Jul 10:00 UTC)"]
    for database in databases:
        await database.engine.dispose()
