"""Carries out an operator's command as one or more OCPP calls, within one time limit."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from app.core.errors import ChargerError, InvalidError, NoAnswerError, OfflineError, UnsupportedError
from app.core.redaction import redact, without_credentials
from app.gateway import wire
from app.gateway.calls import UnsentError
from app.gateway.frames import Payload, Reply
from app.gateway.json_schemas import Schemas
from app.records.chargers.commands import Answer, Command, Exchange, Facts

_DONE = ("Accepted", "AcceptedCanceled", "RebootRequired", "Scheduled", "Unlocked")
_UNSUPPORTED = ("NotImplemented", "NotSupported")

Kind = TypeVar("Kind", bound=Command)


class Line(Protocol):
    charger_id: str
    reports: dict[int, asyncio.Queue[Payload]]
    """By request id, where the parts of a report that is awaited go."""

    def now(self) -> str: ...

    async def command(self, action: str, payload: Payload, seconds: float) -> Reply | None: ...


@dataclass
class Talk:
    line: Line
    protocol: str
    schemas: Schemas
    facts: Facts
    seconds: float
    _exchanges: list[Exchange] = field(default_factory=list)
    _began: float = field(default_factory=time.monotonic)

    @property
    def seconds_left(self) -> float:
        return self._began + self.seconds - time.monotonic()

    async def call(self, action: str, /, **fields: object) -> Payload:
        """Fields that are None are left out, and times are written as chargers take them."""
        payload, who = wire.payload(fields), f"charger {self.line.charger_id!r}"
        if fault := self.schemas.request_fault(action, payload):
            raise InvalidError(f"{self.protocol} cannot carry this: in {action}, {fault}")
        try:
            reply = await self.line.command(action, payload, self.seconds_left)
        except UnsentError:
            if not self._exchanges:
                raise OfflineError(f"{who} is offline") from None
            reply = None
        if reply is None:
            raise NoAnswerError(f"{who} did not answer {action} within {self.seconds:g} s; it may still carry it out")
        if reply.error_code in _UNSUPPORTED or reply.payload.get("status") in _UNSUPPORTED:
            raise self.refuses(f"answered {action} with {reply.error_code or reply.payload['status']}")
        if reply.error_code is not None:
            said = without_credentials(wire.text(f"{reply.error_code} {reply.description}") or "")
            raise ChargerError(f"{who} answered {action} with the error {said}")
        self._exchanges.append(Exchange(action=action, response=redact(wire.plain(reply.payload))))
        return reply.payload

    async def simply(self, action: str, /, **fields: object) -> Answer:
        return self.answer((await self.call(action, **fields)).get("status"))

    def answer(self, status: object = "Accepted", **result: object) -> Answer:
        word = wire.text(status) or "Unknown"
        return Answer(
            status=word, accepted=word in _DONE, result=result, protocol=self.protocol, exchanges=self._exchanges
        )

    def refuses(self, how: str) -> UnsupportedError:
        return UnsupportedError(f"charger {self.line.charger_id!r} {how}")

    def lacks(self, what: str) -> UnsupportedError:
        return self.refuses(f"speaks {self.protocol}, which has no {what}")


Performer = Callable[[Talk, Any], Awaitable[Answer]]


class Performers(dict[type[Command], Performer]):
    def __call__(
        self, kind: type[Kind]
    ) -> Callable[[Callable[[Talk, Kind], Awaitable[Answer]]], Callable[[Talk, Kind], Awaitable[Answer]]]:
        def register(performer: Performer) -> Performer:
            self[kind] = performer
            return performer

        return register
