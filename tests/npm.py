"""Peers that are written in JavaScript, and installed when a test first needs them."""

import shutil
import subprocess

from tests.harness import unavailable


def node_with(package, folder):
    """The command that runs Node.js, once the folder's package.json has been installed."""
    if not (shutil.which("node") and shutil.which("npm")):
        unavailable(f"Node.js and npm, to run the {package} package")
    if not (folder / "node_modules" / package).exists():
        command = ["npm", "install", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
        if subprocess.run(command, cwd=folder, capture_output=True).returncode:
            unavailable(f"the {package} package, which npm could not install")
    return "node"
