"""A virtual charger on a real socket."""

import asyncio
import base64
import json
import time
import uuid
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal
from urllib.parse import quote

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from simulator.faults import Firmware
from simulator.messages import MESSAGES, Message, Messages201, Sample, State, Transaction, in_local_time
from simulator.profiles import SESSION, Payload, composite_amps
from simulator.station import Car, Outlet, Station

Manner = Literal["accept", "reject", "ignore", "apply silently", "answer late"]

_CALL_SECONDS = 30
_RESET_SECONDS = 0.5
_HEARTBEAT_SECONDS = 120
_SUMMONED_KWH = 30
_PROFILE_ACTIONS = ("SetChargingProfile", "ClearChargingProfile")
_SETUP_ACTIONS = ("GetConfiguration", "ChangeConfiguration", "GetVariables", "SetVariables", "GetBaseReport")


@dataclass
class _Queued:
    build: Callable[[], Message]
    starts: Transaction | None = None
    messages: list[Message] | None = None
    """Built once, so that a retry is the same message. Faulty firmware may make none of it, or several."""


@dataclass(eq=False)
class VirtualCharger:
    """Messages wait in a queue until they are acknowledged, so all that happens offline is replayed."""

    id: str
    password: str
    url: str
    """Up to, and not including, the charger's id."""
    station: Station
    now: Callable[[], float] = time.time
    sample_seconds: float = 60
    manner: Manner = "accept"
    """What it does with a SetChargingProfile."""
    late_seconds: float = 20
    answers_questions: bool = True
    on_profile: Callable[[], None] = lambda: None
    received: list[Message] = field(default_factory=list)
    acknowledged: list[Message] = field(default_factory=list)
    takes_triggers: bool = True
    boot_seconds: float = 0
    """How long it is away for when it restarts, by its own time."""
    reset_ends_sessions: bool = False
    """As most real ones do. The car stays plugged in, and a remote start takes it up again."""
    firmware: Firmware | None = None
    """Its faults in what it says, where the station's quirks are in what it does."""
    retry_seconds: float = 0.5
    tick_seconds: float = 0.1
    """How often it looks at its cars. Thousands of chargers in one process need more."""

    def __post_init__(self) -> None:
        self._messages = MESSAGES[self.station.version]
        self._queue: deque[_Queued] = deque()
        self._queued = asyncio.Event()
        self._allowed_online = asyncio.Event()
        self._allowed_online.set()
        self._transactions: dict[int, Transaction] = {}
        self._sampled_at: dict[int, float] = {}
        self._socket: ClientConnection | None = None
        self._replies: dict[str, asyncio.Future[Payload | None]] = {}
        self._owes_boot = True
        self._back_at = 0.0
        self._left_plugged_in: dict[int, tuple[Car, Transaction]] = {}

    @property
    def is_idle(self) -> bool:
        """Connected, with nothing left to say."""
        return self._socket is not None and not self._owes_boot and not self._queue

    def plug_in(self, outlet_id: int, car: Car, id_tag: str) -> None:
        self.station.advance(self.now())
        self.station.plug_in(outlet_id, car)
        self._left_plugged_in.pop(outlet_id, None)
        outlet, transaction = self.station.outlet(outlet_id), Transaction(outlet_id, id_tag, self._messages.name())
        outlet.transaction, self._transactions[outlet_id] = transaction.id, transaction
        self._report_status(outlet_id)
        self._enqueue(partial(self._messages.start, transaction, self._sample(outlet)), starts=transaction)
        self._end_under_zero_default(outlet)

    def report_need(self, outlet_id: int, energy_kwh: float, departure: float) -> None:
        """As a car does over ISO 15118. 1.6 cannot pass it on."""
        outlet = self.station.outlet(outlet_id)
        self._enqueue(partial(Messages201().needs, outlet_id, energy_kwh, departure, outlet.max_amps))

    def unplug(self, outlet_id: int) -> None:
        if self._left_plugged_in.pop(outlet_id, None):
            self._report_status(outlet_id)
        else:
            self._stop(outlet_id)

    def end_session(self, outlet_id: int) -> None:
        """By the charger's own doing: the car stays plugged in."""
        if car := self.station.outlet(outlet_id).car:
            self._transactions[outlet_id].state = "Finishing"
            self._left_plugged_in[outlet_id] = car, self._transactions[outlet_id]
            self._stop(outlet_id)

    def _end_under_zero_default(self, outlet: Outlet) -> None:
        station = self.station
        if station.quirks.ends_under_zero_default:
            has_own = any((each.purpose, each.outlet) == (SESSION, outlet.id) for each in station.profiles)
            if not has_own and not composite_amps(station.profiles, outlet.id, self._own_time(), outlet.began, 1):
                self.end_session(outlet.id)

    def _stop(self, outlet_id: int) -> None:
        self.station.advance(self.now())
        transaction = self._transactions.pop(outlet_id)
        self.station.unplug(outlet_id)
        self._enqueue(partial(self._messages.stop, transaction, self._sample(self.station.outlet(outlet_id))))
        self._report_status(outlet_id)

    def go_offline(self) -> None:
        """As a pulled cable: with no goodbye."""
        self._allowed_online.clear()
        if self._socket is not None:
            self._socket.transport.abort()

    def go_online(self) -> None:
        self._allowed_online.set()

    def reboot(self) -> None:
        """Its cars stay plugged in, and their transactions go on."""
        self.go_offline()
        self.station.advance(self.now())
        self.station.lose_contact()
        self._owes_boot, self._back_at = True, self.now() + self.boot_seconds
        self.go_online()

    def _reset(self) -> None:
        self.reboot()
        if self.reset_ends_sessions:
            for outlet_id in list(self._transactions):
                self.end_session(outlet_id)

    async def run(self) -> None:
        """Until it is cancelled."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._watch_outlets())
            while await self._allowed_online.wait():
                if self.now() >= self._back_at:
                    with suppress(OSError, WebSocketException):
                        await self._connect()
                await asyncio.sleep(self.retry_seconds)

    async def _connect(self) -> None:
        credentials = base64.b64encode(f"{self.id}:{self.password}".encode()).decode()
        async with connect(
            f"{self.url}/{quote(self.id, safe='')}",
            subprotocols=[Subprotocol(each) for each in (*self.station.quirks.offers, self.station.version)],
            additional_headers={"Authorization": f"Basic {credentials}"},
            proxy=None,
            ping_interval=None,
            close_timeout=1,
        ) as socket:
            if not self._allowed_online.is_set():
                return
            self._socket = socket
            speaking = asyncio.create_task(self._speak(socket))
            try:
                async for frame in socket:
                    await self._hear(socket, json.loads(frame))
            finally:
                speaking.cancel()
                self._socket = None
                self.station.advance(self.now())
                self.station.lose_contact()

    async def _speak(self, socket: ClientConnection) -> None:
        with suppress(WebSocketException):
            while self._owes_boot and await self._call(socket, self._messages.boot()) is None:
                await asyncio.sleep(self.retry_seconds)
            for outlet in self.station.outlets:
                self._report_status(outlet.id)
            self._owes_boot = False
            while True:
                await self._send_queue(socket)
                self._queued.clear()
                try:
                    await asyncio.wait_for(self._queued.wait(), _HEARTBEAT_SECONDS)
                except TimeoutError:
                    await self._call(socket, ("Heartbeat", {}))

    async def _send_queue(self, socket: ClientConnection) -> None:
        while self._queue:
            first = self._queue[0]
            if first.messages is None:
                sound = first.build()
                first.messages = list(map(self._as_written, self.firmware.garble(sound) if self.firmware else [sound]))
            if not first.messages:
                self._queue.popleft()
            elif await self._call(socket, first.messages[0]) is None:
                await asyncio.sleep(self.retry_seconds)
            else:
                self.acknowledged.append(first.messages.pop(0))

    def _as_written(self, message: Message) -> Message:
        zone = self.station.quirks.naive_zone
        return (message[0], in_local_time(message[1], zone)) if zone else message

    async def _call(self, socket: ClientConnection, message: Message) -> Payload | None:
        call_id = uuid.uuid4().hex
        self._replies = {call_id: asyncio.get_running_loop().create_future()}
        await socket.send(json.dumps([2, call_id, *message]))
        with suppress(TimeoutError):
            return await asyncio.wait_for(self._replies[call_id], _CALL_SECONDS)
        return None

    async def _hear(self, socket: ClientConnection, frame: list[Any]) -> None:
        kind, call_id, *rest = frame
        if kind == 2:
            await self._answer(socket, str(call_id), str(rest[0]), rest[1])
        elif (reply := self._replies.pop(str(call_id), None)) and not reply.done():
            # The very next frame may be a profile for this transaction, so its id is taken in here and now.
            if kind == 3 and "transactionId" in rest[0] and (started := self._queue[0].starts):
                started.id = str(rest[0]["transactionId"])
                if self._transactions.get(started.outlet) is started:
                    self.station.outlet(started.outlet).transaction = started.id
            reply.set_result(rest[0] if kind == 3 else None)

    async def _answer(self, socket: ClientConnection, call_id: str, action: str, request: Payload) -> None:
        self.received.append((action, request))
        manner, reply = self.manner, None
        if socket.subprotocol in self.station.quirks.offers:
            # It checks what it hears against the version that it really speaks.
            await socket.send(json.dumps([4, call_id, "FormationViolation", "", {}]))
            return
        if action in _SETUP_ACTIONS and self.station.quirks.upset_by_setup:
            self.reboot()
            return
        if action in _PROFILE_ACTIONS:
            if manner == "answer late":
                await asyncio.sleep(self.late_seconds)
            reply = {"status": "Rejected" if action == "SetChargingProfile" else "Unknown"}
            if manner not in ("reject", "ignore"):
                self.station.advance(self.now())
                apply = self.station.set_profile if action == "SetChargingProfile" else self.station.clear_profiles
                reply = {"status": apply(request)}
                self.on_profile()
            if manner in ("ignore", "apply silently"):
                return
        elif not self.answers_questions:
            return
        reply = reply or self._obey(action, request) or self._messages.settings(action, request, self.station.quirks)
        reply = self.firmware.answer(action, request, reply) if self.firmware else reply
        await socket.send(json.dumps([4, call_id, "NotImplemented", "", {}] if reply is None else [3, call_id, reply]))

    def _obey(self, action: str, request: Payload) -> Payload | None:
        """An operator's everyday commands. A car turns up for a remote start, and leaves at a remote stop."""
        outlets = list(self.station.outlets)
        if action in ("RemoteStartTransaction", "RequestStartTransaction"):
            named = request.get("connectorId", request.get("evseId"))
            if outlets := [each for each in outlets if each.car is None and named in (None, each.id)]:
                car, _ = self._left_plugged_in.get(outlets[0].id, (Car(_SUMMONED_KWH), None))
                self.plug_in(outlets[0].id, car, request.get("idTag") or request["idToken"]["idToken"])
        elif action in ("RemoteStopTransaction", "RequestStopTransaction"):
            if outlets := [each for each in outlets if each.transaction == str(request["transactionId"])]:
                self.unplug(outlets[0].id)
        elif action == "Reset":
            asyncio.get_running_loop().call_later(_RESET_SECONDS, self._reset)
        elif action == "TriggerMessage" and self.takes_triggers:
            named = request.get("connectorId", request.get("evse", {}).get("id"))
            asked = [each for each in outlets if named in (None, each.id)]
            outlets = [each for each in asked if self._trigger(request["requestedMessage"], each)]
        elif action not in ("ClearCache", "ReserveNow", "CancelReservation"):
            return None
        return {"status": "Accepted" if outlets else "Rejected"}

    def _trigger(self, wanted: str, outlet: Outlet) -> bool:
        self.station.advance(self.now())
        transaction = self._transactions.get(outlet.id)
        if wanted == "MeterValues":
            self._enqueue(partial(self._messages.meter, outlet.id, transaction, self._read_meter(outlet)))
        elif wanted == "TransactionEvent" and transaction:
            self._enqueue(partial(self._messages.reading, transaction, self._read_meter(outlet)))
        elif wanted == "StatusNotification":
            self._report_status(outlet.id)
        elif wanted == "Heartbeat":
            self._enqueue(lambda: ("Heartbeat", {}))
        else:
            return False
        return True

    async def _watch_outlets(self) -> None:
        while True:
            await asyncio.sleep(self.tick_seconds)
            if self._transactions:
                self.station.advance(self.now())
            for outlet_id, transaction in list(self._transactions.items()):
                outlet, now = self.station.outlet(outlet_id), self.station.time
                offered, drawing = self.station.limit_amps(outlet, now), self.station.drawn_amps(outlet, now)
                state: State = (
                    "Charging"
                    if drawing or self.station.given_kw(outlet, now)
                    else "SuspendedEV"
                    if offered
                    else "SuspendedEVSE"
                )
                if now - self._sampled_at[outlet_id] >= self.sample_seconds:
                    self._enqueue(partial(self._messages.reading, transaction, self._sample(outlet)))
                if state != transaction.state:
                    transaction.state = state
                    self._enqueue(partial(self._messages.state, transaction, self._own_time(), state))
                self._end_under_zero_default(outlet)

    def _own_time(self) -> float:
        return self.station.time + self.station.quirks.clock_error_seconds

    def _sample(self, outlet: Outlet) -> Sample:
        self._sampled_at[outlet.id] = self.station.time
        return self._read_meter(outlet)

    def _read_meter(self, outlet: Outlet) -> Sample:
        now, quirks = self.station.time, self.station.quirks
        amps = self.station.drawn_amps(outlet, now)
        by_phase = tuple(amps * (phase < outlet.car_phases) for phase in range(outlet.phases))
        given = int(outlet.export_register_wh), round(self.station.given_kw(outlet, now) * 1000, 1)
        watts, exported = (
            self.station.drawn_kw(outlet, now) * 1000,
            given if self.station.version == "ocpp2.1" else None,
        )
        whole_wh = int(outlet.register_wh) // quirks.register_step_wh * quirks.register_step_wh
        register = whole_wh / 1000 if quirks.register_in_kwh else whole_wh
        if quirks.energy_only:
            return Sample(self._own_time(), register, None, ())
        return Sample(self._own_time(), register, watts, by_phase, exported)

    def _report_status(self, outlet_id: int) -> None:
        self.station.advance(self.now())
        _, transaction = self._left_plugged_in.get(outlet_id, (None, self._transactions.get(outlet_id)))
        message = self._messages.status(outlet_id, self._own_time(), transaction)
        self._enqueue(lambda: message)

    def _enqueue(self, build: Callable[[], Message], starts: Transaction | None = None) -> None:
        self._queue.append(_Queued(build, starts))
        self._queued.set()
