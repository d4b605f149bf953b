"""An OCPP 1.6 charger that costs its process almost nothing, so that thousands can load a server on the same cores."""

import asyncio
import base64
import json
import resource
import time
from datetime import datetime

import numpy as np
import psutil
import psycopg

from app.cli.demo import TARIFF
from app.core.steps import ZERO, Steps
from app.records.chargers.passwords import hash_password
from app.server.stack.postgres import running_url
from app.store.db import Db, connect
from app.store.models import Charger, Connector
from tests.harness import KW_PER_AMP, PASSWORD, TAG, iso

_SAMPLES = [
    ("Energy.Active.Import.Register", "Wh", None, "%(wh)d"),
    ("Power.Active.Import", "W", None, "%(watts).1f"),
    *(("Current.Import", "A", f"L{line}", "%(amps).1f") for line in (1, 2, 3)),
    *(("Voltage", "V", f"L{line}-N", "230.1") for line in (1, 2, 3)),
]
_SAMPLED = [
    {"value": value, "context": "Sample.Periodic", "measurand": name, "unit": unit}
    | ({"phase": phase} if phase else {})
    for name, unit, phase, value in _SAMPLES
]
_READING = (
    '{"connectorId":1,"transactionId":%(id)d,"meterValue":[{"timestamp":"%(at)s","sampledValue":'
    + json.dumps(_SAMPLED, separators=(",", ":"))
    + "}]}"
)


class Light(asyncio.Protocol):
    """It obeys its profiles, so that its readings are those of a real car."""

    def __init__(self, name, port):
        self.name, self._port = name, port
        self.transaction, self.amps, self.profiles, self.on_profile = None, ZERO, 0, lambda: None
        self._wh, self._counted_at, self._calls, self._turn = 0.0, time.time(), 0, asyncio.Lock()

    async def connect(self):
        loop = asyncio.get_running_loop()
        self._buffer, self._is_open, self._reply = b"", False, loop.create_future()
        self._transport, _ = await loop.create_connection(lambda: self, "127.0.0.1", self._port)
        key = base64.b64encode(f"{self.name}:{PASSWORD}".encode()).decode()
        self._transport.write(
            f"GET /ocpp/{self.name} HTTP/1.1\r\nHost: 127.0.0.1\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            f"Sec-WebSocket-Key: {'A' * 22}==\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Protocol: ocpp1.6\r\n"
            f"Authorization: Basic {key}\r\n\r\n".encode()
        )
        await self._reply

    async def come_back(self, tries=20):
        """Gives how often it was turned away."""
        for refusals in range(tries):
            try:
                await self.connect()
                await self.call(
                    "StatusNotification", json.dumps({"connectorId": 0, "errorCode": "NoError", "status": "Available"})
                )
                return refusals
            except OSError:
                await asyncio.sleep(2)
        raise ConnectionError(f"{self.name} was not let back in")

    def drop(self):
        self._transport.abort()

    def connection_lost(self, error):
        self._settle(ConnectionError("closed"))

    def _settle(self, outcome):
        if not self._reply.done():
            (self._reply.set_exception if isinstance(outcome, Exception) else self._reply.set_result)(outcome)

    def data_received(self, data):
        self._buffer += data
        if not self._is_open:
            if b"\r\n\r\n" not in self._buffer:
                return
            head, _, self._buffer = self._buffer.partition(b"\r\n\r\n")
            self._is_open = head.startswith(b"HTTP/1.1 101")
            self._settle(None if self._is_open else ConnectionError(head[:40]))
        while self._is_open and len(buffer := self._buffer) >= 2:
            start = 4 if buffer[1] == 126 else 2
            end = start + (int.from_bytes(buffer[2:4]) if start == 4 else buffer[1])
            if len(buffer) < max(start, end):
                return
            self._buffer = buffer[end:]
            if buffer[0] == 0x81:
                self._hear(json.loads(buffer[start:end]))
            elif buffer[0] == 0x89:
                self._send(buffer[start:end], 0x8A)

    def _send(self, data, kind=0x81):
        # A mask of zeros is allowed, and leaves the payload as it is.
        size = bytes([0x80 | len(data)]) if len(data) < 126 else b"\xfe" + len(data).to_bytes(2)
        self._transport.write(bytes([kind]) + size + b"\0\0\0\0" + data)

    def _hear(self, frame):
        if frame[0] != 2:
            self._settle(frame[2] if frame[0] == 3 else RuntimeError(frame))
            return
        profile = frame[3].get("csChargingProfiles", {})
        if profile.get("chargingProfilePurpose") == "TxProfile":
            self._count()
            start = datetime.fromisoformat(profile["chargingSchedule"]["startSchedule"]).timestamp()
            periods = profile["chargingSchedule"]["chargingSchedulePeriod"]
            self.amps = Steps.of(
                [start + each["startPeriod"] for each in periods[1:]], [each["limit"] for each in periods]
            )
        self._send(json.dumps([3, frame[1], {} if frame[2] == "GetConfiguration" else {"status": "Accepted"}]).encode())
        if profile:
            self.profiles += 1
            self.on_profile()

    async def call(self, action, payload):
        async with self._turn:
            self._calls += 1
            self._reply = asyncio.get_running_loop().create_future()
            self._send(f'[2,"{self._calls}","{action}",{payload}]'.encode())
            return await self._reply

    def _count(self):
        now = time.time()
        self._wh, self._counted_at = self._wh + self.amps.hours(self._counted_at, now) * KW_PER_AMP * 1000, now
        return now

    async def boot(self):
        await self.connect()
        await self.call("BootNotification", '{"chargePointVendor":"Light","chargePointModel":"Light"}')

    async def plug_in(self, tag=TAG):
        start = {"connectorId": 1, "idTag": tag, "meterStart": int(self._wh), "timestamp": iso()}
        self.transaction = (await self.call("StartTransaction", json.dumps(start)))["transactionId"]

    async def unplug(self):
        stop = {"transactionId": self.transaction, "timestamp": iso(self._count()), "meterStop": int(self._wh)}
        self.transaction, self.amps = None, ZERO
        await self.call("StopTransaction", json.dumps(stop))

    async def report(self):
        """Each has a timestamp of its own, or it would be taken for a repeat and not be stored."""
        now = self._count()
        at, amps = f"{time.strftime('%Y-%m-%dT%H:%M:%S', time.gmtime(now))}.{int(now % 1 * 1e6):06}Z", self.amps.at(now)
        await self.call(
            "MeterValues",
            _READING % {"id": self.transaction or 0, "at": at, "wh": self._wh, "watts": amps * 690, "amps": amps},
        )


async def make_sites(api, sites, chargers_each, amps_each=8, **more):
    allow_many_sockets()
    names = [await api.site(chargers_each * amps_each, **more) for _ in range(sites)]
    for site in names:
        await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    fleet = {site: [Light(f"{site}-{at}", api.server.port) for at in range(chargers_each)] for site in names}
    register(database_url(api.server), {each.name: site for site, chargers in fleet.items() for each in chargers})
    return fleet


def allow_many_sockets():
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def register(url, sites_by_charger):
    """Writes chargers straight to the database, all with one password."""
    hashed = hash_password(PASSWORD)
    with Db(engine := connect(url)) as db, db.begin():
        for name, site in sites_by_charger.items():
            connector = Connector(id=1, kind="ac", max_amps=32, min_amps=6, phases=3, line_to_line=False)
            db.add(Charger(id=name, site_id=site, security_profile=1, password_hash=hashed, connectors=[connector]))
    engine.dispose()


def database_url(server):
    return running_url(server.folder / "data" / "postgres")


def sql(server, statement):
    with psycopg.connect(database_url(server).replace("+psycopg", ""), autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchone()[0] if cursor.description else None


def memory_mb(server):
    return psutil.Process(server.popen.pid).memory_info().rss / 1e6


def spread(seconds):
    quantiles = np.quantile(seconds, (0.5, 0.95, 0.99, 1)) * 1e3
    return "median {:.0f} ms, 95% {:.0f} ms, 99% {:.0f} ms, slowest {:.0f} ms".format(*quantiles)
