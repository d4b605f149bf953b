"""How long commissioning takes on the wall clock, and what it offers, for virtual chargers side by side.

python -m benchmarks.commissioning [WORD]    only the chargers whose names have it
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from simulator.station import Quirks
from tests.harness import TAG, Operator, Server, eventually
from tests.operations.commissioning.bench import Bench, took

_UNASKED = {"takes_triggers": False, "sample_seconds": 60}
_CHARGERS = {
    "good, 1.6": {"version": "ocpp1.6"},
    "good, 2.0.1": {"version": "ocpp2.0.1"},
    "good, 2.1": {"version": "ocpp2.1"},
    "good, with a reset that takes 40 s": {"behaviour": {"reset_ends_sessions": True, "boot_seconds": 40}},
    "sends only its register": {"quirks": Quirks(energy_only=True)},
    "sends a reading a minute, and takes no trigger": {"behaviour": _UNASKED},
    "sends only its register, in steps of 100 Wh": {"quirks": Quirks(energy_only=True, register_step_wh=100)},
    "takes 30 s to act": {"quirks": Quirks(delay_seconds=30)},
    "ignores amps": {"quirks": Quirks(ignored_units="A")},
    "ignores steps": {"quirks": Quirks(ignores_steps=True)},
    "masks the stack levels under 2": {"quirks": Quirks(masks_below_level=2)},
    "has a dead clock": {"quirks": Quirks(dead_clock=True)},
    "sends local time": {"quirks": Quirks(naive_zone="Asia/Tokyo")},
    "obeys nothing": {"quirks": Quirks(disobeys=True)},
}


async def measure(server: Server, word: str) -> None:
    async with Operator(server) as api:
        bench = Bench(api)
        await api.ok("PUT", f"/tokens/{TAG}", {"status": "accepted"})

        async def attempt(name: str) -> None:
            charger = await bench.occupied(**_CHARGERS[name])
            await eventually(lambda: bench.amps(charger))
            run = await bench.commission(charger, reset="reset" in name)
            doubts = [check["finding"] for check in run["checks"] if check["verdict"] != "good"]
            print(f"{name}: {took(run):.0f} s, {run['overrides']}", *doubts, sep="\n    ", flush=True)

        try:
            await asyncio.gather(*(attempt(name) for name in _CHARGERS if word in name))
        finally:
            await bench.close()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        server = Server(Path(folder))
        try:
            asyncio.run(measure(server.ready(), " ".join(sys.argv[1:])))
        finally:
            server.stop()


if __name__ == "__main__":
    main()
