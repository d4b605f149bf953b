import asyncio
import re

import httpx
from pytest import approx

from tests.console.test_driver_page import LATER, Phone
from tests.harness import eventually, iso, unique

RESERVES = {"ReserveNow": {"status": "Accepted"}, "CancelReservation": {"status": "Accepted"}}
WISH = {"kind": "slow", "battery_kwh": 38, "soc_percent": 50}


async def new_tag(api):
    await api.ok("PUT", f"/tokens/{(tag := unique('t'))}", {"status": "accepted"})
    return tag


async def ask(api, site, hours=4, **more):
    body = WISH | {"departure": iso(hours=hours), "id_tag": await new_tag(api)} | more
    return await api.ok("POST", f"/sites/{site}/allocations", body)


async def becomes(api, ticket, status, **more):
    async def read():
        seen = await api.ok("GET", f"/sites/{ticket['site']}/allocations/{ticket['id']}")
        assert {name: seen[name] for name in ("status", *more)} == {"status": status, **more}
        return seen

    return await eventually(read)


async def test_reserve_wait_arrive_and_no_show_with_concurrent_requests(api, wire):
    site = await api.site(96, allocation={"hold_minutes": 0.2})
    chargers = {
        each.id: each
        for each in [await wire(version, site=site, answers=RESERVES) for version in ("ocpp1.6", "ocpp2.0.1")]
    }
    busy = await wire(site=site, answers=RESERVES)
    transaction = await busy.begin()
    await api.need(busy.id, 1, hours=0.5)

    tickets = sorted(await asyncio.gather(*(ask(api, site) for _ in range(6))), key=lambda each: each["id"])
    assert [each["status"] for each in tickets] == ["held", "held", "waiting", "refused", "refused", "refused"]
    comes, stays_away, waits, refused = tickets[:4]
    assert {comes["charger"], stays_away["charger"]} == set(chargers)
    assert (waits["charger"], waits["position"], waits["ready_at"][:15]) == (
        busy.id,
        1,
        (await api.session(busy.id))["need"]["departure"][:15],
    )
    assert refused["reason"] == "no slow connector is expected to be free within 60 minutes"
    for ticket in (comes, stays_away):
        await becomes(api, ticket, "held", reserved=True)
        (request,) = chargers[ticket["charger"]].requests("ReserveNow")
        assert ticket["request"]["id_tag"] in str(request)

    await chargers[comes["charger"]].begin(tag=comes["request"]["id_tag"])
    await becomes(api, comes, "arrived")
    need = (await api.session(comes["charger"]))["need"]
    assert (need["energy_kwh"], need["departure"]) == (approx(20), comes["request"]["departure"])

    await becomes(api, stays_away, "no_show")
    await becomes(api, waits, "held", charger=stays_away["charger"], reserved=True)
    later = await ask(api, site)
    assert (later["status"], later["position"]) == ("waiting", 1)
    await busy.end(transaction, 1000)
    await becomes(api, later, "held", charger=busy.id, reserved=True)
    await api.ok("DELETE", f"/sites/{site}/allocations/{later['id']}")
    assert len(busy.requests("CancelReservation")) == 1


async def test_a_connector_that_cannot_reserve_is_still_kept_and_one_that_is_taken_is_replaced(api, wire):
    site = await api.site(64)
    chargers = {each.id: each for each in [await wire(site=site), await wire(site=site)]}
    ticket = await ask(api, site)
    assert (ticket["status"], ticket["reserved"]) == ("held", False)
    await chargers.pop(ticket["charger"]).begin()
    await becomes(api, ticket, "held", charger=next(iter(chargers)))
    assert (await ask(api, site, id_tag=None))["status"] == "refused"
    again = await api.post(f"/sites/{site}/allocations", json=ticket["request"])
    assert (again.status_code, again.json()["errors"][0]["field"]) == (409, "id_tag")


async def test_the_answer_goes_by_the_power_that_the_site_can_spare(api, wire):
    site = await api.site(amps=10 / 0.69)
    busy, free = await wire(site=site), await wire(site=site)
    await busy.begin()
    await api.need(busy.id, 23, hours=4)
    assert "not enough power" in (await ask(api, site, least_soc_percent=95))["reason"]
    assert "no fast connector" in (await ask(api, site, kind="fast"))["reason"]
    ticket = await ask(api, site)
    assert (ticket["charger"], ticket["scheduled"], ticket["expected_soc_percent"]) == (
        free.id,
        False,
        approx(92.5, abs=0.2),
    )
    await free.begin(tag=ticket["request"]["id_tag"])
    await becomes(api, ticket, "arrived")
    assert (await api.session(free.id))["charge_now"]


async def test_a_driver_asks_on_the_sites_page_with_a_whole_tag(api, wire):
    charger = await wire(site=await api.site(allocation={"drivers_may_ask": True}), answers=RESERVES)
    own, _ = await api.items(f"/sites/{charger.site}/driver-codes")
    form = {"kind": "slow", "battery": "38", "soc": "50", "target": "90", "departure": LATER, "tag": await new_tag(api)}
    async with (
        httpx.AsyncClient(timeout=60, trust_env=False) as first,
        httpx.AsyncClient(timeout=60, trust_env=False) as second,
    ):
        driver, stranger = Phone(first, own["url"]), Phone(second, own["url"])
        for wrong, cause in (
            ({"tag": form["tag"][-4:]}, "not accepted"),
            ({"soc": "95"}, "must be above"),
            ({"battery": "<b>"}, "&lt;b&gt;"),
        ):
            assert cause in (await driver.do("ask", **(form | wrong))).text
        await driver.do("ask", **form)
        assert re.search(f"(?s)Go to {charger.id}, connector 1.*leave with 90%", await driver.page())
        await stranger.do("cancel")
        assert charger.id not in await stranger.page()
        assert len(await api.items(f"/sites/{charger.site}/allocations", open=True)) == 1
        await driver.do("cancel")
        assert await api.items(f"/sites/{charger.site}/allocations", open=True) == []
        await api.site(site=charger.site)
        assert "not in use" in await driver.page()
