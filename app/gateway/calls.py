"""Queues our OCPP calls to one charger: one in flight at a time, the most urgent first, each with a time limit."""

import asyncio
import itertools
import secrets
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from app.gateway import frames
from app.gateway.frames import Payload, Reply

GIVE_WAY_SECONDS = 3.0
"""An operator's command that is still unanswered after this long no longer holds up a profile.

Nor does a command wait longer than this for its turn behind profiles that have not been sent yet.
"""

_QUESTION_WAITS_SECONDS = 10.0
_LATE_REPLIES_AWAITED = 32


class Urgency(IntEnum):
    REDUCTION = 0
    PROFILE = 1
    COMMAND = 2
    OPTIONAL = 3


class UnsentError(Exception):
    """The call never left: the socket had closed, or a newer call took its place."""


@dataclass(order=True)
class _Waiting:
    urgency: Urgency
    turn: int
    action: str = field(compare=False)
    payload: Payload = field(compare=False)
    seconds: float = field(compare=False)
    late: Callable[[Reply], None] | None = field(compare=False)
    subject: Hashable = field(compare=False)
    answer: asyncio.Future[Reply | None] = field(compare=False)
    made_at: float = field(compare=False, default_factory=time.monotonic)

    @property
    def is_profile(self) -> bool:
        return self.urgency < Urgency.COMMAND

    @property
    def is_overdue(self) -> bool:
        patience = GIVE_WAY_SECONDS if self.urgency == Urgency.COMMAND else _QUESTION_WAITS_SECONDS
        return not self.is_profile and time.monotonic() - self.made_at >= patience


class Calls:
    def __init__(
        self,
        send: Callable[[str], Awaitable[None]],
        on_done: Callable[[str, str, Reply | None, float], None],
        line: asyncio.Lock | None = None,
    ) -> None:
        """`on_done` is given each call's action, frame, reply and seconds; again if the reply comes late.

        No call is chosen or sent while someone else holds the `line`.
        """
        self._send, self._on_done, self._line = send, on_done, line or asyncio.Lock()
        self._ignores_profiles = self._last_was_profile = False
        self._made: asyncio.Future[None] | None = None
        self._waiting: list[_Waiting] = []
        self._turns = itertools.count()
        self._sender: asyncio.Task[None] | None = None
        self._in_flight: tuple[str, _Waiting] | None = None
        self._overdue: dict[str, tuple[_Waiting, str, float]] = {}
        self._closed = False

    def call(
        self,
        action: str,
        payload: Payload,
        *,
        urgency: Urgency,
        seconds: float,
        late: Callable[[Reply], None] | None = None,
        subject: Hashable = None,
    ) -> asyncio.Future[Reply | None]:
        """Resolves to None if the call was sent and no reply came in time; one that comes later goes to `late`.

        A call that is still waiting is dropped when another on the same `subject` is made.
        """
        answer: asyncio.Future[Reply | None] = asyncio.get_running_loop().create_future()
        # It keeps that one's turn, or the last of many connectors would be put back again and again.
        turns = [waiting.turn for waiting in self._waiting if subject is not None and waiting.subject == subject]
        turn = min(turns, default=next(self._turns))
        self.withdraw(subject)
        self._waiting.append(_Waiting(urgency, turn, action, payload, seconds, late, subject, answer))
        if self._made is not None and not self._made.done():
            self._made.set_result(None)
        if self._closed:
            self._drop(lambda waiting: True)
        elif self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_all())
        return answer

    def withdraw(self, subject: Hashable) -> None:
        """Drops the call on this subject, if it has not left yet."""
        self._drop(lambda waiting: subject is not None and waiting.subject == subject)

    def receive(self, reply: Reply) -> bool:
        """Whether it answers any call of ours."""
        if self._in_flight and self._in_flight[0] == reply.id and not self._in_flight[1].answer.done():
            _settle(self._in_flight[1], reply)
        elif overdue := self._overdue.pop(reply.id, None):
            call, frame, sent_at = overdue
            self._on_done(call.action, frame, reply, time.monotonic() - sent_at)
            if call.late:
                call.late(reply)
        else:
            return False
        return True

    def close(self) -> None:
        self._closed = True
        self._drop(lambda waiting: True)
        if self._in_flight:
            _settle(self._in_flight[1], None)

    def _drop(self, unwanted: Callable[[_Waiting], bool]) -> None:
        for waiting in [each for each in self._waiting if unwanted(each)]:
            self._waiting.remove(waiting)
            if not waiting.answer.done():
                waiting.answer.set_exception(UnsentError())

    async def _send_all(self) -> None:
        while self._waiting:
            async with self._line:
                if (call := self._take_next()) is None:
                    continue
                call_id = secrets.token_hex(8)
                self._in_flight = (call_id, call)
                frame, sent_at = frames.encode(frames.CALL, call_id, call.action, call.payload), time.monotonic()
                await self._send(frame)
            await self._await_reply(call)
            self._in_flight, self._last_was_profile = None, call.is_profile
            if call.is_profile:
                self._ignores_profiles = not call.answer.done()
            if not call.answer.done():
                self._overdue[call_id] = (call, frame, sent_at)
                if len(self._overdue) > _LATE_REPLIES_AWAITED:
                    del self._overdue[next(iter(self._overdue))]
            _settle(call, None)
            reply = None if call.answer.cancelled() else call.answer.result()
            self._on_done(call.action, frame, reply, time.monotonic() - sent_at)

    def _take_next(self) -> _Waiting | None:
        """Profiles take turns with the calls that have waited long behind them."""
        self._drop(lambda waiting: waiting.answer.done())
        overdue = [
            waiting
            for waiting in self._waiting
            if self._last_was_profile
            and (waiting.is_overdue or (self._ignores_profiles and waiting.urgency == Urgency.COMMAND))
        ]
        call = min(overdue or self._waiting, default=None)
        if call is not None:
            self._waiting.remove(call)
        return call

    async def _await_reply(self, call: _Waiting) -> None:
        """A command gives way to a profile. So does a profile to a command, if the one before it got no answer."""
        deadline = time.monotonic() + call.seconds
        gives_way = self._ignores_profiles if call.is_profile else call.urgency == Urgency.COMMAND
        await asyncio.wait([call.answer], timeout=min(call.seconds, GIVE_WAY_SECONDS) if gives_way else call.seconds)
        while gives_way and not call.answer.done() and (left := deadline - time.monotonic()) > 0:
            if any(each.urgency == Urgency.COMMAND if call.is_profile else each.is_profile for each in self._waiting):
                return
            self._made = asyncio.get_running_loop().create_future()
            either: list[asyncio.Future[Any]] = [call.answer, self._made]
            await asyncio.wait(either, timeout=left, return_when=asyncio.FIRST_COMPLETED)


def _settle(call: _Waiting, reply: Reply | None) -> None:
    if not call.answer.done():
        call.answer.set_result(reply)
