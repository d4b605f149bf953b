"""One charger's connection: answers its calls, and carries ours."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any
from uuid import uuid4

from starlette.websockets import WebSocket, WebSocketDisconnect

from app import events
from app.clock import Clock
from app.control.dispatch import Order
from app.control.grants import Outcome, Reason
from app.gateway import frames, wire
from app.gateway.calls import Calls, UnsentError, Urgency
from app.gateway.dialect import HEARTBEAT_SECONDS, Dialect
from app.gateway.frames import Call, FrameError, Payload, Reply
from app.gateway.recorder import NotStoredError, Recorder

log = logging.getLogger(__name__)

PROFILE_SECONDS = 15.0
QUESTION_SECONDS = 3.0
"""Short, because a profile cannot be sent while a question is open. A late answer still counts."""
SILENCE_SECONDS = 3.0 * HEARTBEAT_SECONDS

NORMAL, RESTARTING, POLICY, TRY_LATER = 1000, 1012, 1008, 1013

_MOST_REFUSED_FRAMES = 200
_ANSWER_ATTEMPTS = 4
# With any other error, the charger may have stored the profile before it failed.
_CERTAINLY_REFUSED = ("NotImplemented", "NotSupported", "SecurityError", "ProtocolError", "Violation")


class Link:
    def __init__(
        self, socket: WebSocket, charger_id: str, site_id: str, dialect: Dialect, recorder: Recorder, clock: Clock
    ) -> None:
        self.id = uuid4()
        self.charger_id, self.site_id, self.dialect = charger_id, site_id, dialect
        self.on_call: Callable[[str], None] = lambda action: None
        """Told of each call once it has been answered."""
        self.heard_at = time.monotonic()
        self.last_receipt = events.Receipt()
        self._socket, self._recorder, self._clock = socket, recorder, clock
        self._calls = Calls(self._send_between_replies)
        self._replying = asyncio.Lock()
        self._rate = frames.RateLimit()
        self._unstored = 0
        self._closed = False
        self._tasks: set[asyncio.Task[None]] = set()

    def now(self) -> str:
        return wire.timestamp(self._clock.seconds())

    def _store(self, reported: tuple[events.Event, ...]) -> asyncio.Future[events.Receipt | None]:
        return self._recorder.record(
            events.Report(self.charger_id, self._clock.now(), reported, self._clock.speed == 1)
        )

    async def record(self, *reported: events.Event) -> events.Receipt:
        receipt = await self._store(reported)
        if receipt is None:
            raise FrameError("SecurityError", "this charger is no longer registered")
        self.last_receipt = receipt
        return receipt

    def note(self, *reported: events.Event) -> None:
        stored = self._store(reported)
        stored.add_done_callback(lambda future: future.cancelled() or future.exception())

    async def ask(self, action: str, payload: Payload, late: Callable[[Reply], None] | None = None) -> Reply | None:
        if fault := self.dialect.schemas.request_fault(action, payload):
            log.warning("not sending %s to %r: %s", action, self.charger_id, fault)
            return None
        try:
            return await self._calls.call(
                action, payload, urgency=Urgency.OPTIONAL, seconds=QUESTION_SECONDS, late=late
            )
        except UnsentError:
            return None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def deliver(self, order: Order) -> None:
        """Send a profile whose grant is committed, and book the answer."""
        action, payload = self.dialect.profile_request(order)
        if fault := self.dialect.schemas.request_fault(action, payload):
            # An over-long transaction id of the charger's own making can bring this about.
            self.note(events.Deviated(f"no valid {action} can be made for it: {fault}"))
            self.spawn(self._book(order, Outcome.REJECTED))
            return
        answer = self._calls.call(
            action,
            payload,
            urgency=Urgency.REDUCTION if order.urgent else Urgency.PROFILE,
            seconds=PROFILE_SECONDS,
            late=lambda reply: self._book_late(order, reply),
            subject=(order.account.connector_id, order.grant.purpose),
        )
        self.spawn(self._await_answer(order, answer))

    async def _await_answer(self, order: Order, answer: asyncio.Future[Reply | None]) -> None:
        try:
            outcome = _outcome(order, await answer)
        except UnsentError:
            outcome = Outcome.UNSENT
        await self._book(order, outcome)

    def _book_late(self, order: Order, reply: Reply) -> None:
        self.spawn(self._book(order, _outcome(order, reply)))

    async def _book(self, order: Order, outcome: Outcome) -> None:
        """If this fails too often the grant stays pending, which counts in full and is sent again in time."""
        if outcome != Outcome.ACCEPTED:
            log.warning("a profile for %r connector %d was %s", self.charger_id, order.account.connector_id, outcome)
        for _ in range(_ANSWER_ATTEMPTS):
            with suppress(NotStoredError, FrameError):
                await self.record(events.ProfileAnswered(order.account.connector_id, order.grant.id, outcome))
                return

    async def run(self) -> None:
        """Until the socket closes. Calls are handled one at a time, so a charger's messages are stored in order."""
        try:
            while not self._closed:
                message = await self._socket.receive()
                if message["type"] != "websocket.receive":
                    return
                self.heard_at = time.monotonic()
                await self._take(message.get("text") or (message.get("bytes") or b"").decode(errors="replace"))
                # Frames that are already buffered would otherwise be read without other chargers getting a turn.
                await asyncio.sleep(0)
        finally:
            self._closed = True
            self._calls.close()

    async def close(self, code: int, reason: str) -> None:
        if not self._closed:
            self._closed = True
            self._calls.close()
            log.info("closing the socket of %r: %s", self.charger_id, reason)
            with suppress(WebSocketDisconnect, RuntimeError):
                await self._socket.close(code, reason)

    async def _take(self, text: str) -> None:
        try:
            if not self._rate.allows(len(text)):
                if self._rate.refused > _MOST_REFUSED_FRAMES:
                    await self.close(POLICY, "too many messages")
                raise FrameError(
                    "GenericError", f"over {frames.FRAMES_PER_SECOND} messages a second", frames.call_id(text)
                )
            frame = frames.parse(text)
        except FrameError as error:
            await self._refuse(error.frame_id, error)
            return
        if isinstance(frame, Reply):
            self._calls.receive(frame)
            return
        async with self._replying:
            await self._answer(frame)
        self.on_call(frame.action)

    async def _answer(self, call: Call) -> None:
        try:
            await self._send(frames.encode(frames.RESULT, call.id, await self._handle(call)))
            self._unstored *= call.action == "Heartbeat"
        except FrameError as error:
            await self._refuse(call.id, error)
        except NotStoredError as error:
            await self._refuse(call.id, FrameError("InternalError", str(error)))
            # A charger drops a message after a few errors, but keeps it for as long as it is offline.
            self._unstored += self.dialect.is_start_or_stop(call.action, call.payload)
            if self._unstored > 1:
                await self.close(TRY_LATER, "the database is not answering")
        except Exception:
            log.exception("%s from %r failed", call.action, self.charger_id)
            await self._refuse(call.id, FrameError("InternalError", "the server failed"))

    async def _handle(self, call: Call) -> Payload:
        schemas, handler = self.dialect.schemas, self.dialect.handlers.get(call.action)
        if handler is None:
            known = schemas.knows(call.action)
            raise FrameError(
                "NotSupported" if known else "NotImplemented", f"{call.action[:50]!r} is not a charger's action"
            )
        if fault := schemas.request_fault(call.action, call.payload):
            self.note(events.Deviated(wire.text(f"{call.action}: {fault}") or ""))
        reply = await handler(self, call.payload)
        if fault := schemas.response_fault(call.action, reply):
            raise ValueError(f"our reply is not valid: {fault}")
        return reply

    async def _refuse(self, call_id: str | None, error: FrameError) -> None:
        if call_id is not None:
            code = self.dialect.error_codes.get(error.code, error.code)
            await self._send(frames.encode(frames.ERROR, call_id, code, error.description, {}))

    async def _send_between_replies(self, text: str) -> None:
        """A charger must have our answer to its start, or its boot, before a profile that follows from it."""
        async with self._replying:
            await self._send(text)

    async def _send(self, text: str) -> None:
        if not self._closed:
            with suppress(WebSocketDisconnect, RuntimeError):
                await self._socket.send_text(text)


def _outcome(order: Order, reply: Reply | None) -> Outcome:
    if reply is None:
        return Outcome.UNANSWERED
    if reply.error_code is not None:
        return Outcome.REJECTED if reply.error_code.endswith(_CERTAINLY_REFUSED) else Outcome.UNANSWERED
    status = (wire.text(reply.payload.get("status")) or "").lower()
    # A profile is cleared once its session is thought over, so a charger that has none agrees with us.
    if status == "accepted" or (status == "unknown" and order.grant.reason == Reason.CLEAR):
        return Outcome.ACCEPTED
    return Outcome.REJECTED if status in ("rejected", "notsupported") else Outcome.UNANSWERED
