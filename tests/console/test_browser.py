"""The console and the driver page in headless Chromium."""

import re
from datetime import datetime, timedelta
from urllib.parse import quote
from zoneinfo import ZoneInfo

import pytest
from playwright.async_api import expect
from websockets.exceptions import InvalidStatus

from tests.console.conftest import PHONE
from tests.fleet import held_kwh, limit
from tests.harness import KEY, TAG, eventually, iso, now, unique
from tests.wire import Wire, basic, sample

MARKUP = "<img src=x onerror=window.broken=1>"
TOKYO = ZoneInfo("Asia/Tokyo")


async def enter(page, button, **fields):
    form = page.locator("form", has=page.get_by_role("button", name=button, exact=True))
    for name, value in fields.items():
        field = form.locator(f"[name={name}]").first
        await field.evaluate("field => field.closest('details')?.setAttribute('open', '')")
        await field.fill(str(value))
    await form.get_by_role("button", name=button, exact=True).click()


async def go(page, tab):
    if page.viewport_size == PHONE:
        await page.get_by_role("button", name="Menu").click()
    await page.get_by_role("navigation").get_by_role("link", name=tab, exact=True).click()
    await expect(page.get_by_role("heading", level=1)).to_have_text(tab)


async def test_an_operator_sets_up_a_site_from_nothing_and_sees_a_car_arrive(api, server, browse):
    page, site, name, tag = await browse("/#/new-site"), unique("dépôt #"), unique("bay"), unique("tag")
    await page.get_by_label("API key").fill("not the key")
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("alert")).to_have_text("the key is not valid")
    await page.get_by_label("API key").fill(KEY)
    await page.keyboard.press("Enter")
    await enter(page, "Create the site", id=site, timezone="Asia/Nowhere", capacity_kw=22.08)
    await expect(page.get_by_role("alert").last).to_contain_text("is not a time zone")
    await enter(page, "Create the site", timezone=TOKYO.key)
    await expect(page.get_by_role("heading", level=1)).to_have_text("Get started")

    await go(page, "Supply")
    await page.get_by_role("button", name="Add a circuit").click()
    await enter(page, "Save the circuit", id="yard", max_amps=16)
    await expect(page.get_by_role("cell", name="yard")).to_be_visible()
    await go(page, "Settings")
    await page.locator("[name=strategy]").select_option(label="lookahead: expects more cars")
    await enter(page, "Save", settle_seconds=0)
    await expect(page.get_by_text("Saved.")).to_be_visible()
    await go(page, "Tokens")
    await page.locator("details", has_text="Add or change").evaluate("details => details.open = true")
    await enter(page, "Save the token", id_tag=tag, name="Van 1")
    await expect(page.get_by_text("Saved.")).to_be_visible()

    await go(page, "Prices")
    await enter(page, "Preview the tariff", currency="JPY", price_per_kwh=30)
    await page.get_by_role("button", name="Use this tariff").click()
    await expect(page.get_by_text("Edit the tariff")).to_be_visible()
    await page.get_by_text("Upload prices").click()
    prices = f"start;price_per_kwh\n{iso(hours=9)};0,5\n{iso(hours=10)};0,7\n".encode()
    await page.get_by_label("Price file").set_input_files({"name": "p.csv", "mimeType": "text/csv", "buffer": prices})
    await enter(page, "Preview the prices")
    await expect(page.get_by_text("between 0.50 and 0.70 JPY/kWh")).to_be_visible()
    assert await api.items(f"/sites/{quote(site)}/prices") == []
    await page.get_by_role("button", name="Use these prices").click()
    await eventually(lambda: api.items(f"/sites/{quote(site)}/prices"))

    charger = Wire(server, name)
    with pytest.raises(InvalidStatus):
        await charger.open(headers={})
    await go(page, "Chargers")
    await page.get_by_role("row", name=name).get_by_role("button", name="Approve").click()
    await page.locator("[name=circuit]").select_option(label="yard")
    await enter(page, "Add the charger")
    await expect(page.locator(".note.good code")).to_have_count(3)
    url, user, password = await page.locator(".note.good code").all_inner_texts()
    assert url == f"{server.ws_url}/{name}"
    await go(page, "Overview")
    await page.evaluate("window.notReloaded = true")
    await charger.open(headers=basic(user, password))
    await charger.boot()
    await charger.begin(tag=tag)
    await expect(page.locator(".connector")).to_contain_text(re.compile(f"Charging.*{tag}"))
    await expect(page.locator("path.car")).to_have_count(1)
    assert await page.evaluate("window.notReloaded")
    assert (await api.plan(quote(site)))["strategy"] == "lookahead"
    assert (await charger.profile())["chargingSchedule"]["chargingSchedulePeriod"][0]["limit"] == 16

    await page.locator(".connector").click()
    await expect(page.get_by_text("20.0 kWh, the site's default")).to_be_visible()
    leaves = (datetime.fromtimestamp(now(), TOKYO) + timedelta(hours=6)).replace(second=0, microsecond=0)
    await enter(page, "Save", energy_kwh=33, departure=f"{leaves:%Y-%m-%dT%H:%M}")
    await expect(page.get_by_text(f"{leaves:%H:%M}, set by an operator")).to_be_visible()
    assert (await api.session(name))["need"]["departure"] == iso(leaves.timestamp())
    await charger.close()
    await go(page, "Overview")
    await expect(page.locator(".note", has_text="Offline")).to_be_visible()
    await page.get_by_role("button", name="Sign out").click()
    await expect(page.get_by_label("API key")).to_be_visible()


async def test_a_driver_changes_a_need_on_a_phone_and_the_profile_follows(api, fleet, browse):
    site = await fleet.site(32, timezone=TOKYO.key, driver_charge_now=True)
    await api.ok("PUT", f"/sites/{site}/tariff", {"currency": "EUR", "rates": [{"price_per_kwh": 0.2}]})
    await api.ok("PUT", f"/sites/{site}/prices", content=f"start,end,price_per_kwh\n{iso(hours=-1)},{iso(hours=1)},0.5")
    charger = await fleet.car(site)
    await api.ok("DELETE", f"/sessions/{(await api.session(charger.id))['id']}/need")
    (code,) = await api.items(f"/sites/{site}/driver-codes")
    page = await browse(code["url"].removeprefix(api.server.url), phone=True)
    await enter(page, "Open my session", tag=TAG.lower())
    sooner = datetime.fromtimestamp(now(), TOKYO) + timedelta(hours=5)
    await enter(page, "Save", energy="7,5", departure=f"{sooner:%Y-%m-%dT%H:%M}")
    await eventually(lambda: limit(charger) == 0 and 7 < held_kwh(charger.station, 5) < 8)
    await expect(page.locator("#going")).to_contain_text("when a kWh costs 0.2 instead of 0.5")
    await expect(page.locator("#going")).to_contain_text(re.compile(r"Expected finish.*1\.5\d EUR", re.DOTALL))
    await page.get_by_role("button", name="Charge now").click()
    await eventually(lambda: limit(charger) == 32)
    await expect(page.locator("#going")).to_contain_text("charging now was asked for")
    assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")


async def test_every_page_shows_a_chargers_markup_as_text_and_fits_a_phone(api, wire, browse):
    site = await api.site()
    await api.ok("PUT", f"/sites/{site}/tariff", {"name": MARKUP, "rates": [{"price_per_kwh": 0.2}]})
    charger = await wire(site=site, answers={"GetConfiguration": {"configurationKey": [{"key": MARKUP}]}})
    await charger.call("BootNotification", {"chargePointVendor": MARKUP, "chargePointModel": "</td><script>"})
    await charger.end(await charger.begin(tag=MARKUP, at=iso(hours=-30)), 9000, at=iso(hours=-26))
    await charger.meter(await charger.begin(meter=9000, tag=MARKUP), sample("9100"))
    await charger.call("StatusNotification", {"connectorId": 1, "status": "Faulted", "errorCode": MARKUP})
    running, ended = (f"sessions/{each['id']}" for each in await api.sessions(site=site))
    page = await browse(f"/#/sites/{site}/tokens", phone=True, key=KEY)
    shows_markup = ["", "sessions", running, ended, "chargers", "prices", f"chargers/{charger.id}"]
    for tab in ("settings", "supply", "start", "codes", "reports", *shows_markup):
        await page.evaluate("tab => location.hash = tab", f"#/sites/{site}/{tab}")
        await page.reload()
        await expect(page.get_by_role("heading", level=1)).to_be_visible()
        await expect(page.get_by_role("main"), tab).not_to_contain_text("cannot be shown")
        if tab in shows_markup:
            await expect(page.get_by_text(MARKUP).first).to_be_visible()
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth"), tab
        assert await page.locator("main img[src=x], main script").count() == 0
    await page.locator("[name=command]").select_option(label="Get configuration")
    await enter(page, "Send")
    await expect(page.get_by_role("cell", name=MARKUP, exact=True)).to_be_visible()
    assert await page.evaluate("window.broken") is None

    await go(page, "Bills")
    await enter(page, "Compare")
    await expect(page.get_by_role("row", name="otcsa")).to_contain_text("9.0 kWh")
    await go(page, "Sessions")
    async with page.expect_download() as download:
        await page.get_by_role("link", name="Export as CSV").click()
    assert charger.id in (await (await download.value).path()).read_text()


async def test_a_viewer_is_offered_no_changes_and_the_api_page_needs_no_other_host(api, wire, browse):
    charger = await wire()
    page = await browse(key=await api.key("viewer", sites=[charger.site]))
    await go(page, "Chargers")
    await page.get_by_role("link", name=charger.id).click()
    await expect(page.get_by_role("heading", name="Messages")).to_be_visible()
    assert set(await page.get_by_role("button").all_inner_texts()) <= {"Sign out", "Search", "Show more"}
    await page.get_by_role("link", name="API").click()
    await expect(page.get_by_text("keys and audit")).to_be_visible()


async def test_the_overview_shows_the_queue_and_a_point_of_the_front_can_be_picked(api, fleet, browse):
    site = await fleet.site(32, strategy="pareto", pareto={"seconds": 0.2})
    await api.ok("PUT", f"/sites/{site}/tariff", {"rates": [{"price_per_kwh": 0.3}]})
    await api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(hours=3), "end": iso(hours=5), "price_per_kwh": 0.1}])
    charger, free = await fleet.car(site, 40, 5), await fleet.add(site)
    page = await browse(f"/#/sites/{site}/", key=KEY)
    await api.ok(
        "POST",
        f"/sites/{site}/allocations",
        {"kind": "slow", "battery_kwh": 40, "soc_percent": 50, "departure": iso(hours=3)},
    )
    await expect(page.get_by_role("row", name=free.id)).to_contain_text("Kept until")
    await page.get_by_role("button", name="Charging cost").first.press("Enter")
    await eventually(lambda: held_kwh(charger.station, 2.99) < 0.5)
    await expect(page.get_by_text("An operator picked")).to_be_visible()
