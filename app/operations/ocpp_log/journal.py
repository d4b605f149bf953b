"""Writes the log of OCPP messages in the background. No charger waits for it, and a crash loses its last moment."""

import asyncio
from collections import deque
from datetime import datetime
from itertools import accumulate, islice
from typing import Literal, NamedTuple

from app.core import metrics
from app.core.redaction import redact_exchange, storable, tags_in, without_tags
from app.core.slices import in_slices, sliced
from app.records.access.pins import known_among
from app.store.db import Database
from app.store.models import Message

FLUSH_SECONDS = 0.25
LONGEST_FRAME = 32_768

Sender = Literal["charger", "server"]

_MOST_WAITING_BYTES = 64 * 2**20
_MOST_PER_WRITE, _MOST_BYTES_PER_WRITE = 2000, 2 * 2**20
_SHORT_LINE = 2500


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


class _Redacted(Line):
    """One that has nothing left to hide but its tags."""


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

    async def add_in_slices(self, line: Line) -> None:
        """It is redacted at once, in its own charger's time, so that it does not hold up the others' lines."""
        if self._enabled:
            self.add(await in_slices(_redacted, line) if line.size > _SHORT_LINE else _redacted(line))

    async def flush(self) -> None:
        while self._lines:
            if self._writing is None or self._writing.done():
                self._writing = asyncio.create_task(self._write())
            # A cancelled COPY spoils its connection, and may or may not have been committed.
            await asyncio.shield(self._writing)

    async def _write(self) -> None:
        sizes = accumulate(line.size for line in islice(self._lines, _MOST_PER_WRITE))
        waiting = list(islice(self._lines, max(1, sum(size <= _MOST_BYTES_PER_WRITE for size in sizes))))
        lines, tags = await in_slices(_with_their_tags, waiting)
        if any(tags) and (pins := await self._database.run(known_among, set().union(*tags))):
            lines = [_without(pins, line) if pins & own else line for line, own in zip(lines, tags, strict=True)]
        await self._database.copy(Message, Line._fields, lines)
        for _ in lines:
            self._bytes -= self._lines.popleft().size


def _redacted(line: Line) -> Line:
    if isinstance(line, _Redacted):
        return line
    call, reply = map(_cut, redact_exchange(line.call, line.reply, LONGEST_FRAME), (line.call, line.reply))
    action = line.action and storable(line.action, 64)
    return _Redacted(line.charger_id, line.at, line.sender, action, call, reply, line.failed, line.seconds)


def _cut(text: str | None, frame: str | None) -> str | None:
    """Redaction stops soon after the cut, so it is the frame that says how much more there was."""
    if text and frame and min(len(text), len(frame)) > LONGEST_FRAME:
        text = text[:LONGEST_FRAME].ljust(len(frame))
    return text and storable(text, LONGEST_FRAME)


def _with_their_tags(waiting: list[Line]) -> tuple[list[Line], list[set[str]]]:
    lines = [_redacted(line) for line in sliced(waiting)]
    return lines, [tags_in(line.call or "") | tags_in(line.reply or "") for line in sliced(lines)]


def _without(pins: set[str], line: Line) -> Line:
    call, reply = (text and storable(text, len(text)) for text in without_tags(line.call, line.reply, pins))
    return line._replace(call=call, reply=reply)
