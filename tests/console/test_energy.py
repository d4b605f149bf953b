"""A doubtful session, as an operator finds and corrects it in the console."""

from playwright.async_api import expect

from tests.console.test_browser import MARKUP, enter, go
from tests.harness import KEY
from tests.live.field.telling import Telling


async def test_an_operator_finds_a_doubtful_session_corrects_it_and_frees_the_site(api, wire, browse):
    charger = await wire()
    await (await Telling(api, charger, 300).start(1000)).stop(60, 9000)
    told = await Telling(api, charger, 60).start(9000)
    await told.read(10, 11_000)
    await told.read(20, 900_000)
    await told.stop(60, 77_000_000)
    page = await browse(f"/#/sites/{charger.site}/sessions", key=KEY)
    await expect(page.get_by_role("row")).to_have_count(3)
    await page.locator("[name=energy_quality]").select_option(label="Doubtful")
    await enter(page, "Filter")
    await expect(page.get_by_role("row")).to_have_count(2)
    await page.get_by_role("row").get_by_role("link").click()
    await expect(page.get_by_text("may be missing")).to_be_visible()
    await page.get_by_text("Readings", exact=True).click()
    await expect(page.get_by_text("Set aside", exact=True)).to_have_count(1)

    await enter(page, "Save the correction", energy_kwh=11.5, reason=MARKUP)
    await expect(page.get_by_text("The meter's figure is 2.000")).to_be_visible()
    await expect(page.get_by_text(f"to 11.5 kWh: {MARKUP}")).to_be_visible()
    assert await told.verdict() == (11.5, "repaired")

    await go(page, "Settings")
    await page.locator("[name=access]").select_option(label="Any car, with no tag")
    await enter(page, "Save")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    assert (await api.ok("GET", f"/sites/{charger.site}"))["access"] == "free"
