from playwright.async_api import expect

from simulator.station import Car, Quirks
from tests.console.conftest import browse
from tests.harness import KEY, TAG, eventually

__all__ = ["browse"]


async def test_an_admin_tests_a_charger_and_applies_what_it_needs(api, fleet, browse, tmp_path):
    site = await fleet.site()
    charger = await fleet.add(site, quirks=Quirks(ends_under_zero_default=True))
    page = await browse(f"/#/sites/{site}/chargers/{charger.id}", key=KEY)
    card = page.locator(".commissioning")
    start = card.get_by_role("button", name="Test the charger")
    await start.click()
    await expect(card.get_by_role("alert")).to_contain_text("there is no car")

    charger.plug_in(1, Car(50), TAG)
    await eventually(lambda: charger.is_idle)
    await start.click()
    await expect(card).to_contain_text("It needs these overrides: zero_default: false")
    await page.screenshot(path=tmp_path / "offer.png", full_page=True)
    await card.get_by_role("button", name="Apply these overrides").click()
    await expect(card).to_contain_text("Applied on")
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["overrides"]["zero_default"] is False

    await eventually(lambda: charger.station.limit_amps(charger.station.outlet(1), fleet.now()))
    await api.command(charger.id, "start", id_tag=TAG)
    await api.session(charger.id)
    await start.click()
    await expect(card).to_contain_text("Trying a limit of")
    await card.get_by_role("button", name="Cancel the test").click()
    await expect(card).to_contain_text("because it was cancelled")

    phone = await browse(f"/#/sites/{site}/chargers/{charger.id}", phone=True, key=await api.key("viewer"))
    await expect(phone.locator(".commissioning")).to_contain_text("because it was cancelled")
    await expect(phone.locator(".commissioning button")).to_have_count(0)
    await phone.screenshot(path=tmp_path / "phone.png", full_page=True)
    assert await phone.evaluate("document.documentElement.scrollWidth <= innerWidth")
