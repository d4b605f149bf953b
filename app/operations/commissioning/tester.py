"""A background task that steps commissioning tests, and sends their commands. It remembers nothing that matters."""

import asyncio
import logging
import time
from contextlib import suppress

from app.core.clock import Clock
from app.core.errors import NoAnswerError, NotFoundError, UserError
from app.operations.commands import run
from app.operations.commissioning import steps
from app.operations.commissioning.errands import Errand, heard
from app.operations.commissioning.evidence import Answer
from app.store.db import UNAVAILABLE, Database

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 5.0


class Tester:
    def __init__(self, database: Database, courier: run.Courier, clock: Clock) -> None:
        self._database, self._courier, self._clock = database, courier, clock
        self._busy_until = 0.0
        self.errands: set[asyncio.Task[None]] = set()

    async def sweep(self) -> None:
        """It waits first: for a whole step's time if nothing is being tested, and otherwise for a part of one."""
        step_seconds = steps.step_seconds(self._clock) / self._clock.speed
        await asyncio.sleep(step_seconds / (8 if time.monotonic() < self._busy_until else 1))
        for run_id, charger_id in await self._database.run(steps.claim, self._clock):
            self._busy_until = time.monotonic() + 2 * step_seconds
            try:
                errand = await self._database.run(steps.step, run_id, charger_id, self._clock)
            except NotFoundError:
                continue  # The charger has just been deleted, and its test with it.
            except UNAVAILABLE:
                raise
            except Exception:
                log.exception("a step in the test of %r failed", charger_id)
                await self._database.run(steps.abandon, run_id, charger_id, self._clock)
                continue
            if errand is not None:
                self.errands.add(task := asyncio.create_task(self._send(errand)))
                task.add_done_callback(self.errands.discard)

    async def _send(self, errand: Errand) -> None:
        """An answer that cannot be stored is one that never came, which every trial allows for."""
        answer: Answer
        said = None
        with suppress(*UNAVAILABLE):
            try:
                reply = await run.run(
                    self._database, self._courier, self._clock, errand.charger_id, errand.command, _ANSWER_SECONDS
                )
                answer = "accepted" if reply.accepted else "refused"
                said = next((each["value"] for each in reply.result.get("settings", ()) if not each["readonly"]), None)
            except NoAnswerError:
                answer = "unanswered"
            except UserError:
                answer = "refused"
            await self._database.run(heard, errand, answer, said if said and said.isdecimal() else None, self._clock)
