"""A deployment whose Postgres goes silent, stands behind PgBouncer, or fails over to a standby."""

import asyncio
import os
import signal
from contextlib import asynccontextmanager

import pytest

from simulator.station import Car
from tests.fleet import Fleet, limit
from tests.harness import TAG, Operator, eventually, free_port
from tests.server.deployment import SECRETS, Deployment, unplug_and_check_the_records
from tests.server.links import Link

pytestmark = pytest.mark.slow

QUICK = {"sample_seconds": 1.1}


@pytest.fixture
def deployment(tmp_path):
    """With only Postgres and Redis running, and a link on the way to Postgres."""
    running = Deployment(tmp_path)
    running.link = Link(running.postgres_port)
    running.routes["postgres:5432"] = running.link.port
    try:
        running.start_servers()
        yield running
    finally:
        running.link.close()
        running.down()


@asynccontextmanager
async def serving(deployment):
    deployment.start_chargeloom()
    async with Operator(deployment) as api:
        yield (fleet := Fleet(api))
        await fleet.close()
    assert not fleet.overloads
    for name in ("gateway", "worker"):
        assert "Traceback" not in deployment.processes[name].output, deployment.processes[name].output


async def database_is(deployment, api, ready):
    async def says_so():
        answer = await api.get(f"{deployment.url}/readyz")
        return answer.json()["database"] == ready == answer.is_success

    await eventually(says_so)


async def hears_more_from(charger):
    heard = len(charger.acknowledged)
    await eventually(lambda: len(charger.acknowledged) > heard + 2)


@pytest.mark.parametrize("pooled", [False, True], ids=["direct", "through PgBouncer"])
async def test_chargers_are_served_again_after_each_kind_of_silence_and_readiness_tells_of_it(deployment, pooled):
    link = deployment.link
    if pooled:
        link.target = deployment.add_pooler()
    async with serving(deployment) as fleet:
        api, site = fleet.api, await fleet.site(32)
        charger = await fleet.car(site, 500, 8, behaviour=QUICK)
        await eventually(lambda: limit(charger) == 32)

        async def obeys(amps):
            await api.site(amps, site)
            await eventually(lambda: limit(charger) == amps)

        assert link.forget()
        await hears_more_from(charger)
        await database_is(deployment, api, ready=True)
        await obeys(12)
        # Only a worker's plan raises a limit, and its connections were silenced too.
        await obeys(20)

        assert link.forget(b"LISTEN ") == 1
        await obeys(10)
        await database_is(deployment, api, ready=True)

        link.cut()
        await database_is(deployment, api, ready=False)
        await asyncio.sleep(12)
        assert not (await api.get(f"{deployment.url}/readyz")).json()["database"]
        assert (await api.get(f"{deployment.url}/healthz")).is_success
        link.mend()
        await database_is(deployment, api, ready=True)
        await hears_more_from(charger)
        await obeys(32)
        await unplug_and_check_the_records(api, {charger: [charger.station.outlet(1).car]})


def act_as_a_managed_service(deployment):
    """Gives a role that is no superuser, and may not read the cluster's identity or its timeline."""
    with deployment.connect(autocommit=True) as connection:
        connection.execute(f"CREATE ROLE tenant LOGIN PASSWORD '{SECRETS['POSTGRES_PASSWORD']}'")
        connection.execute("ALTER DATABASE chargeloom OWNER TO tenant")
        for function in ("pg_control_system", "pg_control_checkpoint", "pg_current_wal_lsn"):
            connection.execute(f"REVOKE EXECUTE ON FUNCTION {function} FROM PUBLIC")
    return "tenant"


@pytest.fixture
def pause_checkpoints():
    """A busy server's first checkpoint after its promotion takes minutes."""
    paused = []

    def pause(connection):
        (pid,) = connection.execute("SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'").fetchone()
        os.kill(pid, signal.SIGSTOP)
        paused.append(pid)

    yield pause
    for pid in paused:
        os.kill(pid, signal.SIGCONT)


@pytest.mark.parametrize("managed", [False, True], ids=["own server", "managed service"])
async def test_a_running_gateway_assumes_the_worst_as_soon_as_a_lagging_standby_takes_over(
    deployment, pause_checkpoints, managed
):
    role = act_as_a_managed_service(deployment) if managed else "chargeloom"
    standby_port, streaming = free_port(), Link(deployment.postgres_port)
    # The URL names both servers, the standby first.
    hosts = f"host=127.0.0.1:{standby_port}&host=127.0.0.1:{deployment.link.port}"
    for service in ("migrate", "gateway", "worker"):
        given = deployment.services[service]["environment"]
        given["CHARGELOOM_DATABASE_URL"] = f"postgresql://{role}@/chargeloom?{hosts}"
    deployment.add_standby(streaming.port, standby_port)

    async with serving(deployment) as fleet:
        api, site = fleet.api, await fleet.site(32)
        early, late = await fleet.add(site), await fleet.add(site, behaviour=QUICK)
        await api.plan(site)
        with deployment.connect() as primary, deployment.connect(standby_port, autocommit=True) as standby:
            (written,) = primary.execute("SELECT pg_current_wal_lsn()").fetchone()
            has_it = "SELECT pg_last_wal_replay_lsn() >= %s::pg_lsn"
            await eventually(lambda: standby.execute(has_it, [written]).fetchone()[0])

            # The standby never hears of this car, which keeps the whole supply while it is offline.
            streaming.cut()
            forgotten = await fleet.plug(late)
            await eventually(lambda: limit(late) == 32)
            late.go_offline()
            deployment.link.cut()
            streaming.close()
            pause_checkpoints(standby)
            assert standby.execute("SELECT pg_promote()").fetchone() == (True,)
            assert standby.execute("SELECT timeline_id FROM pg_control_checkpoint()").fetchone() == (1,)

        await eventually(lambda: "restored or moved" in deployment.processes["gateway"].output)
        await database_is(deployment, api, ready=True)
        assert deployment.processes["gateway"].output.count("restored or moved") == 1
        await api.alerted(site, "offline")
        early.plug_in(1, Car(50), TAG)
        assert (await api.session(early.id))["id"] > forgotten
        assert (await api.plan(site))["cars"][0]["planned_kwh"] == 0
        assert limit(early) == 0

        late.go_online()
        await api.need(late.id, 500, 8)
        await api.need(early.id, 500, 8, priority=5)
        await eventually(lambda: (limit(early), limit(late)) == (32, 0))
