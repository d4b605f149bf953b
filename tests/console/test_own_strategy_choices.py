import os

import pytest
from playwright.async_api import expect

from tests.harness import KEY, ROOT, Server
from tests.optimizer.packages import install, uninstall


@pytest.fixture
def server(tmp_path, monkeypatch):
    install(tmp_path / "packages")
    monkeypatch.setenv("PYTHONPATH", f"{tmp_path / 'packages'}{os.pathsep}{ROOT}")
    running = Server(tmp_path)
    try:
        yield running.ready()
    finally:
        running.stop()


@pytest.mark.slow
async def test_the_console_offers_an_installed_strategy_and_keeps_one_that_has_gone(server, api, browse):
    site = await api.site()
    page = await browse(f"/#/sites/{site}/settings", key=KEY)
    await page.locator("[name=strategy]").select_option(label="steady: from an installed package")
    await page.get_by_role("button", name="Save", exact=True).click()
    await expect(page.get_by_text("Saved.")).to_be_visible()
    assert (await api.ok("GET", f"/sites/{site}"))["strategy"] == "steady"
    await page.goto(f"{server.url}/#/sites/{site}/reports")
    await expect(page.get_by_role("checkbox", name="steady")).to_be_visible()

    server.stop()
    uninstall(server.folder / "packages")
    server.start()
    server.ready()
    page = await browse(f"/#/sites/{site}/settings", key=KEY)
    await expect(page.locator("[name=strategy]")).to_have_value("steady: not among those installed")
