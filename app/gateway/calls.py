"""Our calls to one charger: one in flight at a time, the most urgent first."""

import asyncio
import itertools
import secrets
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass, field
from enum import IntEnum

from app.gateway import frames
from app.gateway.frames import Payload, Reply

_LATE_REPLIES_AWAITED = 32


class Urgency(IntEnum):
    REDUCTION = 0
    PROFILE = 1
    OPTIONAL = 2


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


class Calls:
    def __init__(self, send: Callable[[str], Awaitable[None]]) -> None:
        self._send = send
        self._waiting: list[_Waiting] = []
        self._turns = itertools.count()
        self._sender: asyncio.Task[None] | None = None
        self._in_flight: tuple[str, _Waiting] | None = None
        self._overdue: dict[str, Callable[[Reply], None]] = {}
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
        self._drop(lambda waiting: subject is not None and waiting.subject == subject)
        self._waiting.append(_Waiting(urgency, next(self._turns), action, payload, seconds, late, subject, answer))
        if self._closed:
            self._drop(lambda waiting: True)
        elif self._sender is None or self._sender.done():
            self._sender = asyncio.create_task(self._send_all())
        return answer

    def receive(self, reply: Reply) -> None:
        if self._in_flight and self._in_flight[0] == reply.id:
            _settle(self._in_flight[1], reply)
        elif late := self._overdue.pop(reply.id, None):
            late(reply)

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
            self._waiting.remove(call := min(self._waiting))
            if call.answer.done():
                continue
            call_id = secrets.token_hex(8)
            self._in_flight = (call_id, call)
            await self._send(frames.encode(frames.CALL, call_id, call.action, call.payload))
            await asyncio.wait([call.answer], timeout=call.seconds)
            self._in_flight = None
            if not call.answer.done() and call.late:
                self._overdue[call_id] = call.late
                if len(self._overdue) > _LATE_REPLIES_AWAITED:
                    del self._overdue[next(iter(self._overdue))]
            _settle(call, None)


def _settle(call: _Waiting, reply: Reply | None) -> None:
    if not call.answer.done():
        call.answer.set_result(reply)
