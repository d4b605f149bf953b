import asyncio
import os
import re
import shutil
import ssl
import subprocess
import sys
from pathlib import Path

import pytest

from tests.docs.guide import GUIDES
from tests.harness import KEY, ROOT, Operator, Process, Server, environment, free_port, unavailable
from tests.wire import Wire, basic

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def test_every_test_that_the_docs_name_exists():
    written = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = {name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text())}
    assert len(named) > 30
    assert [name for name in named if f"def {name}(" not in written] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / path if path else page).read_text(errors="replace")
        headings = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in re.findall("(?m)^#+ (.*)", text)}
        assert not anchor or anchor in headings, f"{path}#{anchor}"


def examples(page, starting):
    return [
        block for block in re.findall(r"(?s)```sh\n(.*?)```", (ROOT / page).read_text()) if re.match(starting, block)
    ]


def shell_environment(folder, **settings):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return environment(**settings) | {"PATH": path, "XDG_DATA_HOME": str(folder), "NO_PROXY": "127.0.0.1"}


async def test_the_examples_run_against_a_charger(tmp_path):
    guide = "docs/start/first-charger.md"
    sign_in, site, charger_and_tag = examples(guide, "KEY=|api PUT sites/|api PUT chargers/.*password")
    set_up, (need,) = sign_in + site + charger_and_tag, examples(guide, "api PUT sessions/1/need")
    if not shutil.which("jq"):
        unavailable("jq")
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    server = Server(tmp_path)
    (tmp_path / "chargeloom").symlink_to(tmp_path / "data")

    async def shell(script):
        script = re.sub(r"(paste-)?the-admin-key(-here)?", f"'{KEY}'", script).replace(":9000", f":{server.port}")
        options = {"cwd": tmp_path, "env": shell_environment(tmp_path), "capture_output": True, "text": True}
        done = await asyncio.to_thread(subprocess.run, ["bash", "-eo", "pipefail", "-c", script], **options)
        assert done.returncode == 0, script + done.stdout[-500:] + done.stderr
        return done.stdout

    try:
        server.ready()
        await shell(set_up)
        charger = Wire(server, "bay-1")
        charger.answers |= {
            each: {"status": "Accepted"} for each in ("RemoteStartTransaction", "Reset", "ChangeConfiguration")
        }
        charger.answers["GetConfiguration"] = {}
        await charger.open(headers=basic("bay-1", "choose-16-or-more-characters"))
        await charger.start(tag="04A2B9C1")
        assert '"energy_source":"api"' in await shell(set_up + need)
        async with Operator(server) as api:
            (car,) = (await api.plan("depot"))["cars"]
            assert car["planned_kwh"] + car["delivered_kwh"] == pytest.approx(35, abs=0.002)
        blocks = [
            block for page in PAGES[1:] if page not in GUIDES for block in examples(page, "api|chargeloom backup")
        ]
        blocks.sort(key=lambda block: not block.startswith("api()"))
        assert len(blocks) > 10
        assert "Restored today.dump" in await shell("KEY=the-admin-key\n" + "".join(blocks))
        await charger.close()
    finally:
        server.stop()


@pytest.mark.slow
async def test_the_trial_certificates_let_a_charger_in(tmp_path):
    (script,), port = examples("docs/reference/security.md", "ec="), free_port()
    script = script.replace("9443", str(port)).replace("chargeloom serve", "exec chargeloom serve")
    server = Process(["bash", "-ec", script], tmp_path / "log", shell_environment(tmp_path, admin_key=KEY), tmp_path)
    try:
        server.wait_for("wss://127.0.0.1")
        server.url, server.tls_port = f"https://127.0.0.1:{port}", port
        tls = ssl.create_default_context(cafile=tmp_path / "ca.pem")
        async with Operator(server, verify=tls) as api:
            await api.charger(await api.site(), charger="bay-2", security_profile=3, password=None)
        tls.load_cert_chain(tmp_path / "bay-2.pem", tmp_path / "bay-2.key")
        charger = await Wire(server, "bay-2").open(headers={}, tls=tls)
        assert (await charger.boot())["status"] == "Accepted"
        await charger.close()
    finally:
        server.stop()
