import gc
import signal
import zlib

import pytest

from app.server.stack.postgres import Postgres
from app.store import db, migrate
from tests.fleet import Fleet
from tests.harness import Operator, SharedServer, connect, never_wait_for_the_disk, telling_time_by, unique
from tests.wire import Wire

_COSTLY_FIXTURES = ("fast_server", "node", "postgres")


def pytest_configure():
    """A shell's background job ignores Ctrl-C, and so would each process that a test starts and then interrupts."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keeps the garbage collector from walking every imported module again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000, 10, 10)
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Decides how xdist deals out the tests."""
    if not hasattr(config, "workerinput"):
        return
    for item in items:
        # What is slow to start is started in one process only, which gets all the tests that need it.
        if costly := next((name for name in _COSTLY_FIXTURES if name in item.fixturenames), None):
            item.add_marker(pytest.mark.xdist_group(costly))
    # Mixed, but alike in every run, so that some tests compute while others wait.
    items.sort(key=lambda item: 0 if item.get_closest_marker("xdist_group") else zlib.crc32(item.nodeid.encode()))


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One `chargeloom serve` for all the tests that do not stop or break it. Each makes its own sites."""
    running = SharedServer(
        tmp_path_factory.mktemp("serve"), trusted_proxies="127.0.0.1", webhook_networks="127.0.0.1", alert_seconds="1"
    )
    try:
        yield running.ready()
    finally:
        running.stop()


@pytest.fixture
async def api(server):
    if isinstance(server, SharedServer):
        server.rest_old_sites()
    logged = len(server.output)
    with telling_time_by(server.clock):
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
    never_wait_for_the_disk(running.url)
    yield running
    running.stop()


@pytest.fixture
def database_url(postgres):
    """An empty database, for tests that call the queries directly."""
    name = unique("test").replace("-", "_")
    with connect(postgres.url) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return postgres.url.replace("/postgres?", f"/{name}?")


@pytest.fixture
def migrated(database_url):
    """An engine on a database with the tables in it."""
    migrate.migrate(database_url)
    yield (engine := db.connect(database_url))
    engine.dispose()
