"""A virtual charger with a car that plugs in: python examples/virtual_charger.py URL CHARGER PASSWORD TAG."""

import asyncio
import sys
import time
from contextlib import suppress

from simulator.charger import VirtualCharger
from simulator.station import Car, Outlet, Station


async def main(url: str, charger_id: str, password: str, tag: str) -> None:
    outlet = Outlet(1, max_amps=32)
    charger = VirtualCharger(charger_id, password, url, Station([outlet], time.time()), sample_seconds=2)
    running = asyncio.create_task(charger.run())
    print(f"Waiting for a default profile from {url}.", flush=True)
    while not (outlet.has_had_default or running.done()):
        await asyncio.sleep(0.1)
    charger.plug_in(1, Car(wants_kwh=60), tag)
    print("A car has plugged in.", flush=True)
    await running


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
