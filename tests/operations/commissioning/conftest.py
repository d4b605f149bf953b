import pytest

from tests.harness import Operator
from tests.operations.commissioning.bench import Bench, FastServer


@pytest.fixture(scope="session")
def fast_server(tmp_path_factory):
    running = FastServer(tmp_path_factory.mktemp("fast"))
    try:
        yield running.ready()
    finally:
        running.stop()


@pytest.fixture
async def bench(fast_server):
    fast_server.rest_old_sites()
    logged = len(fast_server.output)
    async with Operator(fast_server) as api:
        chargers = Bench(api, fast_server.now)
        yield chargers
        await chargers.close()
    assert "Traceback" not in fast_server.output[logged:], fast_server.output[logged:]
    assert not chargers.overloads
