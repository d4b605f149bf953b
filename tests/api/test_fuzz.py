"""Schemathesis against a server of the test's own. FUZZ_PHASES=coverage,fuzzing and FUZZ_EXAMPLES search harder."""

import asyncio
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import KEY, Operator, Server
from tests.wire import Wire

pytestmark = pytest.mark.slow

HOOKS = """
import schemathesis

@schemathesis.hook
def before_call(context, case, kwargs):
    # The server would call whatever URL was made up.
    if "/webhooks/" in case.path and isinstance(case.body, dict) and "url" in case.body:
        case.body["url"] = "{url}/healthz"
    if "/notifications/" in case.path and isinstance(case.body, dict) and "url" in case.body:
        case.body["url"] = "{url}/token".replace("http", "mmost")
    # Most made-up names lead only to a 404.
    for name, known in {known}.items():
        if case.method != "DELETE" and len(str((case.path_parameters or {{}}).get(name, ""))) % 4:
            case.path_parameters[name] = known
"""


async def test_schemathesis_finds_no_server_error(tmp_path):
    server = Server(tmp_path, webhook_networks="127.0.0.1")
    try:
        async with Operator(server.ready()) as api:
            site = await api.site()
            await api.ok("PUT", f"/sites/{site}/loads/office", {"worst_case_kw": 1})
            charger = await Wire(server, await api.charger(site)).open()
            await charger.begin()
            known = {"site": site, "charger": charger.id, "id": 1, "connector": 1, "load": "office", "plan": 1}
            # It takes a while to make the first time, and Schemathesis waits only 10 s for it.
            await api.get(f"{server.url}/openapi.json")
            (tmp_path / "hooks.py").write_text(HOOKS.format(url=server.url, known=known))
            options = {
                "--header": f"Authorization: Bearer {KEY}",
                "--checks": "not_a_server_error,response_schema_conformance",
                "--max-examples": os.environ.get("FUZZ_EXAMPLES", "10"),
                "--seed": os.environ.get("FUZZ_SEED", "1"),
                "--phases": os.environ.get("FUZZ_PHASES", "fuzzing"),
                "--exclude-path": "/api/v1/events/stream",
                "--suppress-health-check": "all",
            }
            command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json"]
            command += [part for option in options.items() for part in option]
            env = os.environ | {"SCHEMATHESIS_HOOKS": "hooks", "PYTHONPATH": str(tmp_path), "NO_PROXY": "127.0.0.1"}
            run = await asyncio.to_thread(
                subprocess.run, command, cwd=tmp_path, env=env, capture_output=True, text=True
            )
            await charger.close()
        print(run.stdout[-400:])
        assert run.returncode == 0, run.stdout.partition("= WARNINGS =")[0] + run.stderr
        assert "Traceback" not in server.output, server.output
    finally:
        server.stop()
