"""A site's usage and targets, and the cars that left wanting, in the console."""

from playwright.async_api import expect

from tests.console.test_browser import enter, go
from tests.harness import KEY, unique
from tests.live.field.telling import Telling


async def test_a_new_site_is_asked_for_its_usage_and_its_targets_can_be_set(api, browse):
    page, site = await browse("/#/new-site", key=KEY), unique("site")
    await page.locator("[name=usage]").select_option(label="Workplace")
    await enter(page, "Create the site", id=site, capacity_kw=50)
    await go(page, "Settings")
    await enter(page, "Save", energy_target_percent=99.5, peak_target_kw=30)
    await expect(page.get_by_text("Saved.")).to_be_visible()
    stored = await api.ok("GET", f"/sites/{site}")
    assert (stored["usage"], stored["energy_target_percent"], stored["peak_target_kw"]) == ("workplace", 99.5, 30)


async def test_the_bills_say_how_many_cars_left_wanting(api, wire, browse):
    charger = await wire()
    await api.ok(
        "PUT", f"/sites/{charger.site}/tariff", {"demand_charge_per_kw": 10, "rates": [{"price_per_kwh": 0.2}]}
    )
    told = await Telling(api, charger, 20).start(0)
    await told.read(10, 1000)
    await told.stop(20, 2000)
    page = await browse(f"/#/sites/{charger.site}/reports", key=KEY)
    await expect(page.get_by_text("1 of 1 cars left still wanting energy, and would have taken about")).to_be_visible()
    await expect(page.get_by_text("would have given them about")).to_be_visible()
