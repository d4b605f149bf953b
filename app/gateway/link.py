"""One charger's connection: answers its calls, and carries ours."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import suppress
from math import inf
from typing import Any
from uuid import uuid4

from starlette.websockets import WebSocket, WebSocketDisconnect

from app.core import logs, metrics, slices
from app.core.clock import Clock
from app.gateway import frames, wire
from app.gateway.calls import Calls, UnsentError, Urgency
from app.gateway.dialect import HEARTBEAT_SECONDS, Dialect
from app.gateway.frames import Call, FrameError, Payload, Reply
from app.gateway.recorder import NotStoredError, Recorder
from app.gateway.shares import NOTE_SECONDS, Shares
from app.gateway.talk import Talk
from app.live.control.dispatch import Order
from app.live.control.grants import Outcome, Purpose, Reason
from app.live.intake import charger_events
from app.operations.ocpp_log.journal import Journal, Line, Sender
from app.records.chargers.commands import Answer, Command, Facts

log = logging.getLogger(__name__)

PROFILE_SECONDS = 15.0
QUESTION_SECONDS = 3.0
"""Short, because a profile cannot be sent while a question is open. A late answer still counts."""
SILENCE_SECONDS = 3.0 * HEARTBEAT_SECONDS

NORMAL, RESTARTING, POLICY, TRY_LATER = 1000, 1012, 1008, 1013

_MOST_REFUSED_FRAMES = 200
_ANSWER_ATTEMPTS = 4
_CHANGES_ITS_SITE = (
    charger_events.Booted,
    charger_events.SessionStarted,
    charger_events.SessionEnded,
    charger_events.NeedReported,
)
# Checking a call against its schema only counts deviations, and cannot pause.
_LONGEST_CHECKED = 65_536
# With any other error, the charger may have stored the profile before it failed.
_CERTAINLY_REFUSED = ("NotImplemented", "NotSupported", "SecurityError", "ProtocolError", "Violation")


class Link:
    def __init__(
        self,
        socket: WebSocket,
        charger_id: str,
        site_id: str,
        dialect: Dialect,
        recorder: Recorder,
        journal: Journal,
        clock: Clock,
        shares: Shares | None = None,
    ) -> None:
        self.id = uuid4()
        self.charger_id, self.site_id, self.dialect = charger_id, site_id, dialect
        self.on_call: Callable[[str], None] = lambda action: None
        """Told of each call once it has been answered."""
        self.heard_at = time.monotonic()
        self.last_receipt = charger_events.Receipt()
        self.reports: dict[int, asyncio.Queue[Payload]] = {}
        self._socket, self._recorder, self._journal, self._clock = socket, recorder, journal, clock
        self._commanding = asyncio.Lock()
        self._replying = asyncio.Lock()
        # A charger must have our answer to its start, or its boot, before a profile that follows from it.
        self._calls = Calls(self._send, self._log_our_call, self._replying)
        self._need_stored_at: dict[int, float] = {}
        self._rate, self._shares = frames.RateLimit(), shares or Shares()
        self._unstored = 0
        self._closed = False
        self._tasks: set[asyncio.Task[None]] = set()

    def now(self) -> str:
        return wire.timestamp(self._clock.seconds())

    def _store(self, reported: tuple[charger_events.Event, ...]) -> asyncio.Future[charger_events.Receipt | None]:
        return self._recorder.record(
            charger_events.Report(self.charger_id, self._clock.now(), reported, self._clock.speed == 1)
        )

    async def record(self, *reported: charger_events.Event) -> charger_events.Receipt:
        receipt = await self._store(reported)
        if receipt is None:
            raise FrameError("SecurityError", "this charger is no longer registered")
        self.last_receipt = receipt
        if any(isinstance(event, _CHANGES_ITS_SITE) for event in reported):
            self._shares.count_site_change(self.charger_id, self.site_id)
        for event in reported:
            if isinstance(event, charger_events.NeedReported):
                self._withdraw_profiles(event.connector_id)
        return receipt

    def _withdraw_profiles(self, connector_id: int) -> None:
        """Its car will settle on the next one. The dispatcher hears that these never left, and decides again."""
        self._need_stored_at[connector_id] = time.monotonic()
        for purpose in Purpose:
            self._calls.withdraw((connector_id, purpose))

    def note(self, *reported: charger_events.Event) -> None:
        self._shares.count_message(self.charger_id, NOTE_SECONDS)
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

    async def perform(self, command: Command, facts: Facts, seconds: float) -> Answer:
        talk = Talk(self, self.dialect.protocol, self.dialect.schemas, facts, seconds)
        return await slices.pausable(self.dialect.performers[type(command)](talk, command))

    async def command(self, action: str, payload: Payload, seconds: float) -> Reply | None:
        """Its reply still counts after it has given way to a profile."""
        late: asyncio.Future[Reply] = asyncio.get_running_loop().create_future()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds), self._commanding:
                reply = await self._calls.call(
                    action, payload, urgency=Urgency.COMMAND, seconds=seconds, late=late.set_result
                )
                return reply if reply or self._closed else await asyncio.shield(late)
        return None

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def deliver(self, order: Order, decided_at: float = inf) -> None:
        """Send a profile whose grant is committed, and book the answer. `decided_at` is by the monotonic clock."""
        if decided_at < self._need_stored_at.get(order.account.connector_id, -inf):
            self.spawn(self._book(order, Outcome.UNSENT))
            return
        action, payload = self.dialect.profile_request(order)
        if fault := self.dialect.schemas.request_fault(action, payload):
            # An over-long transaction id of the charger's own making can bring this about.
            self.note(charger_events.Deviated(f"no valid {action} can be made for it: {fault}"))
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
        metrics.PROFILES.labels(outcome.value).inc()
        if outcome not in (Outcome.ACCEPTED, Outcome.UNSENT):
            log.warning("a profile for %r connector %d was %s", self.charger_id, order.account.connector_id, outcome)
        for _ in range(_ANSWER_ATTEMPTS):
            with suppress(NotStoredError, FrameError):
                await self.record(charger_events.ProfileAnswered(order.account.connector_id, order.grant.id, outcome))
                return

    async def run(self) -> None:
        """Until the socket closes. Calls are handled one at a time, so a charger's messages are stored in order."""
        try:
            while not self._closed:
                message = await self._socket.receive()
                if message["type"] != "websocket.receive":
                    return
                self.heard_at = time.monotonic()
                receipt = self.last_receipt
                await self._take(message.get("text") or (message.get("bytes") or b"").decode(errors="replace"))
                if self.last_receipt is receipt:
                    # It waited for no commit, so its buffered frames would be read with no turn for other chargers.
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
            frame: Call | Reply | FrameError = await self._read(text)
        except FrameError as error:
            frame = error
        if isinstance(frame, Reply) and self._calls.receive(frame):
            return
        await self._shares.turn(self.charger_id, lambda: not self._closed)
        if self._shares.goes_last(self.charger_id):
            await self._recorder.lull()
        if self._closed:
            return
        began = time.monotonic()
        if isinstance(frame, Call):
            await self._take_call(frame, text, began)
        elif isinstance(frame, Reply):
            await self._journal.add_in_slices(self._line("server", None, None, text, 0, failed=True))
        else:
            await self._refuse(frame, text)
        self._shares.count_message(self.charger_id, time.monotonic() - began)

    async def _read(self, text: str) -> Call | Reply:
        if not self._rate.allows(len(text)):
            if self._rate.refused > _MOST_REFUSED_FRAMES:
                await self.close(POLICY, "too many messages")
            raise FrameError("GenericError", f"over {frames.FRAMES_PER_SECOND} messages a second", frames.call_id(text))
        return frames.parse(text) if len(text) <= frames.SHORT else await slices.in_slices(frames.parse, text)

    async def _refuse(self, error: FrameError, text: str) -> None:
        reply = None if error.frame_id is None else self._refusal(error.frame_id, error)
        if reply:
            await self._send(reply)
        if self._rate.refused <= 1:
            await self._journal.add_in_slices(self._line("charger", None, text, reply, 0, failed=True))

    async def _take_call(self, call: Call, text: str, began: float) -> None:
        async with self._replying:
            reply, failed = await self._answer(call)
            await self._send(reply)
        line = self._line("charger", call.action, text, reply, time.monotonic() - began, failed=failed)
        self.on_call(call.action)
        await self._journal.add_in_slices(line)
        if self._unstored > 1:
            await self.close(TRY_LATER, "the database is not answering")

    async def _answer(self, call: Call) -> tuple[str, bool]:
        """The frame to send, and whether it is an error."""
        try:
            reply = frames.encode(frames.RESULT, call.id, await self._handle(call))
        except FrameError as error:
            return self._refusal(call.id, error), True
        except NotStoredError as error:
            # A charger drops a message after a few errors, but keeps it for as long as it is offline.
            self._unstored += self.dialect.is_start_or_stop(call.action, call.payload)
            return self._refusal(call.id, FrameError("InternalError", str(error))), True
        except Exception as error:
            log.error("%s from %r failed\n%s", call.action, self.charger_id, logs.without_values(error))
            return self._refusal(call.id, FrameError("InternalError", "the server failed")), True
        self._unstored *= call.action == "Heartbeat"
        return reply, False

    def _log_our_call(self, action: str, call: str, reply: Reply | None, seconds: float) -> None:
        failed = not reply or bool(reply.error_code)
        self._journal.add(self._line("server", action, call, reply.text if reply else None, seconds, failed=failed))

    def _line(
        self, sender: Sender, action: str | None, call: str | None, reply: str | None, seconds: float, *, failed: bool
    ) -> Line:
        """For the message log. It also counts the message."""
        known = action if action and self.dialect.schemas.knows(action) else "other"
        metrics.count_message(sender, known, failed, seconds)
        return Line(self.charger_id, self._clock.now(), sender, action, call, reply, failed, seconds)

    async def _handle(self, call: Call) -> Payload:
        schemas, handler = self.dialect.schemas, self.dialect.handlers.get(call.action)
        if handler is None:
            known = schemas.knows(call.action)
            raise FrameError(
                "NotSupported" if known else "NotImplemented", f"{call.action[:50]!r} is not a charger's action"
            )
        if call.size <= _LONGEST_CHECKED and (fault := schemas.request_fault(call.action, call.payload)):
            self.note(charger_events.Deviated(wire.text(f"{call.action}: {fault}") or ""))
        handling = handler(self, call.payload)
        reply = await (handling if call.size <= frames.SHORT else slices.pausable(handling))
        if fault := schemas.response_fault(call.action, reply):
            raise ValueError(f"our reply is not valid: {fault}")
        return reply

    def _refusal(self, call_id: str, error: FrameError) -> str:
        code = self.dialect.error_codes.get(error.code, error.code)
        return frames.encode(frames.ERROR, call_id, code, error.description, {})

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
