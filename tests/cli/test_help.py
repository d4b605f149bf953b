import pytest

from tests.harness import chargeloom


@pytest.mark.parametrize("command", [(), ("replay",)])
def test_h_is_help(command):
    short, long = chargeloom(*command, "-h"), chargeloom(*command, "--help")
    assert (short.returncode, short.stdout) == (0, long.stdout)
    assert "Usage" in short.stdout
