import json
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.harness import PASSWORD, TAG, VERSIONS, unavailable

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def node():
    if not (shutil.which("node") and shutil.which("npm")):
        unavailable("Node.js and npm, to run the ocpp-rpc package")
    if not (HERE / "node_modules" / "ocpp-rpc").exists():
        command = ["npm", "install", "--no-package-lock", "--no-audit", "--no-fund", "--ignore-scripts"]
        if subprocess.run(command, cwd=HERE, capture_output=True).returncode:
            unavailable("the ocpp-rpc package, which npm could not install")
    return "node"


@pytest.mark.parametrize("version", VERSIONS)
async def test_ocpp_rpc_in_strict_mode_completes_a_session(node, api, version):
    charger = await api.charger(await api.site())
    command = [node, HERE / "charger.js", api.server.ws_url, charger, PASSWORD, version, TAG]
    result = subprocess.run(command, capture_output=True, text=True, timeout=90)
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout)
    assert (seen["failures"], seen["authorized"]) == ([], "Accepted")
    purposes = {call["chargingProfilePurpose"] for call in seen["calls"] if isinstance(call, dict)}
    assert purposes == {"TxDefaultProfile", "TxProfile"}
    (session,) = await api.sessions(charger=charger)
    assert (session["active"], session["energy_kwh"]) == (False, 2.5)
    assert (await api.ok("GET", f"/chargers/{charger}"))["deviations"] == 0
