"""Writes the log of OCPP messages in the background. No charger waits for it, and a crash loses its last moment."""

import asyncio
from collections import deque
from datetime import datetime
from typing import Any, Literal, NamedTuple

from app.core import metrics
from app.core.redaction import redact_json, storable
from app.store.db import Database
from app.store.models import Message

FLUSH_SECONDS = 0.25
LONGEST_FRAME = 32_768

Sender = Literal["charger", "server"]

_MOST_WAITING_BYTES = 64 * 2**20
_MOST_PER_WRITE = 2000


class Line(NamedTuple):
    charger_id: str
    at: datetime
    sender: Sender
    action: str | None
    call: str | None
    reply: str | None
    failed: bool
    seconds: float

    @property
    def size(self) -> int:
        return 300 + len(self.call or "") + len(self.reply or "")


class Journal:
    def __init__(self, database: Database, *, enabled: bool) -> None:
        self._database, self._enabled = database, enabled
        self._lines: deque[Line] = deque()
        self._bytes = 0
        self._writing: asyncio.Task[None] | None = None

    def add(self, line: Line) -> None:
        if not self._enabled:
            return
        if self._bytes > _MOST_WAITING_BYTES:
            metrics.UNLOGGED.inc()
            return
        self._lines.append(line)
        self._bytes += line.size

    async def flush(self) -> None:
        while self._lines:
            if self._writing is None or self._writing.done():
                self._writing = asyncio.create_task(self._write())
            # A cancelled COPY spoils its connection, and may or may not have been committed.
            await asyncio.shield(self._writing)

    async def _write(self) -> None:
        lines = [self._lines[index] for index in range(min(_MOST_PER_WRITE, len(self._lines)))]
        await self._database.copy(Message, Line._fields, map(_row, lines))
        for _ in lines:
            self._bytes -= self._lines.popleft().size


def _row(line: Line) -> tuple[Any, ...]:
    call, reply = (text and storable(redact_json(text), LONGEST_FRAME) for text in (line.call, line.reply))
    action = line.action and storable(line.action, 64)
    return line.charger_id, line.at, line.sender, action, call, reply, line.failed, line.seconds
