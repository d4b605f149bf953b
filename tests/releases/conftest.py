import pytest

from tests.releases.history import RELEASES, unpack


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    """A folder that holds a release's source."""
    return unpack(request.param, tmp_path_factory.mktemp(request.param))
