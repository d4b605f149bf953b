"""Commits chargers' reports, as many at once as have gathered during the last commit."""

import asyncio
import logging
import time
from dataclasses import dataclass

from app.core import logs
from app.live.intake.charger_events import Receipt, Report
from app.live.intake.handlers import store
from app.store.db import UNAVAILABLE, Database

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 8.0
"""How long a report waits for a database that is away. Chargers give up on a call after ten seconds or more."""

_WRITERS = 2
_MOST_PER_COMMIT = 500
_SLOW_SECONDS, _MOST_GIVING_WAY = 0.05, 10
_RETRY_SECONDS = 0.25


class NotStoredError(Exception):
    pass


@dataclass(frozen=True)
class _Entry:
    report: Report
    receipt: asyncio.Future[Receipt | None]
    deadline: float


class Recorder:
    """A charger keeps to one of a few writers. While one waits for Postgres, another has work for the process."""

    def __init__(self, database: Database) -> None:
        self._writers = [_Writer(database) for _ in range(_WRITERS)]

    def record(self, report: Report) -> asyncio.Future[Receipt | None]:
        """A charger's reports are stored in the order of these calls. Resolves to None if it has been deleted."""
        return self._writers[hash(report.charger_id) % _WRITERS].record(report)

    async def give_way(self) -> None:
        """For work that can wait: returns when chargers are not being kept waiting, or after a while anyway."""
        for _ in range(_MOST_GIVING_WAY):
            if all(time.monotonic() - writer.began < _SLOW_SECONDS for writer in self._writers if writer.is_busy):
                return
            await asyncio.sleep(_SLOW_SECONDS)

    async def drain(self) -> None:
        for writer in self._writers:
            await writer.drain()


class _Writer:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._entries: list[_Entry] = []
        self._writer: asyncio.Task[None] | None = None
        self.began = 0.0
        """When the oldest report that it is storing came."""

    @property
    def is_busy(self) -> bool:
        return self._writer is not None and not self._writer.done()

    def record(self, report: Report) -> asyncio.Future[Receipt | None]:
        entry = _Entry(report, asyncio.get_running_loop().create_future(), time.monotonic() + PATIENCE_SECONDS)
        self._entries.append(entry)
        if not self.is_busy:
            self.began = time.monotonic()
            self._writer = asyncio.create_task(self._write_all())
        return entry.receipt

    async def drain(self) -> None:
        if self._writer is not None:
            await self._writer

    async def _write_all(self) -> None:
        logs.context.set(None)
        while self._entries:
            batch, self._entries = self._entries[:_MOST_PER_COMMIT], self._entries[_MOST_PER_COMMIT:]
            self.began = batch[0].deadline - PATIENCE_SECONDS
            if left := await self._write(batch):
                await asyncio.sleep(_RETRY_SECONDS)
                now, waiting = time.monotonic(), left + self._entries
                self._entries = [entry for entry in waiting if entry.deadline > now]
                _fail([entry for entry in waiting if entry.deadline <= now], "the database is not answering")

    async def _write(self, batch: list[_Entry]) -> list[_Entry]:
        """Gives back the entries to try again. Storing a report twice does no harm."""
        try:
            receipts = await self._database.run(store, [entry.report for entry in batch])
        except UNAVAILABLE as error:
            log.warning("could not store %d report(s): %s", len(batch), str(error).partition("\n")[0])
            return batch
        except Exception:
            if len(batch) == 1:
                log.exception("could not store a report of %r", batch[0].report.charger_id)
                _fail(batch, "the message could not be stored")
                return []
            # One bad report must not cost the others theirs.
            first, second = batch[: len(batch) // 2], batch[len(batch) // 2 :]
            return left + second if (left := await self._write(first)) else await self._write(second)
        for entry, receipt in zip(batch, receipts, strict=True):
            if not entry.receipt.done():
                entry.receipt.set_result(receipt)
        return []


def _fail(entries: list[_Entry], why: str) -> None:
    for entry in entries:
        if not entry.receipt.done():
            entry.receipt.set_exception(NotStoredError(why))
