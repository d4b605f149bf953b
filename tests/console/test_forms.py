"""What the console's forms store, refuse and say."""

import re

from playwright.async_api import expect

from tests.console.test_browser import enter, go
from tests.harness import KEY, iso


async def test_errors_are_in_the_forms_own_words_and_lead_to_their_fields(api, browse):
    site = await api.site()
    page = await browse(f"/#/sites/{site}/settings", key=KEY)
    error = page.locator("form").get_by_role("alert")
    await expect(page.locator("main :is(input, select):visible")).to_have_count(5)
    await page.locator("[name=settle_seconds]").evaluate("field => field.value = '601'")
    await enter(page, "Save", capacity_kw=-1)
    await expect(error.locator(".fault")).to_have_text(
        ["Capacity (kW) must be 0 or more", "Settling time (s) must be 600 or less"]
    )
    await expect(page.locator("[aria-invalid=true]:visible")).to_have_count(2)
    await enter(page, "Save", capacity_kw="30 kW", settle_seconds=5, leave_at="07:00")
    await expect(error).to_have_text("Default need: give either “Stay (h)” or “Or leaves at”")

    await api.site(site=site, driver_charge_now=True)
    await enter(page, "Save", stay_hours="")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    stored = await api.ok("GET", f"/sites/{site}")
    assert (stored["capacity_kw"], stored["default_need"]["leave_at"]) == (30, "07:00:00")
    assert stored["driver_charge_now"]

    await go(page, "Chargers")
    await page.get_by_role("button", name="Add a connector").click()
    await page.get_by_label("Rating (A)").last.fill("0")
    await enter(page, "Add the charger", id=f"{site}-1")
    await expect(error).to_have_text("Connector 2, rating (A) must be more than 0")


async def test_a_preview_is_withdrawn_by_any_edit(api, browse):
    site = await api.site()
    page = await browse(f"/#/sites/{site}/prices", key=KEY)
    use = page.get_by_role("button", name=re.compile("Use th"))
    await page.get_by_role("button", name="Add a rate").click()
    await page.locator("[name=days]").first.fill("sun")
    await page.locator("[name=price_per_kwh]").last.fill("0.9")
    await enter(page, "Preview the tariff", price_per_kwh=0.1)
    await expect(use).to_be_visible()
    await page.get_by_role("button", name="Remove rate").first.click()
    await expect(use).to_have_count(0)
    await enter(page, "Preview the tariff")
    await expect(use).to_be_visible()
    await page.locator("[name=price_per_kwh]").fill("0.3")
    await expect(use).to_have_count(0)
    await enter(page, "Preview the tariff")
    await use.click()
    await expect(page.get_by_text("Edit the tariff")).to_be_visible()
    assert [rate["price_per_kwh"] for rate in (await api.ok("GET", f"/sites/{site}/tariff"))["rates"]] == [0.3]

    await page.get_by_text("Upload prices").click()
    prices = f"start,end,price_per_kwh\n{iso(hours=9)},{iso(hours=10)},0.5\n".encode()
    await page.get_by_label("Price file").set_input_files({"name": "p.csv", "mimeType": "text/csv", "buffer": prices})
    await enter(page, "Preview the prices")
    await expect(use).to_be_visible()
    await page.locator("[name=tax_factor]").fill("1.2")
    await expect(use).to_have_count(0)


async def test_a_sessions_priority_leaves_its_need_alone_and_a_percentage_is_no_energy(api, wire, browse):
    charger = await wire()
    await charger.begin()
    page = await browse(f"/#/sites/{charger.site}/sessions/{(await api.session(charger.id))['id']}", key=KEY)
    await enter(page, "Save", priority=3)
    await expect(page.get_by_text("Saved.")).to_be_visible()
    session = await api.session(charger.id)
    assert (session["priority"], session["need"]["energy_source"]) == (3, "site")

    energy = page.locator("[name=energy_kwh]").first
    await energy.fill("80%")
    assert "must be a number" in await energy.evaluate("field => field.validationMessage")
    await enter(page, "Save", target_soc_percent="80%", soc_percent=42, battery_kwh=25)
    await expect(page.get_by_text("10.0 kWh, set by an operator")).to_be_visible()
