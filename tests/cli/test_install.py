"""The project as others install it. The git URL gives the last commit, not the working tree."""

import signal
import subprocess
import sys

import pytest

from tests.harness import ROOT, Process, environment, free_port

pytestmark = pytest.mark.slow


def from_a_wheel(folder):
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder / "dist", ROOT], check=True, capture_output=True)
    return next((folder / "dist").glob("*.whl"))


def from_a_git_url(folder):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_a_wheel, from_a_git_url])
def test_the_demo_works_outside_the_checkout(tmp_path, source):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    subprocess.run([tmp_path / "env/bin/pip", "install", "--quiet", "--no-compile", source(tmp_path)], check=True)
    # Another project's `app` in the current folder must not be taken for ours.
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "app.py").write_text("raise SystemExit('the wrong app')")
    command = [tmp_path / "env/bin/chargeloom", "demo", "--port", free_port()]
    demo = Process(command, tmp_path / "demo.log", environment(), cwd=elsewhere)
    try:
        demo.wait_for(r"(?s)OCPP 1\.6.*OCPP 2\.0\.1.*planned 2 in")
    finally:
        assert demo.stop(signal.SIGINT) == 0
    assert "Traceback" not in demo.output
