"""From a server with nothing on it to a charging car, with no step outside the browser but the charger's own."""

import pytest
from playwright.async_api import expect
from websockets.exceptions import InvalidStatus

from tests.console.test_browser import enter
from tests.harness import KEY, Server, wait_until
from tests.wire import Wire, basic


@pytest.fixture
def server(tmp_path):
    running = Server(tmp_path)
    try:
        wait_until(lambda: running.answers("/readyz"), 240)
        yield running
    finally:
        running.stop()


@pytest.mark.slow
async def test_the_first_run_leads_to_a_charging_car(server, browse):
    page, charger, own = await browse(key=KEY), Wire(server, "SN-1"), basic("SN-1", "set at the factory")
    await expect(page.get_by_text("Welcome.")).to_be_visible()
    await enter(page, "Create the site", id="yard", capacity_kw="11.04")
    await expect(page.get_by_text(f"{server.ws_url}/NAME")).to_be_visible()
    done = page.locator(".step.done > h2")
    await expect(done).to_have_count(0)

    with pytest.raises(InvalidStatus):
        await charger.open(headers=own)
    await page.get_by_role("row", name="SN-1").get_by_role("button", name="Approve").click()
    await expect(page.locator("[name=password]")).to_be_hidden()
    await enter(page, "Add the charger")
    await expect(page.get_by_text("Approved.")).to_be_visible()
    with pytest.raises(InvalidStatus):
        await charger.open(headers=basic("SN-1", "mistyped"))
    await expect(page.get_by_text("SN-1 is being refused. Wrong password")).to_be_visible()
    await charger.open(headers=own)
    await charger.boot()
    await expect(done).to_have_text(["Add a charger", "Let it connect"])

    await charger.call("Authorize", {"idTag": "04A2B9C1"})
    await expect(page.get_by_text("The tag 04A2B9C1 was refused at SN-1.")).to_be_visible()
    await enter(page, "Accept this tag")
    await expect(done).to_have_count(3)
    await charger.begin(tag="04A2B9C1")
    await expect(page.get_by_text("A car is charging on SN-1, at up to 11.0 kW.")).to_be_visible()
    await page.get_by_role("link", name="the whole site").click()
    await expect(page.locator(".connector")).to_contain_text("Charging")
    await expect(page.get_by_role("link", name="Get started")).to_have_count(0)
    await charger.close()
