import re
from datetime import UTC, datetime, timedelta

import httpx
import pytest

from tests.harness import eventually, unique
from tests.wire import sample

LATER = f"{datetime.now(UTC) + timedelta(hours=30):%Y-%m-%dT%H:%M}"


class Phone:
    def __init__(self, client, url):
        self.client, self.url = client, url

    async def page(self):
        text = (await self.client.get(self.url)).text
        self.csrf = next(iter(re.findall('name="csrf" value="(.*?)"', text)), getattr(self, "csrf", ""))
        return text

    async def do(self, action, **fields):
        await self.page()
        return await self.client.post(self.url, data={"do": action, "csrf": self.csrf} | fields)

    async def sets(self, energy):
        return (await self.do("need", energy=energy, departure=LATER)).status_code == 303


@pytest.fixture
async def scene(api, wire):
    clients = [httpx.AsyncClient(trust_env=False, timeout=60) for _ in range(2)]

    async def make(**settings):
        charger = await wire(site=await api.site(**settings))
        (code,) = await api.items(f"/sites/{charger.site}/driver-codes")
        return charger, *(Phone(client, code["url"]) for client in clients)

    yield make
    for client in clients:
        await client.aclose()


async def tag_ending(api, ending):
    await api.ok("PUT", f"/tokens/{(tag := unique('t') + ending)}", {"status": "accepted"})
    return tag


async def test_a_photo_of_the_code_opens_no_later_drivers_session(api, scene):
    charger, driver, earlier = await scene()
    first, second = await tag_ending(api, "11AA"), await tag_ending(api, "9F:3C")
    transaction = await charger.begin(tag=first)
    await earlier.do("claim", tag="11aa")
    assert await earlier.sets(11)
    assert "not offer" in (await earlier.do("now")).text
    await charger.end(transaction, 100)

    transaction = await charger.begin(meter=100, tag=second)
    await driver.do("claim", tag="9f3c")
    assert await driver.sets(42.5)
    assert not re.search(f"42.5|kWh|{second}", await earlier.page())
    assert not await earlier.sets(1)
    assert "Tries left: 0" in [(await earlier.do("claim", tag=f"000{guess}")).text for guess in range(5)][-1]
    await earlier.do("claim", tag="9F3C")
    assert not await earlier.sets(1)
    need = (await api.session(charger.id))["need"]
    assert (need["energy_kwh"], need["energy_source"]) == (42.5, "driver")
    await charger.end(transaction, 200)

    await charger.begin(meter=200, tag=second)
    assert await driver.sets(30)
    assert (await api.items("/audit", site=charger.site))[0]["key"] == "(driver)"
    await api.need(charger.id, 12, hours=3)
    assert not await driver.sets(31)
    await api.ok("POST", f"/chargers/{charger.id}/connectors/1/driver-code")
    assert "not in use" in await driver.page()


async def test_where_the_first_scan_wins_the_driver_can_undo_a_strangers(api, scene):
    charger, driver, stranger = await scene(driver_access="first-scan", driver_charge_now=True)
    assert "Plug in" in await stranger.page()
    await charger.begin()
    await stranger.do("claim")
    assert await stranger.sets(1)
    await stranger.do("now")
    assert "kWh" not in await driver.page()
    await driver.do("contest")
    session = await api.session(charger.id)
    assert (session["need"]["energy_source"], session["charge_now"]) == ("site", False)
    await stranger.do("claim")
    assert not await stranger.sets(1)


async def test_a_form_that_is_wrong_or_forged_changes_nothing(api, scene):
    charger, driver, _ = await scene(driver_access="first-scan")
    await charger.begin()
    await driver.do("claim")
    for energy, departure, cause in (
        ("nan", LATER, "as a number"),
        ('"><b>', LATER, "&gt;&lt;b&gt;"),
        ("5", "2020-01-01T10:00", "within the next 7 days"),
        ("5", "0001-01-01", "Enter"),
    ):
        assert cause in (await driver.do("need", energy=energy, departure=departure)).text
    assert "expired" in (await driver.do("need", energy="5", departure=LATER, csrf="é")).text
    assert (await api.session(charger.id))["need"]["energy_source"] == "site"
    await api.site(site=charger.site, driver_access="off")
    assert "not in use" in await driver.page()


@pytest.mark.parametrize(
    ("typed", "energy_kwh"),
    [
        # From 42% to 80% of 50 kWh is 19 kWh in the battery, and 20 at the meter at 95%.
        ({"energy": "80%", "unit": "kwh", "level": "42", "battery": "50"}, 20),
        ({"energy": "80", "unit": "percent", "level": "42 %", "battery": "50 kWh"}, 20),
        ({"energy": "%80", "level": "42,0", "battery": "50"}, 20),
        ({"energy": "12,5 kWh", "unit": "percent"}, 12.5),
    ],
)
async def test_a_driver_asks_for_a_level_or_an_energy(api, scene, typed, energy_kwh):
    charger, driver, _ = await scene(driver_access="first-scan")
    await charger.begin()
    await driver.do("claim")
    assert (await driver.do("need", departure=LATER, **typed)).status_code == 303
    assert (await api.session(charger.id))["need"]["energy_kwh"] == energy_kwh
    assert ("about 42%, going to 80%" in await driver.page()) == (energy_kwh == 20)


async def test_a_percentage_is_never_taken_for_an_energy(api, scene):
    charger, driver, _ = await scene(driver_access="first-scan")
    transaction = await charger.begin()
    await driver.do("claim")
    for typed, cause in (
        ({}, "enter your battery&#39;s size"),
        ({"battery": "60%", "level": "20"}, "size as a number"),
        ({"battery": "60", "level": "20 kWh"}, "level now as a number"),
        ({"battery": "60", "level": "90"}, "at 90% already"),
    ):
        page = (await driver.do("need", energy="80%", departure=LATER, **typed)).text
        assert cause in page
        assert 'value="percent" selected' in page
    assert (await api.session(charger.id))["need"]["energy_source"] == "site"

    await charger.meter(transaction, sample("61", "SoC", unit="Percent"))
    assert 'name="level"' not in await driver.page()
    await driver.do("need", energy="80%", departure=LATER, battery="50", level="1")
    assert (await api.session(charger.id))["need"]["energy_kwh"] == 10


@pytest.mark.parametrize("route", ["priority", "need"])
async def test_a_priority_leaves_the_need_to_its_driver(api, scene, route):
    charger, driver, _ = await scene(driver_access="first-scan")
    await charger.begin()
    await driver.do("claim")
    assert await driver.sets(17)
    await api.ok("PUT", f"/sessions/{(await api.session(charger.id))['id']}/{route}", {"priority": 4})
    session = await api.session(charger.id)
    assert (session["priority"], session["need"]["energy_kwh"], session["need"]["energy_source"]) == (4, 17, "driver")
    assert await driver.sets(18)
    assert (await api.session(charger.id))["priority"] == 4


async def test_the_page_promises_nothing_that_an_offline_or_faulted_charger_cannot_do(api, scene):
    charger, driver, stranger = await scene(driver_access="first-scan", driver_charge_now=True)
    for status, words in (("Unavailable", "out of service"), ("Faulted", "a fault"), ("Preparing", "Hold your tag")):
        await charger.status(status)
        page = await driver.page()
        assert (words in page, "I have plugged in" in page) == (True, False)
    await charger.begin()
    await driver.do("claim")
    assert "Charge now" in await driver.page()
    await charger.close()

    async def says_offline():
        return "This charger is offline" in await driver.page()

    await eventually(says_offline)
    assert await driver.sets(9)
    assert not re.search("Expected|Working out", await driver.page())
    # Like a need, that wish is kept for when the charger is back.
    assert "Charge now" in await driver.page()
    assert "as usual" not in await stranger.page()


async def test_the_page_says_that_a_tag_was_refused(api, scene):
    charger, driver, _ = await scene()
    transaction = await charger.begin(tag=(tag := unique("unlisted")))
    page = await driver.page()
    assert "The tag was not accepted" in page
    assert not re.search(f"{tag}|Open my session|as usual", page)
    progress = await api.ok("GET", f"/sessions/{(await api.session(charger.id))['id']}/progress")
    assert "tag is not accepted" in progress["why"]
    await charger.stop(transaction, 0, reason="DeAuthorized")
    assert "not accepted here a moment ago" in await driver.page()
    await charger.end(await charger.begin(meter=1), 100)
    assert "not accepted" not in await driver.page()
    await charger.call("Authorize", {"idTag": tag})
    assert "not accepted here a moment ago" in await driver.page()
