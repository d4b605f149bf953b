"""The releases that every later version keeps faith with. Each is built from the project's own history."""

import subprocess
from contextlib import contextmanager

import pytest

from tests.harness import ROOT, unavailable

RELEASES = [
    "8de208b",
]
"""Their commits, oldest first. Add a line, and its surface and its stored data are held too."""


def unpack(commit, folder):
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True)
    if archive.returncode:
        unavailable(f"a clone with commit {commit}")
    folder.mkdir(exist_ok=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@contextmanager
def running(release):
    """Within this, the harness starts its servers and commands from a release's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(release)
        patch.setenv("PYTHONPATH", str(release))
        yield
