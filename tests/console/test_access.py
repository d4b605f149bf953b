"""A site's own tokens and PINs, and a charger's certificates, in the console."""

from playwright.async_api import expect

from tests.console.test_browser import enter
from tests.harness import KEY, unique
from tests.records.access.test_pins import new_pin


async def test_a_sites_admin_adds_a_pin_sees_no_other_token_and_a_landlord_shares_it(api, browse):
    site, other, pin, name = await api.site(), await api.site(), new_pin(), unique("Visitors")
    await api.ok("PUT", f"/tokens/{unique('theirs')}", {"status": "accepted", "sites": [other]})
    page = await browse(f"/#/sites/{site}/tokens", key=await api.key("admin", sites=[site]))
    await expect(page.get_by_text("No tokens of your own.")).to_be_visible()
    await page.locator("[name=kind]").select_option(label="PIN")
    await enter(page, "Save the token", id_tag=pin, name=name)
    await expect(page.get_by_role("row")).to_have_count(2)
    await expect(page.get_by_role("cell", name=site, exact=True)).to_be_visible()
    assert pin not in await page.content() + await page.locator("[name=id_tag]").input_value()
    await page.get_by_role("button", name="Show the PIN").click()
    await expect(page.get_by_role("cell", name=pin)).to_be_visible()

    page = await browse(f"/#/sites/{site}/tokens", key=KEY)
    await page.get_by_text("Add or change a token").click()
    await enter(page, "Save the token", id_tag=pin, name=name)
    await expect(page.get_by_text("Saved.")).to_be_visible()
    assert (await api.ok("GET", f"/tokens/{pin}"))["sites"] == [site]
    await enter(page, "Search", q=name)
    await expect(page.get_by_role("row")).to_have_count(2)
    await page.get_by_role("button", name="Edit").click()
    await page.get_by_label(other, exact=True).check()
    await enter(page, "Save the token")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    token = await api.ok("GET", f"/tokens/{pin}")
    assert (token["kind"], set(token["sites"])) == ("KeyCode", {site, other})


async def test_an_admin_revokes_a_certificate_and_reinstates_it(api, browse):
    site = await api.site()
    charger = await api.charger(site, security_profile=3, password=None)
    page = await browse(f"/#/sites/{site}/chargers/{charger}", key=KEY)
    await page.get_by_text("Revoke one by its serial number").click()
    await enter(page, "Revoke it", serial="5a:3f:01", reason="Stolen")
    await expect(page.get_by_role("row", name="5A3F01")).to_contain_text("Revoked: Stolen")
    await page.get_by_role("button", name="Reinstate").click()
    await expect(page.get_by_text("It has not connected with a certificate.")).to_be_visible()
    assert await api.items(f"/chargers/{charger}/certificates") == []
