import asyncio
import json
import subprocess
import time
from pathlib import Path

import pytest

from tests.harness import PASSWORD, TAG, VERSIONS, iso, now
from tests.npm import node_with

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def node():
    return node_with("ocpp-rpc", HERE)


@pytest.mark.parametrize("version", [*VERSIONS, "ocpp2.1"])
async def test_ocpp_rpc_in_strict_mode_completes_a_session(node, api, version):
    charger = await api.charger(site := await api.site(export_limit_kw=20), [{"max_discharge_kw": 11}])
    await api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.1}], "export_price_factor": 1})
    await api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(hours=1), "end": iso(hours=2), "price_per_kwh": 1}])
    seconds_ahead = now() - time.time()
    command = [node, HERE / "charger.js", api.server.ws_url, charger, PASSWORD, version, TAG, str(seconds_ahead)]
    running = asyncio.create_task(
        asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, timeout=90)
    )
    if version == "ocpp2.1":
        # It waits for a profile with a discharge in it.
        await api.need(charger, None, 5, battery_kwh=60, soc_percent=70, discharge=True)
    result = await running
    assert result.returncode == 0, result.stderr
    seen = json.loads(result.stdout)
    assert (seen["failures"], seen["authorized"]) == ([], "Accepted")
    purposes = {call["chargingProfilePurpose"] for call in seen["calls"] if isinstance(call, dict)}
    assert purposes == {"TxDefaultProfile", "TxProfile"}
    (session,) = await api.sessions(charger=charger)
    assert (session["active"], session["energy_kwh"]) == (False, 2.5)
    assert (await api.ok("GET", f"/chargers/{charger}"))["deviations"] == 0
