"""A workplace's manager in Chromium. After signing in there is no step outside the browser but the charger's own."""

import json
import re
from pathlib import Path

from playwright.async_api import expect

from tests.console.test_browser import MARKUP, enter, go
from tests.harness import KEY, iso, unique
from tests.wire import Wire, basic


def cells(page, name):
    return page.get_by_role("row", name=name).get_by_role("cell")


async def test_a_manager_sets_up_a_free_workplace_and_prints_a_drivers_statement(api, server, browse):
    page, site, known, new = await browse("/#/new-site", key=KEY), unique("office"), unique("a"), unique("b")
    page.on("dialog", lambda question: question.accept())
    await page.get_by_label("Kind of site").select_option(label="Workplace")
    await enter(page, "Create the site", id=site, timezone="Europe/Amsterdam", capacity_kw=44)
    await expect(page.get_by_role("heading", level=1)).to_have_text("Get started")
    charger = Wire(server, unique("bay"))
    await enter(page, "Add the charger", id=charger.id)
    await expect(page.locator(".note.good code")).to_have_count(3)
    _, user, password = await page.locator(".note.good code").all_inner_texts()
    await charger.open(headers=basic(user, password))
    await go(page, "Settings")
    await page.get_by_label("Who may charge").select_option(label="Any car, with no tag")
    await enter(page, "Save")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    await go(page, "Prices")
    await enter(page, "Preview the tariff", currency="EUR", price_per_kwh="0.2")
    await page.get_by_role("button", name="Use this tariff").click()
    await expect(page.get_by_text("Edit the tariff")).to_be_visible()

    await go(page, "Drivers")
    await page.locator("details", has_text="Add or change").evaluate("details => details.open = true")
    await enter(page, "Save the driver", name="Driver 1", department="Sales", id_tags=known)
    await expect(page.get_by_text("Driver 1 is saved.")).to_be_visible()
    await enter(page, "Save the driver", name="Driver 2", department="Support")
    await expect(page.get_by_text("Driver 2 is saved.")).to_be_visible()
    register_wh = 0
    for day, tag, wh in ((3, known, 20_000), (4, new, 8000), (5, known, 12_340), (31, known, 7000)):
        session = await charger.start(meter=register_wh, at=f"2025-03-{day:02}T19:00:00Z", tag=tag)
        await charger.stop(session, register_wh := register_wh + wh, at=f"2025-03-{day:02}T22:30:00Z")
    await charger.close()
    await expect(page.get_by_role("row", name=new)).to_contain_text("Charged free")
    await page.get_by_role("row", name=new).get_by_role("button", name="Give to…").click()
    await page.get_by_role("button", name="Driver 2 (Support)").click()
    await expect(page.get_by_text(f"{new} now belongs to Driver 2.")).to_be_visible()
    await go(page, "Sessions")
    await expect(page.get_by_role("cell", name="Driver 1")).to_have_count(3)

    await go(page, "Statements")
    await enter(page, "Save the price", price_per_kwh="0.31")
    await expect(page.get_by_text("Drivers pay 0.31 EUR/kWh")).to_be_visible()
    await enter(page, "Show", **{"from": "2025-03-01", "to": "2025-03-31"})
    # The last session ended at 00:30 on 1 April by the site's clock. 32.34 kWh at 0.31 is 10.0254, and 8 kWh is 2.48.
    line = ["Driver 1", "Sales", "2", "32.340 kWh", "6.47 EUR", "10.03 EUR"]
    await expect(cells(page, "Driver 1")).to_have_text(line)
    await expect(cells(page, "Total")).to_have_text(["Total", "", "3", "40.340 kWh", "8.07 EUR", "12.51 EUR"])
    await page.get_by_role("button", name="Close this period").click()
    await expect(page.get_by_text("Statements are closed up to and including 31 Mar 2025")).to_be_visible()

    await page.get_by_role("link", name="A sheet for each").click()
    await expect(page.locator(".due")).to_have_text(["10.03 EUR", "2.48 EUR"])
    assert len(re.findall(rb"/Type /Page\b", await page.pdf(format="A4"))) == 2

    await page.get_by_role("link", name="All lines").click()
    await page.get_by_role("link", name="Driver 1").click()
    await expect(page.get_by_role("heading", name="Charging statement: Driver 1")).to_be_visible()
    await page.evaluate("addEventListener('beforeprint', () => document.body.dataset.printed = 'yes')")
    await page.get_by_role("button", name="Print").click()
    await expect(page.locator("body")).to_have_attribute("data-printed", "yes")
    await page.emulate_media(media="print")
    await expect(page.locator(".due")).to_have_text("10.03 EUR")
    await expect(page.locator("td:last-child")).to_have_text(["6.20 EUR", "3.83 EUR", "10.03 EUR"])
    await expect(page.locator("button:visible, input:visible, nav:visible")).to_have_count(0)
    await expect(page.locator("body")).not_to_contain_text("Driver 2")


async def test_on_a_phone_a_refused_tag_gets_an_owner_whose_data_is_then_exported_and_erased(api, wire, browse):
    charger, tag = await wire(), unique("tag")
    page = await browse(f"/#/sites/{charger.site}/overview", phone=True, key=KEY)
    page.on("dialog", lambda question: question.accept())
    session = await charger.begin(tag=tag, at=iso(hours=-1))
    await page.get_by_role("button", name="Give to…").click()
    await enter(page, "Give to a new driver", name=MARKUP)
    await expect(page.locator(".connector")).to_contain_text(MARKUP)
    assert (await api.session(charger.id))["token_status"] == "accepted"
    # Far more than the connector can give in an hour.
    await charger.end(session, 900_000)

    sheet = "from%3D2020-01-01%26to%3D2199-01-01%26each%3D1"
    for tab, shown in ((f"statements/{sheet}", "The meter is in doubt for 1 session"), ("drivers", tag)):
        await page.evaluate("address => location.hash = address", f"#/sites/{charger.site}/{tab}")
        await expect(page.locator("main")).to_contain_text(shown)
        await expect(page.locator("main")).to_contain_text(MARKUP)
        assert await page.evaluate("!window.broken && document.documentElement.scrollWidth <= innerWidth")

    await enter(page, "Search", q=tag)
    await expect(page.get_by_role("button", name="Edit")).to_have_count(1)
    await page.get_by_role("button", name="Edit").click()
    async with page.expect_download() as download:
        await page.get_by_role("link", name="Export their data").click()
    exported = json.loads(Path(await (await download.value).path()).read_text())
    assert [(each["name"], each["id_tag"]) for each in exported["sessions"]] == [(MARKUP, tag)]
    await page.get_by_role("button", name="Erase their data").click()
    await expect(page.get_by_text("Their data is erased.")).to_be_visible()
    assert (await api.sessions(site=charger.site))[0]["name"].startswith("erased-")
