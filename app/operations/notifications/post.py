"""A gateway's background work for notifications: writing the letters that are due, and having them sent."""

import asyncio
import logging

from app.core import metrics
from app.core.clock import Clock
from app.core.settings import Settings
from app.operations.notifications import letters, reminders, sending
from app.operations.notifications.letters import Claimed
from app.store.db import UNAVAILABLE, Database

log = logging.getLogger(__name__)

EVERY_SECONDS = 1.0
CLOCK = Clock()
"""People read their messages in real time, however fast a simulation runs."""

_MOST_RECORD_TRIES = 30


class Post:
    def __init__(self, database: Database, settings: Settings, clock: Clock = CLOCK) -> None:
        self._database, self._settings, self._clock = database, settings, clock
        self._errands: dict[str, asyncio.Task[None]] = {}

    @property
    def errands(self) -> list[asyncio.Task[None]]:
        return list(self._errands.values())

    async def sweep(self) -> None:
        for notification_id in await self._database.run(letters.with_news, self._clock.now()):
            await self._database.run(letters.write, notification_id, self._clock.now(), self._settings.public_url)
        settings = self._settings
        await self._database.run(reminders.look, self._clock.now(), settings.clock, settings.alert_seconds)
        # One letter at a time for each notification, so that a slow server holds up no other.
        self._errands = {name: task for name, task in self._errands.items() if not task.done()}
        while len(self._errands) < sending.AT_ONCE and (
            letter := await self._database.run(letters.claim, self._clock.now(), list(self._errands))
        ):
            self._errands[letter.notification_id] = asyncio.create_task(self._deliver(letter))

    async def _deliver(self, letter: Claimed) -> None:
        networks = self._settings.webhook_networks
        job = sending.Job(
            url=letter.url,
            networks=networks,
            title=letter.title,
            body=letter.body,
            reached=letter.reached,
            recipient=letter.recipient,
        )
        outcome = await sending.send(job)
        metrics.LETTERS.labels("failed" if outcome.error else "delivered").inc()
        if outcome.error:
            log.warning("notification %r: message %d was not delivered", letter.notification_id, letter.id)
        # A letter that is sent and not recorded is sent again.
        for _ in range(_MOST_RECORD_TRIES):
            try:
                await self._database.run(letters.record, letter, outcome, self._clock.now())
                break
            except UNAVAILABLE:
                await asyncio.sleep(EVERY_SECONDS)
