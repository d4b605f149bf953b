"""Several gateways and workers on one database and one broker."""

import asyncio
import time
from contextlib import suppress

import pytest

from app.live.planning.queue import make_celery
from simulator.station import Car
from tests.fleet import Fleet, limit
from tests.harness import TAG, Operator, eventually, iso
from tests.server.deployment import Deployment, unplug_and_check_the_records
from tests.wire import Wire, sample

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("nodes")]


@pytest.fixture(scope="module")
def deployment(tmp_path_factory):
    """Its first gateway and worker outlive every test."""
    running = Deployment(tmp_path_factory.mktemp("nodes"))
    try:
        running.up()
        yield running
    finally:
        running.down()


@pytest.fixture
async def fleet(deployment):
    async with Operator(deployment) as api:
        chargers = Fleet(api)
        yield chargers
        await chargers.close()
    assert not chargers.overloads


async def another_gateway(deployment, name):
    gateway = deployment.add_gateway(name)
    await asyncio.to_thread(deployment.processes[name].wait_for, "is serving")
    return gateway


def workers(deployment):
    with make_celery(deployment.env("worker")["CHARGELOOM_REDIS_URL"]) as celery:
        return len(celery.control.ping(timeout=1))


async def move(api, charger, gateway):
    """Returns when the charger answers a command there, which the first gateway has to pass on."""

    async def answers():
        return (await api.post(f"/chargers/{charger.id}/commands/clear-cache")).is_success

    charger.url = gateway.ws_url
    charger.go_offline()
    charger.go_online()
    await eventually(lambda: not charger.is_idle)
    await eventually(lambda: charger.is_idle)
    await eventually(answers)


async def test_a_slow_plan_at_one_site_holds_up_no_other(deployment, fleet):
    slow, other = await fleet.site(), await fleet.site()
    await fleet.api.plan(slow)
    with deployment.connect() as holding, deployment.connect() as watching:
        watching.autocommit = True
        # The worker cannot store a plan for a site whose row is held, so this task lasts as long as we like.
        holding.execute("SELECT FROM sites WHERE id = %s FOR UPDATE", [slow])
        changed = "revision = revision + 1, triggers = jsonb_build_object('site', revision + 1)"
        watching.execute(f"UPDATE revisions SET {changed} WHERE site_id = %s", [slow])
        waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock'"
        await eventually(lambda: watching.execute(waiting).fetchone()[0])
        await fleet.car(other)
        assert len((await fleet.api.plan(other))["cars"]) == 1
        assert not (await fleet.api.ok("GET", f"/sites/{slow}/plan"))["up_to_date"]
    await fleet.api.plan(slow)


async def test_a_site_on_two_gateways_survives_the_loss_of_a_gateway_and_a_worker(deployment, fleet):
    deployment.add_worker("worker-2")
    api, second = fleet.api, await another_gateway(deployment, "gateway-2")
    await eventually(lambda: workers(deployment) == 2)
    site = await fleet.site(48, settle_seconds=0.5)
    here, there, late = [await fleet.add(site, behaviour={"sample_seconds": 1.1}) for _ in range(3)]
    cars = {charger: [Car(500)] for charger in (here, there, late)}
    await move(api, there, second)
    await fleet.plug(here, 500, 8, cars[here][0], priority=2)
    await fleet.plug(there, 500, 8, cars[there][0], priority=1)
    await eventually(lambda: (limit(here), limit(there)) == (32, 16))
    # One gateway has to lower its charger before the other may raise its own.
    await api.need(there.id, 500, 8, priority=3)
    await eventually(lambda: (limit(here), limit(there)) == (16, 32))

    late.plug_in(1, cars[late][0], TAG)
    deployment.kill("gateway-2")
    deployment.kill("worker-2")
    await api.need(late.id, 500, 8, priority=5)
    await eventually(lambda: (limit(here), limit(there), limit(late)) == (0, 32, 16), 60)
    await move(api, there, deployment)
    await eventually(lambda: (limit(here), limit(there), limit(late)) == (0, 16, 32))
    await asyncio.sleep(7)
    await unplug_and_check_the_records(api, cars)


async def test_a_charger_that_moves_is_fenced_off_and_a_gateway_that_stops_drains(deployment, fleet):
    api, third = fleet.api, await another_gateway(deployment, "gateway-3")
    name = await api.charger(await fleet.site())
    old = await Wire(deployment, name).open()
    await old.boot()
    transaction = await old.start()
    new = await Wire(third, name).open()
    new.answers["ClearCache"] = {"status": "Accepted"}
    await asyncio.wait_for(old.socket.wait_closed(), 20)
    assert (await api.command(name, "clear-cache"))["status"] == "Accepted"
    assert (len(old.requests("ClearCache")), len(new.requests("ClearCache"))) == (0, 1)

    acknowledged, began = [], time.time()

    async def report():
        with suppress(Exception):
            for wh in range(10_000):
                await new.meter(transaction, sample(str(wh)), at=iso(began + wh))
                acknowledged.append(wh)

    reporting = asyncio.create_task(report())
    await eventually(lambda: len(acknowledged) > 20)
    assert await asyncio.to_thread(deployment.processes["gateway-3"].stop) == 0
    await new.socket.wait_closed()
    reporting.cancel()
    assert new.socket.close_code == 1012
    assert not (await api.ok("GET", f"/chargers/{name}"))["online"]
    readings = await api.items(f"/sessions/{(await api.session(name))['id']}/readings", limit=5000)
    assert {round(each["register_kwh"] * 1000) for each in readings} >= set(acknowledged)
    assert "Traceback" not in deployment.processes["gateway-3"].output
