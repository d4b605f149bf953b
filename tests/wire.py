"""A charger that says exactly what a test tells it to. All that it hears is checked by the `ocpp` package."""

import asyncio
import base64
import itertools
import json

from ocpp.messages import Call, CallResult, _validate_payload
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from tests.fleet import profiles
from tests.harness import PASSWORD, TAG, eventually, iso, now, unique


def basic(user, password=PASSWORD):
    secret = password if isinstance(password, bytes) else password.encode()
    return {"Authorization": "Basic " + base64.b64encode(user.encode() + b":" + secret).decode()}


def sample(value, measurand=None, **more):
    return {"value": value, **({"measurand": measurand} if measurand else {}), **more}


class Wire:
    def __init__(self, server, name, version="ocpp1.6"):
        self.server, self.id, self.version = server, name, version
        self.received, self.faults = [], []
        self.answers = {"SetChargingProfile": {"status": "Accepted"}, "ClearChargingProfile": {"status": "Unknown"}}
        """By action: a payload, an error code, None for silence, or a function of the request that gives one."""
        self._ids, self._replies, self.unasked = itertools.count(1), {}, asyncio.Queue()

    async def open(self, path=None, headers=None, subprotocols="same", tls=None, **more):
        origin = f"wss://127.0.0.1:{self.server.tls_port}" if tls else f"ws://127.0.0.1:{self.server.port}"
        self.socket = await connect(
            f"{origin}{path or f'/ocpp/{self.id}'}",
            ssl=tls,
            subprotocols=[self.version] if subprotocols == "same" else subprotocols,
            additional_headers=basic(self.id) if headers is None else headers,
            proxy=None,
            max_size=None,
            close_timeout=1,
            **more,
        )
        self._before_opening = len(self.received)
        self._reader = asyncio.create_task(self._read(self.socket))
        return self

    async def close(self):
        await self.socket.close()
        await self._reader

    async def _read(self, socket):
        try:
            async for text in socket:
                frame = json.loads(text)
                if frame[0] == 2:
                    self._check(Call(*json.loads(text)[1:]))
                    self.received.append((frame[2], frame[3]))
                    self.last_call_id = frame[1]
                    await self._answer(socket, *frame[1:])
                elif reply := self._replies.pop(frame[1], None):
                    reply.set_result(frame)
                else:
                    self.unasked.put_nowait(frame)
        except ConnectionClosed:
            pass

    def _check(self, message):
        try:
            _validate_payload(message, self.version.removeprefix("ocpp"))
        except Exception as error:
            self.faults.append(error)

    async def _answer(self, socket, call_id, action, request):
        answer = self.answers.get(action, "NotImplemented")
        answer = answer(request) if callable(answer) else answer
        if answer is not None:
            await socket.send(
                json.dumps([4, call_id, answer, "", {}] if isinstance(answer, str) else [3, call_id, answer])
            )

    async def frame(self, action, payload):
        call_id = f"m{next(self._ids)}"
        reply = self._replies[call_id] = asyncio.get_running_loop().create_future()
        await self.socket.send(json.dumps([2, call_id, action, payload]))
        return await asyncio.wait_for(reply, 30)

    async def call(self, action, payload):
        frame = await self.frame(action, payload)
        assert frame[0] == 3, frame
        self._check(CallResult(frame[1], frame[2], action))
        return frame[2]

    def requests(self, action):
        return [payload for name, payload in self.received if name == action]

    async def boot(self):
        """Returns once set-up has got as far as the configuration questions. Those do not wait long for a boot."""
        asked = self._before_opening
        if self.version == "ocpp1.6":
            reply = await self.call("BootNotification", {"chargePointVendor": "Acme", "chargePointModel": "One"})
        else:
            station = {"vendorName": "Acme", "model": "Two"}
            reply = await self.call("BootNotification", {"reason": "PowerUp", "chargingStation": station})
        await eventually(lambda: any(action.startswith("Get") for action, _ in self.received[asked:]))
        return reply

    async def start(self, connector=1, meter=0, at=None, tag=TAG):
        request = {
            "connectorId": connector,
            "idTag": tag,
            "meterStart": meter,
            "timestamp": iso() if at is None else at,
        }
        return (await self.call("StartTransaction", request))["transactionId"]

    async def begin(self, meter=0, at=None, tag=TAG, **more):
        """A session on connector 1, in either version. Gives what the charger calls it."""
        if self.version == "ocpp1.6":
            request = {"connectorId": 1, "idTag": tag, "meterStart": meter, "timestamp": at or iso(), **more}
            return (await self.call("StartTransaction", request))["transactionId"]
        name, token = unique("tx"), {"idToken": tag, "type": "ISO14443"}
        await self.event("Started", name, 0, wh=meter, at=at, evse={"id": 1}, idToken=token, **more)
        return name

    async def end(self, transaction, meter, at=None):
        if self.version == "ocpp1.6":
            return await self.stop(transaction, meter, at)
        return await self.event("Ended", transaction, 1000, wh=meter, at=at)

    async def meter(self, transaction, *samples, at=None, connector=1):
        request = {"connectorId": connector, "meterValue": [{"timestamp": at or iso(), "sampledValue": list(samples)}]}
        return await self.call("MeterValues", request | ({} if transaction is None else {"transactionId": transaction}))

    async def stop(self, transaction, meter, at=None, **more):
        return await self.call(
            "StopTransaction", {"transactionId": transaction, "meterStop": meter, "timestamp": at or iso(), **more}
        )

    async def status(self, status, connector=1, at=None):
        if self.version == "ocpp1.6":
            request = {"connectorId": connector, "errorCode": "NoError", "status": status}
        else:
            request = {"evseId": connector, "connectorId": min(connector, 1), "connectorStatus": status}
        return await self.call("StatusNotification", request | {"timestamp": at or iso()})

    async def event(self, kind, transaction, sequence, *, wh=None, at=None, state=None, **more):
        at = at or iso()
        request = {
            "eventType": kind,
            "timestamp": at,
            "triggerReason": "Trigger",
            "seqNo": sequence,
            "transactionInfo": {"transactionId": transaction, **({"chargingState": state} if state else {})},
            **({} if wh is None else {"meterValue": [{"timestamp": at, "sampledValue": [sample(wh)]}]}),
        }
        return await self.call("TransactionEvent", request | more)

    async def profile(self, purpose="TxProfile", count=1):
        """Waits for so many profiles of a purpose, and gives the last."""
        await eventually(lambda: len(profiles(self, purpose)) >= count)
        return profiles(self, purpose)[-1]


def ago(minutes):
    return iso(now() - minutes * 60)
