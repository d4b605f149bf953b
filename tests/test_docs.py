import os
import re
import subprocess

import pytest

from tests.harness import KEY, ROOT, Operator, Server
from tests.wire import Wire, basic

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_every_test_that_the_docs_name_exists():
    written = "".join(path.read_text() for path in (ROOT / "tests").rglob("test_*.py"))
    named = {name for page in PAGES for name in re.findall(r"`(test_\w+)`", page.read_text())}
    assert len(named) > 30
    assert [name for name in named if f"def {name}(" not in written] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        text = (page.parent / path if path else page).read_text()
        headings = {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in re.findall("(?m)^#+ (.*)", text)}
        assert not anchor or anchor in headings, f"{path}#{anchor}"


async def test_the_readme_connects_a_charger(tmp_path):
    set_up, need = re.findall(r"(?s)```sh\n((?:KEY=|put ).*?)```", PAGES[0].read_text())
    server = Server(tmp_path)

    def shell(script):
        script = script.replace("the-admin-key", f"'{KEY}'").replace(":9000", f":{server.port}")
        env = {"PATH": os.environ["PATH"]}
        return subprocess.run(["bash", "-ec", script], cwd=ROOT, env=env, capture_output=True, text=True, check=True)

    try:
        server.ready()
        shell(set_up)
        charger = await Wire(server, "bay-1").open(headers=basic("bay-1", "choose-16-or-more-characters"))
        await charger.start(tag="04A2B9C1")
        assert '"energy_source":"api"' in shell(set_up + need).stdout
        async with Operator(server) as api:
            assert (await api.plan("depot"))["cars"][0]["planned_kwh"] == 35
        await charger.close()
    finally:
        server.stop()
