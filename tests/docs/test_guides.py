import re
import shutil

import httpx
import pytest

from tests.docs.guide import GUIDES, Reader, is_shown, steps
from tests.docs.scenes import SCENES
from tests.harness import ROOT, eventually, unavailable


def marks(page):
    return [pytest.mark.slow] if "<!-- test: slow -->" in page.read_text() else []


@pytest.mark.parametrize("page", [pytest.param(page, id=page.stem, marks=marks(page)) for page in GUIDES])
async def test_a_guide_does_what_it_says(page, tmp_path):
    if not shutil.which("jq"):
        unavailable("jq")
    assert any(step.shown for step in steps(page.read_text())), "a guide shows what its reader should see"
    async with Reader(tmp_path, SCENES) as reader:
        await reader.follow(page.read_text())


@pytest.mark.slow
async def test_the_commands_in_the_readme_run(tmp_path):
    blocks = re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "README.md").read_text())
    demo, serve, test = (line for block in blocks for line in block.splitlines())
    async with Reader(tmp_path, SCENES) as reader, httpx.AsyncClient(trust_env=False, timeout=60) as client:
        port, key = reader.ports["9000"], "a-key-for-the-readme"

        async def chargers_online():
            try:
                reply = await client.get(
                    f"http://127.0.0.1:{port}/api/v1/chargers", headers={"Authorization": f"Bearer {key}"}
                )
            except httpx.TransportError as error:
                raise AssertionError(terminal.output) from error
            return [charger["online"] for charger in reply.json()["items"]]

        async def some_are_online():
            return any(await chargers_online())

        terminal = reader.open_terminal("demo", demo, ARGS=f"--port {port} --no-browser", CHARGELOOM_ADMIN_KEY=key)
        await eventually(some_are_online, seconds=180)
        await reader.interrupt(terminal)

        terminal = reader.open_terminal("serve", serve, ARGS=f"--port {port}", CHARGELOOM_ADMIN_KEY=key)
        terminal.wait_for("Chargeloom is serving", seconds=180)
        assert await chargers_online() == []
        await reader.interrupt(terminal)

        one_test = "--numprocesses 0 tests/test_docs.py::test_every_test_that_the_docs_name_exists"
        assert "1 passed" in await reader.type(f"ARGS='{one_test}' {test}")


@pytest.mark.parametrize(
    ("page", "complaint"),
    [
        ("```sh\nfalse\ntrue\n```", "this failed"),
        ("```sh\nfalse | cat\n```", "this failed"),
        ("```sh\necho 21\n```\n```text\n22\n```", "printed"),
        ("```text\n22\n```", "no command gives"),
        ("```bash\nfalse\n```", "mark this block"),
        ("<!-- test: the moon rises -->", "there is no scene"),
    ],
)
async def test_a_wrong_guide_fails(page, complaint, tmp_path):
    async with Reader(tmp_path, SCENES) as reader:
        with pytest.raises(AssertionError, match=complaint):
            await reader.follow(page)


@pytest.mark.parametrize(
    ("shown", "printed", "is_same"),
    [
        ("a  b\n", "a b\n\n", True),
        ("took … s", "took 1.2 s", True),
        ("took … s", "took 1\n2 s", False),
        ("a", "a\nan error", False),
        ("1.5", "125", False),
    ],
)
def test_shown_output_is_all_that_is_printed(shown, printed, is_same):
    assert is_shown(shown, printed) == is_same
