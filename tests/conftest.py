import psycopg
import pytest

from app.server.stack.postgres import Postgres
from tests.fleet import Fleet
from tests.harness import Operator, Server, unique
from tests.wire import Wire


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `chargeloom serve` for all the tests that do not stop or break it. Each makes its own sites."""
    running = Server(
        tmp_path_factory.mktemp("serve"), trusted_proxies="127.0.0.1", webhook_networks="127.0.0.1", alert_seconds="1"
    )
    try:
        yield running.ready()
    finally:
        running.stop()


@pytest.fixture
async def api(server):
    logged = len(server.output)
    async with Operator(server) as operator:
        yield operator
    assert "Traceback" not in server.output[logged:], server.output[logged:]


@pytest.fixture
async def fleet(api):
    chargers = Fleet(api)
    yield chargers
    await chargers.close()
    assert not chargers.overloads


@pytest.fixture
async def wire(api):
    """Makes scripted chargers, each on a new site unless given one, booted unless told not to."""
    made = []

    async def make(version="ocpp1.6", *, site=None, boot=True, connect=True, answers=None, **registration):
        site = site or await api.site(amps=64)
        charger = Wire(api.server, await api.charger(site, **registration), version)
        charger.site = site
        charger.answers |= answers or {}
        made.append(charger)
        if connect:
            await charger.open()
            if boot:
                await charger.boot()
        return charger

    yield make
    for charger in made:
        if hasattr(charger, "socket"):
            await charger.close()
        assert not charger.faults


@pytest.fixture(scope="session")
def postgres(tmp_path_factory):
    running = Postgres(tmp_path_factory.mktemp("pg") / "postgres")
    running.start()
    yield running
    running.stop()


@pytest.fixture
def database_url(postgres):
    """An empty database, for tests that call the queries directly."""
    name = unique("test").replace("-", "_")
    with psycopg.connect(postgres.url.replace("+psycopg", ""), autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return postgres.url.replace("/postgres?", f"/{name}?")
