"""The baseline: a central system as the `ocpp` package's users write it, which stores nothing.

python -m benchmarks.stock PORT
"""

import asyncio
import sys
from contextlib import suppress

from ocpp.routing import on
from ocpp.v16 import ChargePoint, call_result
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed


class Stock(ChargePoint):
    @on("MeterValues")
    def on_meter_values(self, **_):
        return call_result.MeterValues()


async def converse(socket):
    with suppress(ConnectionClosed):
        await Stock(socket.request.path, socket).start()


async def main():
    async with serve(converse, "127.0.0.1", int(sys.argv[1]), subprotocols=["ocpp1.6"]):
        print("listening", flush=True)
        await asyncio.sleep(300)


if __name__ == "__main__":
    asyncio.run(main())
