"""Commits chargers' reports, as many at once as have gathered during the last commit."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from app.core import logs, slices
from app.gateway.shares import Shares
from app.live.intake.charger_events import Receipt, Report, SessionEnded, SessionReported
from app.live.intake.handlers import store
from app.store.db import UNAVAILABLE, Database

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 8.0
"""How long a report waits for a database that is away. Chargers give up on a call after ten seconds or more."""

_WRITERS, _LONE_WRITERS = 2, 2
_MOST_PER_COMMIT = 500
_SLOW_SECONDS, _MOST_GIVING_WAY = 0.05, 10
_RETRY_SECONDS = 0.25
_MOST_SHARED_PARTS, _MOST_SHARED_BYTES = 8, 16_384
_LONG_SECONDS, _APART_SECONDS = 0.25, 600.0
# Postgres's class of errors for a value that is past one of its limits. The driver raises them as it does an outage.
_PAST_A_LIMIT = "54"


class NotStoredError(Exception):
    pass


@dataclass(frozen=True)
class _Entry:
    report: Report
    receipt: asyncio.Future[Receipt | None]
    deadline: float
    is_alone: bool
    """It gets a transaction of its own, so that no other charger waits for it."""


class Recorder:
    """A few writers take from one queue. While one waits for Postgres, another has work for the process.

    A charger's reports are with one writer at a time, which keeps them in order.
    """

    def __init__(self, database: Database, shares: Shares | None = None) -> None:
        self._database, self._shares = database, shares or Shares()
        self._entries: list[_Entry] = []
        self._writers: dict[bool, set[asyncio.Task[None]]] = {False: set(), True: set()}
        """By whether they store reports that go alone."""
        self._in_hand: dict[str, _Entry] = {}
        """By charger, the oldest of its reports that a writer has."""
        self._apart_until: dict[str, float] = {}
        """For the chargers that have had a report fail, or take long."""
        self._lull = asyncio.Event()

    def record(self, report: Report) -> asyncio.Future[Receipt | None]:
        """A charger's reports are stored in the order of these calls. Resolves to None if it has been deleted."""
        now = time.monotonic()
        is_alone = _is_large(report) or now < self._apart_until.get(report.charger_id, now)
        entry = _Entry(report, asyncio.get_running_loop().create_future(), now + PATIENCE_SECONDS, is_alone)
        self._entries.append(entry)
        self._call_a_writer(alone=is_alone)
        return entry.receipt

    async def give_way(self) -> None:
        """For work that can wait: returns when chargers are not being kept waiting, or after a while anyway."""
        for _ in range(_MOST_GIVING_WAY):
            oldest = next((each for each in self._in_hand.values() if not each.is_alone), None)
            if oldest is None or time.monotonic() - (oldest.deadline - PATIENCE_SECONDS) < _SLOW_SECONDS:
                return
            await asyncio.sleep(_SLOW_SECONDS)

    def is_sharing(self) -> bool:
        """Whether a commit of ordinary reports is under way."""
        return bool(self._writers[False])

    async def lull(self) -> None:
        """Returns when no such commit is, or after a moment anyway."""
        if self.is_sharing():
            self._lull.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(_SLOW_SECONDS):
                    await self._lull.wait()

    async def drain(self) -> None:
        while writers := self._writers[False] | self._writers[True]:
            await asyncio.wait(writers)

    def _call_a_writer(self, *, alone: bool) -> None:
        if len(self._writers[alone]) < (_LONE_WRITERS if alone else _WRITERS):
            self._writers[alone].add(asyncio.create_task(self._write_all(alone=alone)))

    def _take(self, *, alone: bool) -> list[_Entry]:
        batch, left = list[_Entry](), list[_Entry]()
        passed_over, most = set(self._in_hand), 1 if alone else _MOST_PER_COMMIT
        for entry in self._entries:
            if len(batch) < most and entry.is_alone == alone and entry.report.charger_id not in passed_over:
                batch.append(entry)
                self._in_hand.setdefault(entry.report.charger_id, entry)
            else:
                left.append(entry)
                passed_over.add(entry.report.charger_id)
        self._entries = left
        return batch

    async def _write_all(self, *, alone: bool) -> None:
        logs.context.set(None)
        slices.someone_waits.set(self.is_sharing if alone else lambda: False)
        try:
            while batch := self._take(alone=alone):
                if left := await self._write(batch):
                    await asyncio.sleep(_RETRY_SECONDS)
                    now, waiting = time.monotonic(), left + self._entries
                    self._entries = [entry for entry in waiting if entry.deadline > now]
                    _fail([entry for entry in waiting if entry.deadline <= now], "the database is not answering")
                for entry in batch:
                    self._in_hand.pop(entry.report.charger_id, None)
                if any(entry.is_alone != alone for entry in self._entries):
                    self._call_a_writer(alone=not alone)
        finally:
            self._writers[alone] -= {asyncio.current_task()}
            if not self.is_sharing():
                self._lull.set()

    async def _write(self, batch: list[_Entry]) -> list[_Entry]:
        """Gives back the entries to try again. Storing a report twice does no harm."""
        slices.payer.set(partial(self._count_long_work, {entry.report.charger_id for entry in batch}))
        try:
            receipts = await self._database.run(store, [entry.report for entry in batch])
        except Exception as error:
            if _is_an_outage(error):
                log.warning("could not store %d report(s): %s", len(batch), str(error).partition("\n")[0])
                return batch
            if len(batch) == 1:
                charger_id = batch[0].report.charger_id
                log.error("could not store a report of %r\n%s", charger_id, logs.without_values(error))
                self._apart_until[charger_id] = time.monotonic() + _APART_SECONDS
                _fail(batch, "the message could not be stored")
                return []
            # One bad report must not cost the others theirs.
            first, second = batch[: len(batch) // 2], batch[len(batch) // 2 :]
            return left + second if (left := await self._write(first)) else await self._write(second)
        for entry, receipt in zip(batch, receipts, strict=True):
            if not entry.receipt.done():
                entry.receipt.set_result(receipt)
        return []

    def _count_long_work(self, charger_ids: set[str], seconds: float) -> None:
        for charger_id in charger_ids:
            self._shares.count_long_work(charger_id, seconds / len(charger_ids))
            if seconds / len(charger_ids) > _LONG_SECONDS or (
                len(charger_ids) == 1 and self._shares.is_over(charger_id)
            ):
                self._apart_until[charger_id] = time.monotonic() + _APART_SECONDS


def _is_large(report: Report) -> bool:
    measured = [each.measurements for each in report.events if isinstance(each, SessionReported | SessionEnded)]
    if len(report.events) + sum(map(len, measured)) > _MOST_SHARED_PARTS:
        return True
    return sum(len(each.samples) for measurements in measured for each in measurements) > _MOST_SHARED_BYTES


def _is_an_outage(error: Exception) -> bool:
    state = getattr(getattr(error, "orig", error), "sqlstate", None) or ""
    return isinstance(error, UNAVAILABLE) and not state.startswith(_PAST_A_LIMIT)


def _fail(entries: list[_Entry], why: str) -> None:
    for entry in entries:
        if not entry.receipt.done():
            entry.receipt.set_exception(NotStoredError(why))
