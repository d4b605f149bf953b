"""Curtailments, circuits, loads and generators in the console, and what the overview makes of them."""

from playwright.async_api import expect

from tests.console.test_browser import enter, go
from tests.harness import KEY, iso


async def add(page, noun, **fields):
    await page.get_by_role("button", name=f"Add a {noun}").click()
    await enter(page, f"Save the {noun}", **fields)


async def test_an_admin_describes_the_supply_and_no_name_is_taken_twice(api, browse):
    site = await api.site(amps=100)
    page = await browse(f"/#/sites/{site}/supply", key=KEY)
    await add(page, "circuit", id="yard", max_amps=63)
    await add(page, "circuit", id="yard", max_amps=16)
    await expect(page.get_by_role("alert")).to_contain_text("a circuit called 'yard' already")
    assert (await api.ok("GET", f"/sites/{site}/circuits/yard"))["max_amps"] == 63
    await page.get_by_role("row", name="yard").get_by_role("button", name="Edit").click()
    await enter(page, "Save the circuit", max_amps=50)
    await expect(page.get_by_role("row", name="yard")).to_contain_text("50 A")

    await add(page, "curtailment", id="works", capacity_kw=40)
    await expect(page.get_by_role("row", name="works")).to_contain_text("In force")
    await add(page, "load", id="office", worst_case_kw=25)
    await expect(page.get_by_role("row", name="office")).to_contain_text("No reading yet")
    await add(page, "generator", id="roof", rated_kw=30)
    await page.get_by_role("row", name="roof").get_by_role("button", name="Forecast").click()
    rows = f"start,end,power_kw\n{iso(hours=2)},{iso(hours=3)},12\n".encode()
    await page.get_by_label("Forecast file").set_input_files({"name": "f.csv", "mimeType": "text/csv", "buffer": rows})
    await enter(page, "Upload the forecast")
    await expect(page.get_by_role("img", name="The forecast for roof")).to_be_visible()
    assert [each["power_kw"] for each in await api.items(f"/sites/{site}/generators/roof/forecast")] == [12]

    await go(page, "Overview")
    await expect(page.locator(".legend").first).to_contain_text("Held for a stale meter's worst case, 25.0 kW")
    await expect(page.locator("path.held")).to_have_count(1)
    await expect(page.locator(".tile").first).to_contain_text("0.0 kWof 40.0 kW capacity")
    await api.ok("PUT", f"/sites/{site}/loads/office", {"worst_case_kw": 25, "stale_seconds": 3600})
    await api.ok("PUT", f"/sites/{site}/loads/office/reading", {"power_kw": 7})
    await expect(page.locator("path.held")).to_have_count(0)
    await expect(page.locator(".legend").first).to_contain_text("Other load")

    page = await browse(f"/#/sites/{site}/supply", key=await api.key("operator"))
    await expect(page.get_by_role("button", name="Add a")).to_have_text(["Add a curtailment"])
    page.on("dialog", lambda question: question.accept())
    await page.get_by_role("row", name="works").get_by_role("button", name="Delete").click()
    await expect(page.get_by_role("row", name="works")).to_have_count(0)


async def test_the_timeline_has_every_limit_that_the_cars_are_planned_within(api):
    site = await api.site(amps=100)
    await api.ok("PUT", f"/sites/{site}/loads/office", {"worst_case_kw": 10, "worst_case_amps": 20})
    await api.ok("PUT", f"/sites/{site}/curtailments/a", {"start": iso(hours=1), "end": iso(hours=2), "max_amps": 50})
    timeline = await api.ok("GET", f"/sites/{site}/timeline")
    # An amp on each of three phases is 0.69 kW.
    assert [each["value"] for each in timeline["capacity_kw"]] == [69, 34.5, 69]
    assert [each["value"] for each in timeline["held_kw"]] == [13.8]


async def test_the_worst_shortfalls_come_first_and_hide_no_other_alert(api, wire, browse):
    site, sessions = await api.site(amps=400), {}
    # Each can take 22 kWh in the hour.
    for energy_kwh in (40, 50, 300, 60, 200):
        charger = await wire(site=site)
        await charger.begin()
        sessions[energy_kwh] = await api.need(charger.id, energy_kwh, hours=1)
    await api.charger(site)
    page = await browse(f"/#/sites/{site}/overview", key=KEY)
    await expect(page.get_by_role("button", name="Show all")).to_be_visible()
    worst = [f"session {sessions[energy_kwh]} will be" for energy_kwh in (300, 200, 60)]
    await expect(page.locator(".note.warn")).to_contain_text([*worst, "Never connected"])
