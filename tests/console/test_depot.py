"""A depot manager's first evening, all of it in the browser."""

import asyncio

import pytest
from playwright.async_api import expect

from tests.console.test_browser import enter, go
from tests.harness import KEY, PASSWORD, iso, unique
from tests.wire import Wire


@pytest.mark.slow
async def test_ten_vans_come_from_a_roster_file_and_the_absent_one_is_flagged(api, server, browse, tmp_path):
    site, page = unique("depot"), await browse("/#/new-site", key=KEY)
    await enter(page, "Create the site", id=site, capacity_kw=100, timezone="UTC")
    await go(page, "Chargers")
    chargers = [Wire(server, f"{site}-{number}") for number in range(1, 10)]
    for charger in chargers:
        await page.reload()
        await page.locator("details.card", has_text="Add a charger").evaluate("(fold) => (fold.open = true)")
        await enter(page, "Add the charger", id=charger.id, password=PASSWORD)
        await expect(page.get_by_role("link", name=charger.id, exact=True)).to_be_visible()
        await (await charger.open()).boot()

    # All were due back two hours ago, and leave in nine.
    leaves, back = iso(hours=9)[11:16], iso(hours=-2)[11:16]
    rows = [f"{site}-v{n};<b>Van {n};{site[-8:]}-{n};daily;{leaves};30,5;{back}" for n in range(1, 11)]
    (roster := tmp_path / "roster.csv").write_text("\r\n".join(["Van;Name;RFID;Days;Leaves;kWh;Back", *rows]))
    await go(page, "Vehicles")
    await page.get_by_label("Roster").set_input_files(roster)
    await page.get_by_role("button", name="Import", exact=True).click()
    await expect(page.get_by_text("10 added and 0 updated.")).to_be_visible()
    for number, charger in enumerate(chargers, 1):
        await charger.begin(tag=f"{site[-8:]}-{number}")

    await page.goto(f"{server.url}/#/sites/{site}/")
    await expect(page.get_by_role("heading", level=1)).to_have_text("Readiness")
    await expect(page.locator("li.on_track")).to_have_count(9)
    await expect(page.locator("li.urgent")).to_contain_text([f"It is not plugged in. It was due back at {back}"])
    await expect(page.locator(".vehicles strong").first).to_have_text("<b>Van 10")
    await go(page, "Overview")
    await expect(page.get_by_text("<b>Van 10 may not be ready")).to_be_visible()
    await expect(page.get_by_text("all on time")).to_have_count(0)

    # It is at the garage, and stays there.
    await go(page, "Readiness")
    await page.get_by_role("link", name="<b>Van 10").click()
    await page.get_by_role("button", name="Add a date").click()
    await enter(page, "Save the vehicle", date=iso(hours=-72)[:10], until=iso(hours=72)[:10])
    await expect(page.get_by_text("Saved.")).to_be_visible()
    stored = await api.ok("GET", f"/vehicles/{site}-v10")
    assert (stored["departures"][0]["energy_kwh"], len(stored["departures"][0]["days"])) == (30.5, 7)
    await page.get_by_role("navigation").get_by_role("link", name="Readiness").click()
    await expect(page.get_by_text("Nothing needs your attention")).to_be_visible()
    await asyncio.gather(*(each.close() for each in chargers))
