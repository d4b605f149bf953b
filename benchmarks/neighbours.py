"""How long other chargers wait while one sends the worst that the limits allow, as fast as they allow.

python -m benchmarks.neighbours [KIND ...] [--rounds 3] [--seconds 5]

Quiet and loud phases take turns, so that whatever else the machine is doing falls on both. A loud phase goes on until
the loud charger's last frame has been answered. It exits with status 1 if a kind misses the aim.
"""

import argparse
import asyncio
import itertools
import json
import random
import sys
import time

import numpy as np
import uvloop

from app.gateway import frames
from benchmarks.gateway import at_rest, gradually, run
from benchmarks.load import Light, make_sites
from tests.harness import TAG, iso

AIM = 3.0
NEIGHBOURS, READINGS_A_SECOND = 40, 80
LARGEST = frames.MOST_FRAME_BYTES - 300


class Loud(Light):
    """It is on its neighbours' site. It sends its next frame once the last is answered, within the rate limit."""

    def __init__(self, name, port):
        super().__init__(name, port)
        self.sent_bytes = self.answers = 0
        self._rate, self.is_deaf = frames.RateLimit(), False

    def _send(self, data, kind=0x81):
        self.sent_bytes += len(data)
        if len(data) < 2**16:
            super()._send(data, kind)
        else:
            self._transport.writelines([bytes([kind, 0xFF]) + len(data).to_bytes(8) + b"\0\0\0\0", data])

    async def call(self, action, payload):
        while not self._rate.allows(len(payload) + 100):
            await asyncio.sleep(0.005)
        try:
            self.answers += 1
            return await super().call(action, payload)
        except RuntimeError as refusal:
            # The server's count of the rate can be a little ahead of ours.
            if "messages a second" not in str(refusal):
                raise
            await asyncio.sleep(0.1)
            return await self.call(action, payload)

    async def pour(self, data):
        """What gets no answer goes as fast as the socket takes it."""
        if self._transport.is_closing():
            await self.come_back()
        if not self._transport.get_write_buffer_size():
            self.sent_bytes += len(data)
            self._transport.write(data)
        await asyncio.sleep(0.01)

    def data_received(self, data):
        # Reading thousands of pongs would slow this process, which also times the neighbours.
        if not (self._is_open and self.is_deaf):
            super().data_received(data)

    def _hear(self, frame):
        """It accepts a profile without reading it."""
        super()._hear([*frame[:3], {}] if frame[0] == 2 else frame)

    async def redial(self):
        self.drop()
        await asyncio.sleep(0.002)
        self.is_deaf = False
        await self.come_back()


def filled(unit, size=LARGEST):
    return unit * (size // len(unit))


def data_transfer(data):
    payload = f'{{"vendorId":"key","data":{data}}}'
    return lambda loud: loud.call("DataTransfer", payload)


def entries(samples_each, size=LARGEST):
    """Each has a time of its own. Their registers jump about, which is the costliest kind to make sense of."""
    chance, made, began = random.Random(0), [], time.time() - 3600
    while size > 0:
        samples = [{"value": str(chance.randrange(10**6))} for _ in range(samples_each)]
        at = iso(began + len(made) // 10).replace("Z", f".{len(made) % 10}#####Z")
        made.append(json.dumps({"timestamp": at, "sampledValue": samples}, separators=(",", ":")))
        size -= len(made[-1]) + 1
    text, turns = ",".join(made[:-1]), itertools.count()
    return lambda: text.replace("#####", f"{next(turns):05}")


def readings(samples_each, size=LARGEST):
    listed = entries(samples_each, size)
    return lambda loud: loud.call(
        "MeterValues", f'{{"connectorId":1,"transactionId":{loud.transaction},"meterValue":[{listed()}]}}'
    )


def long_stops():
    listed = entries(1)

    async def stop(loud):
        head = f'"transactionId":{loud.transaction},"timestamp":"{iso()}","meterStop":5'
        await loud.call("StopTransaction", f'{{{head},"transactionData":[{listed()}]}}')
        await start(loud)

    return stop


async def start(loud, tag=TAG, at=None):
    payload = {"connectorId": 1, "idTag": tag, "meterStart": loud.answers, "timestamp": at or iso()}
    loud.transaction = (await loud.call("StartTransaction", json.dumps(payload)))["transactionId"]


def long_names():
    name = "".join(map(chr, random.Random(0).choices(range(0xF0000, 0xFFFF0), k=2000)))
    return lambda loud: start(loud, name, name)


async def sessions(loud):
    await loud.unplug()
    await start(loud)


def pings():
    data = filled(b"\x89\x80\0\0\0\0", 2**16)

    def ping(loud):
        loud.is_deaf = True
        return loud.pour(data)

    return ping


KINDS = {
    "secrets": lambda: data_transfer(f'"{filled("passw")}"'),
    "urls": lambda: data_transfer(f'"{filled("a://b@c?d pin_code=1 ")}"'),
    "lists": lambda: data_transfer(f"[{filled('[],')}0]"),
    "numbers": lambda: data_transfer(f"[{filled('9' * 4000 + ',')}0]"),
    "objects": lambda: data_transfer(f"[{filled('{},', 1900)}0]"),
    "samples": lambda: readings(20_000),
    "times": lambda: readings(1),
    "stops": long_stops,
    "small-readings": lambda: readings(1, 600),
    "names": long_names,
    "sessions": lambda: sessions,
    "boots": lambda: lambda loud: loud.call("BootNotification", '{"chargePointVendor":"A","chargePointModel":"B"}'),
    "heartbeats": lambda: lambda loud: loud.call("Heartbeat", "{}"),
    "reconnects": lambda: Loud.redial,
    "pings": pings,
}


async def listen(neighbours, until):
    """The seconds that each of their readings takes to be answered, until some work is done."""
    seconds, is_over = [], False

    async def report(charger):
        while True:
            await asyncio.sleep(min(2.0, random.expovariate(READINGS_A_SECOND / NEIGHBOURS)))
            if is_over:
                return
            began = time.perf_counter()
            await asyncio.shield(charger.report())
            seconds.append(time.perf_counter() - began)

    tasks = [asyncio.create_task(report(each)) for each in neighbours]
    await until
    is_over, _ = True, await asyncio.sleep(0)
    # A reading that is still waiting is the very one that counts.
    for task, charger in zip(tasks, neighbours, strict=True):
        if not charger._turn.locked():
            task.cancel()
    await asyncio.wait(tasks)
    return seconds


async def shout(loud, send, seconds):
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        await send(loud)
    if loud.is_deaf:
        await loud.redial()
    # The message log, and the plans that it has called for, come a moment later.
    await asyncio.sleep(0.5)


async def compare(api, options):
    kinds = options["kinds"] or list(KINDS)
    (fleet,) = (await make_sites(api, 1, NEIGHBOURS + len(kinds))).values()
    neighbours, louds = fleet[:NEIGHBOURS], [Loud(each.name, api.server.port) for each in fleet[NEIGHBOURS:]]
    await gradually([each.boot for each in neighbours + louds])
    await gradually([each.plug_in for each in neighbours + louds])
    await at_rest(api.server, neighbours)
    await listen(neighbours, asyncio.sleep(options["seconds"]))
    print(f"{'kind':15} {'calls':>6} {'MB':>5} | ms, quiet: median, 99% | loud: median, 99%, slowest | ratio of 99%")
    for kind, loud in zip(kinds, louds, strict=True):
        send, quiet, noisy = KINDS[kind](), [], []
        for _ in range(options["rounds"]):
            quiet += await listen(neighbours, asyncio.sleep(options["seconds"]))
            noisy += await listen(neighbours, shout(loud, send, options["seconds"]))
            await listen(neighbours, asyncio.sleep(1))
        before, during = (np.quantile(each, (0.5, 0.99, 1)) * 1e3 for each in (quiet, noisy))
        options["ratios"].append(ratio := during[1] / before[1])
        print(
            f"{kind:15} {loud.answers:6} {loud.sent_bytes / 1e6:5.1f} | {before[0]:14.1f} {before[1]:7.1f} |"
            f" {during[0]:10.1f} {during[1]:7.1f} {during[2]:7.0f} | {ratio:5.2f}",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="*", help=f"all unless given: {' '.join(KINDS)}")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=5, help="of each phase")
    options = vars(parser.parse_args()) | {"ratios": []}
    if unknown := set(options["kinds"]) - set(KINDS):
        parser.error(f"there is no kind {unknown.pop()!r}")
    uvloop.run(run(compare, options))
    print(f"the worst ratio is {max(options['ratios']):.2f}; the aim is {AIM:g}")
    sys.exit(int(max(options["ratios"]) > AIM))


if __name__ == "__main__":
    main()
