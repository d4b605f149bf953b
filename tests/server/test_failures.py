"""Each process of a deployment is killed in turn while cars charge."""

import asyncio
import os
import shutil
import subprocess
import time

import pytest
import redis

from simulator.station import Car
from tests.fleet import Fleet, limit
from tests.harness import ROOT, TAG, Operator, eventually, unavailable
from tests.server.deployment import SECRETS, Deployment, unplug_and_check_the_records
from tests.wire import Wire

pytestmark = pytest.mark.slow

RECOVERY_SECONDS = 30


@pytest.fixture
def deployment(tmp_path):
    running = Deployment(tmp_path)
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


async def test_nothing_is_overloaded_or_lost_when_each_process_is_killed(deployment, fleet):
    api, quick = fleet.api, {"sample_seconds": 1.1}
    site = await fleet.site(48, settle_seconds=0.5)
    steady = await fleet.car(site, 500, 8, behaviour=quick, need={"priority": 1})
    visitors = [await fleet.add(site, behaviour=quick) for _ in range(2)]
    cars = {charger: [] for charger in visitors} | {steady: [steady.station.outlet(1).car]}
    await eventually(lambda: limit(steady) == 32)

    for turn, victim in enumerate(("gateway", "worker", "redis", "postgres")):
        visitor, leaving = visitors[turn % 2], visitors[1 - turn % 2]
        await asyncio.sleep(1.5)
        deployment.kill(victim)
        await asyncio.sleep(0.3)
        heard = {charger: (len(charger.acknowledged), len(charger.received)) for charger in cars}
        if leaving.station.outlet(1).car:
            leaving.unplug(1)
        cars[visitor].append(Car(500))
        visitor.plug_in(1, cars[visitor][-1], TAG)
        if victim in ("worker", "redis"):
            # Chargers are answered, the held profile stands, and the new car gets what is free.
            await eventually(lambda visitor=visitor: limit(visitor) == 16 and visitor.is_idle)
            assert len(steady.received) == heard[steady][1]
            assert not (await api.ok("GET", f"/sites/{site}/plan"))["up_to_date"]
        else:
            await asyncio.sleep(10 if victim == "postgres" else 2)
            assert heard == {charger: (len(charger.acknowledged), len(charger.received)) for charger in cars}
        assert not await asyncio.to_thread(deployment.is_ready)
        fleet.check()

        deployment.processes[victim].start()
        returned = time.monotonic()
        await eventually(lambda: asyncio.to_thread(deployment.is_ready), RECOVERY_SECONDS)
        await eventually(lambda visitor=visitor: visitor.is_idle, RECOVERY_SECONDS)
        # Only a worker's plan puts the newcomer's priority into effect.
        await api.need(visitor.id, 500, 8, priority=5)
        await eventually(lambda visitor=visitor: (limit(visitor), limit(steady)) == (32, 16), RECOVERY_SECONDS)
        print(f"{victim}: planning was back in {time.monotonic() - returned:.1f} s")
        await api.need(visitor.id, 500, 8)
        await eventually(lambda: limit(steady) == 32)

    await unplug_and_check_the_records(api, cars)


async def test_with_no_worker_a_cut_still_goes_out_and_a_flushed_broker_loses_nothing(deployment, fleet):
    site = await fleet.site(32)
    charger = await fleet.car(site)
    await eventually(lambda: limit(charger) == 32)
    deployment.kill("worker")
    await fleet.api.site(12, site)
    await eventually(lambda: limit(charger) == 12)
    deployment.processes["worker"].start()
    with redis.Redis("127.0.0.1", deployment.redis_port, password=SECRETS["REDIS_PASSWORD"]) as broker:
        for amps in (20, 24):
            await fleet.api.site(amps, site)
            broker.flushall()
            await eventually(lambda amps=amps: limit(charger) == amps)
    health_check = deployment.services["worker"]["healthcheck"]["test"][1:]
    assert subprocess.run(health_check, env=deployment.env("worker"), capture_output=True).returncode == 0


async def test_with_no_database_a_start_is_refused_and_then_left_for_the_charger_to_keep(deployment, fleet):
    charger = await Wire(deployment, await fleet.api.charger(await fleet.site())).open()
    await charger.boot()
    deployment.kill("postgres")
    assert "currentTime" in await charger.call("Heartbeat", {})
    assert (await fleet.api.get("/sites")).status_code == 503
    start = {"connectorId": 1, "idTag": TAG, "meterStart": 0, "timestamp": "2030-01-05T10:00:00Z"}
    assert [(await charger.frame("StartTransaction", start))[2] for _ in range(2)] == ["InternalError"] * 2
    await asyncio.wait_for(charger.socket.wait_closed(), 20)
    assert charger.socket.close_code == 1013


def test_the_compose_file_is_valid_and_has_no_default_password(tmp_path):
    plugin = (
        shutil.which("docker") and subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    )
    if not (plugin or shutil.which("docker-compose")):
        unavailable("Docker Compose")
    (tmp_path / "empty").touch()
    command = [*(["docker", "compose"] if plugin else ["docker-compose"]), "--env-file", tmp_path / "empty", "config"]
    for left_out in (None, *SECRETS):
        env = {"PATH": os.environ["PATH"]} | {name: value for name, value in SECRETS.items() if name != left_out}
        result = subprocess.run(command, cwd=ROOT, env=env, capture_output=True, text=True)
        assert (result.returncode == 0) if left_out is None else (f"set {left_out}" in result.stderr), result.stderr
