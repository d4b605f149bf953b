"""Connections to the broker that stay open and swallow everything."""

import asyncio
import time
from contextlib import suppress

import pytest

from tests.harness import Operator, eventually
from tests.server.deployment import Deployment
from tests.server.links import Link
from tests.wire import Wire

pytestmark = pytest.mark.slow


@pytest.fixture
def deployment(tmp_path):
    running = Deployment(tmp_path)
    running.broker_link = Link(running.redis_port)
    running.routes["redis:6379"] = running.broker_link.port
    try:
        running.up()
        yield running
    finally:
        running.down()
        running.broker_link.close()


async def test_plans_pings_and_commands_come_back_after_the_broker_goes_silent(deployment):
    link, second = deployment.broker_link, deployment.add_gateway("gateway-2")
    await asyncio.to_thread(deployment.processes["gateway-2"].wait_for, "is serving")
    async with Operator(deployment) as api:
        site = await api.site(32)
        name = await api.charger(site)
        charger = await Wire(second, name).open()
        charger.answers["ClearCache"] = {"status": "Accepted"}
        await charger.boot()

        async def is_planned():
            return (await api.ok("GET", f"/sites/{site}/plan"))["up_to_date"]

        async def is_relayed():
            # A command that the silence swallowed waits out its own time limit, and holds up no other.
            with suppress(TimeoutError):
                return (await asyncio.wait_for(api.post(f"/chargers/{name}/commands/clear-cache"), 3)).is_success

        async def is_ready():
            return await asyncio.to_thread(deployment.is_ready)

        async def all_serve(after):
            began = time.monotonic()

            async def comes_back(check):
                await eventually(check, 60)
                print(f"{after}: {check.__name__} in {time.monotonic() - began:.1f} s")

            await asyncio.gather(*map(comes_back, (is_planned, is_relayed, is_ready)))

        await api.plan(site)
        await all_serve("the start")

        assert link.forget()
        await api.site(30, site)
        # An answer of /readyz stays fresh for half a second.
        await asyncio.sleep(0.6)
        await all_serve("open connections went silent")

        link.cut()
        await api.site(28, site)
        await eventually(lambda: "the worker is held up" in deployment.processes["worker"].output)
        assert not await is_ready()
        link.mend()
        await all_serve("all connections went silent")
