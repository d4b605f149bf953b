"""Drivers and statements over HTTP, with chargers on real sockets."""

import csv
import io
import json

import pytest

from tests.harness import VERSIONS, Operator, eventually, iso, unique
from tests.records.access import walk
from tests.records.access.drivers import answers, authorize, start, stop
from tests.records.access.test_pins import ASK, PIN, has_logged_all, new_pin, rows_with

EVER = {"from": "2000-01-01", "to": "2199-01-01"}


def table(reply):
    assert reply.is_success, reply.text
    return list(csv.DictReader(io.StringIO(reply.content.decode("utf-8-sig"))))


async def charge(charger, tag, first_wh, last_wh, hours_ago):
    session = await charger.begin(meter=first_wh, tag=tag, at=iso(hours=-hours_ago))
    await charger.end(session, last_wh, at=iso(hours=2 - hours_ago))


@pytest.mark.parametrize("version", VERSIONS)
async def test_the_smallest_bodies_give_a_statement_and_its_csv(api, wire, version):
    charger, driver, tag = await wire(version), unique("driver"), unique("tag")
    site, wanted = charger.site, {"site": charger.site, "by": "driver", **EVER}
    await api.ok("PUT", f"/sites/{site}/tariff", {"currency": "EUR", "rates": [{"price_per_kwh": 0.2}]})
    await api.ok("PUT", f"/drivers/{driver}", {"name": "=Driver 1", "id_tags": [tag], "department": "sales"})
    await charge(charger, tag, 0, 12_500, hours_ago=9)
    await charge(charger, "TAG", 12_500, 16_500, hours_ago=6)
    await api.ok("PUT", f"/sites/{site}/driver-tariff", {"price_per_kwh": 0.30})
    await api.ok("PUT", f"/sites/{site}/driver-tariff", {"at_cost": True})
    await charge(charger, tag, 16_500, 21_500, hours_ago=3)

    names = "id", "sessions", "energy_kwh", "cost", "amount"
    lines = [[line[name] for name in names] for line in await api.items("/statements", **wanted)]
    assert lines == [[driver, 2, 17.5, 3.5, 3.75 + 1], [None, 1, 4, 0.8, 1.2]]
    rows = table(await api.get("/statements.csv", params=wanted))
    assert [(row["name"], row["amount"], row["currency"]) for row in rows] == [
        ("'=Driver 1", "4.75", "EUR"),
        ("", "1.20", "EUR"),
    ]
    rows = table(await api.get("/statements/sessions.csv", params=wanted | {"id": driver}))
    assert [(row["price_per_kwh"], row["amount"]) for row in rows] == [("0.3", "3.75"), ("", "1.00")]
    first = await api.ok("GET", "/statements/sessions", params=wanted | {"id": driver, "limit": 1})
    second = await api.ok("GET", "/statements/sessions", params=wanted | {"id": driver, "cursor": first["next"]})
    assert [[each["amount"] for each in page["items"]] for page in (first, second)] == [[3.75], [1]]

    for wrong, field in (({"from": "1 May"}, "from"), ({"to": "2000-01-01"}, "to"), ({"by": "tag"}, "by")):
        reply = await api.get("/statements", params=wanted | wrong)
        assert (reply.status_code, reply.json()["detail"].partition(":")[0]) == (422, field)
    assert (await api.get("/statements", params={"site": unique("nowhere")})).status_code == 404


async def test_a_name_stands_beside_the_tag_wherever_a_person_reads(api, wire):
    site, driver, van = await api.site(amps=6), unique("driver"), unique("van")
    charger, (tag, van_tag) = await wire(site=site, connectors=2, answers=answers("ocpp1.6")), map(unique, "tv")
    await api.ok("PUT", f"/drivers/{driver}", {"name": "Driver 1", "id_tags": [tag], "department": "sales"})
    await api.ok("PUT", f"/vehicles/{van}", {"site": site, "name": "Van 1", "id_tags": [van_tag]})
    await api.command(charger.id, "reserve", id_tag=van_tag, expires_at=iso(hours=1), connector=2)
    asked = await api.ok("POST", f"/sites/{site}/allocations", ASK | {"id_tag": tag, "departure": iso(hours=9)})
    assert [asked["name"], (await api.items("/reservations", site=site))[-1]["name"]] == ["Driver 1", "Van 1"]
    await start(charger, tag)
    await start(charger, van_tag, connector=2)

    owners = [
        [each[name] for name in ("id_tag", "name", "driver", "vehicle")] for each in await api.sessions(site=site)
    ]
    assert owners == [[van_tag, "Van 1", None, van], [tag, "Driver 1", driver, None]]
    assert [each["name"] for each in (*await api.sessions(driver=driver), *await api.sessions(vehicle=van))] == [
        "Driver 1",
        "Van 1",
    ]
    assert [row["department"] for row in table(await api.get("/sessions.csv", params={"site": site}))] == ["", "sales"]
    assert [each["name"] for each in (await api.ok("GET", f"/sites/{site}/status"))["connectors"]] == [
        "Driver 1",
        "Van 1",
    ]

    await api.need(charger.id, 90, hours=1)

    async def named_in_events():
        told = {(each["kind"], each["data"].get("name")) for each in await api.items("/events", site=site)}
        return {("session.started", "Driver 1"), ("alert.shortfall", "Driver 1")} <= told

    await eventually(named_in_events)


async def test_no_route_shows_a_sites_key_a_driver_of_another_site(api, server, wire):
    ours, theirs, mark, tag = await api.site(access="free"), await api.site(), unique("mk")[3:], unique("tag")
    body = {"name": f"n{mark}", "department": f"d{mark}", "id_tags": [tag], "sites": [theirs]}
    await api.ok("PUT", f"/drivers/i{mark}", body)
    await api.ok("PUT", f"/vehicles/v{mark}", {"site": theirs, "name": f"v{mark}", "id_tags": [tag]})
    charger = await wire(site=ours)
    await charge(charger, tag, 0, 5000, hours_ago=2)
    await start(charger, tag)
    values = {"site": [ours, theirs], "charger": [charger.id], "id": [(await api.session(charger.id))["id"]]}
    async with Operator(server, await api.key("admin", sites=[ours])) as tenant:
        said = await walk.read_everything(tenant, values | {"driver": [f"i{mark}"], "q": [mark[:5]]})
        for by in ("driver", "vehicle", "department"):
            assert [line["id"] for line in await tenant.items("/statements", site=ours, by=by, **EVER)] == [None]
        assert (await tenant.post(f"/drivers/i{mark}/erase")).status_code == 404
        await tenant.ok("PUT", f"/drivers/{(own := unique('own'))}", {})
        assert (await tenant.items("/audit"))[0]["path"] == f"/api/v1/drivers/{own}"
    assert [where for where, words in said.items() if mark in words] == []


@pytest.mark.parametrize("version", VERSIONS)
async def test_an_erased_driver_is_in_no_table_and_every_sum_stays(api, server, wire, version):
    charger, pin = await wire(version, answers=answers(version)), new_pin()
    site, wanted = charger.site, {"site": charger.site, **EVER}
    driver, name, old_name, tag, shared, van = map(unique, ("id", "name", "was", "tag", "both", "van"))
    await api.ok("PUT", f"/sites/{site}/tariff", {"demand_charge_per_kw": 3, "rates": [{"price_per_kwh": 0.2}]})
    await api.ok("PUT", f"/sites/{site}/driver-tariff", {"at_cost": True})
    await api.ok("PUT", f"/tokens/{pin}", PIN | {"name": name})
    await api.ok("PUT", f"/vehicles/{van}", {"site": site, "id_tags": [shared]})
    await authorize(charger, tag)
    (seen,) = await api.items(f"/sites/{site}/seen-tags")
    await api.ok("PUT", f"/drivers/{driver}", {"name": old_name, "department": "sales"})
    await api.ok("POST", f"/sites/{site}/seen-tags/{seen['id']}/give", {"driver": driver})
    await charge(charger, tag, 0, 9000, hours_ago=30)
    await api.ok("PUT", f"/drivers/{driver}", {"name": name, "department": "sales", "id_tags": [tag, pin, shared]})
    (first,) = await api.sessions(driver=driver)
    await api.ok("PUT", f"/sessions/{first['id']}/energy", {"energy_kwh": 8, "reason": f"{name} said so"})
    await api.ok("POST", f"/sites/{site}/closings", {"to": iso(hours=-20)})
    await charge(charger, shared, 9000, 12_000, hours_ago=10)
    await api.command(charger.id, "start", id_tag=tag)
    await api.command(charger.id, "reserve", id_tag=tag, expires_at=iso(hours=1))
    await api.ok("POST", f"/sites/{site}/allocations", ASK | {"id_tag": tag, "departure": iso(hours=9)})
    assert (await api.put(f"/drivers/{unique('other')}", json={"id_tags": [tag]})).status_code == 409
    running, _ = await start(charger, pin, "KeyCode")
    refused = await api.post(f"/drivers/{driver}/erase")
    assert (refused.status_code, "still running" in refused.text) == (409, True)
    await stop(charger, running, pin, "KeyCode")
    await has_logged_all(api, charger)

    exported = await api.ok("GET", f"/drivers/{driver}/export")
    assert [len(exported[part]) for part in ("tags", "tokens", "sessions", "closed_charges")] == [3, 3, 3, 1]
    assert (exported["driver"]["name"], exported["closed_charges"][0]["energy_kwh"]) == (name, 8)
    assert exported["reservations"]
    assert exported["allocations"]
    assert pin not in json.dumps(exported)

    async def statements():
        return [await api.items("/statements", by=by, **wanted) for by in ("driver", "vehicle", "department")]

    before = await statements()
    await api.ok("DELETE", f"/drivers/{driver}")
    erased = await api.ok("POST", f"/drivers/{driver}/erase")
    before[0][0] |= {"id": erased["id"], "name": erased["id"]}
    assert (erased["sessions"], await statements()) == (3, before)
    assert [rows_with(server.database_url, each) for each in (driver, name, old_name, tag, pin)] == [set()] * 5
    assert "sessions" not in rows_with(server.database_url, shared)
    assert (await api.ok("GET", f"/vehicles/{van}"))["id_tags"] == [shared]
    assert [(await authorize(charger, each))["status"] == "Accepted" for each in (tag, shared)] == [False, True]
    assert (await api.get(f"/drivers/{driver}/export")).status_code == 404
