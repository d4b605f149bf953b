"""Checks that Chargeloom installs with no compiler on every platform and Python that the README names.

Run it with `make platforms`. It asks the package index, and installs nothing. It uses uv because `pip download
--platform` would still read each dependency's environment markers for this machine.
"""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

ROOT = Path(__file__).parent.parent
PYTHONS = ("3.11", "3.12", "3.13", "3.14")
PLATFORMS = ("x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "x86_64-apple-darwin", "aarch64-apple-darwin")
OLDEST_MACOS = "13.0"
INSTALLS = {
    "pip install .": ["pyproject.toml"],
    "make": ["pyproject.toml", "--extra", "dev", "--constraint", "constraints.txt"],
}


def resolve(platform: str, python: str, arguments: list[str], given: str = "") -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--no-header", "--no-python-downloads"]
    command += ["--python-platform", platform, "--python-version", python, *arguments]
    env = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    return subprocess.run(command, input=given, env=env, cwd=ROOT, capture_output=True, text=True)


def fault(platform: str, python: str, arguments: list[str]) -> str | None:
    """In two steps, as pip takes the newest version that is allowed even if only an older one has a wheel."""
    result = resolve(platform, python, arguments)
    if result.returncode == 0:
        result = resolve(platform, python, ["-", "--no-deps", "--only-binary", ":all:"], result.stdout)
    return " ".join(result.stderr.split()) if result.returncode else None


def main() -> int:
    faults = 0
    for platform, python, (install, arguments) in product(PLATFORMS, PYTHONS, INSTALLS.items()):
        found = fault(platform, python, arguments)
        faults += found is not None
        print(f"{platform:24} Python {python}  {install:15} {found or 'ok'}", flush=True)
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
