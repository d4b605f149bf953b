"""A token holds at its sites, and a site's key manages its own tokens and sees no others."""

import asyncio
import csv
import io
import json
from types import SimpleNamespace

import pytest

from app.records.access.token_file import TokenOptions, read_tokens, sites_cell
from tests.harness import TAG, Operator, iso, unique
from tests.records.access import walk
from tests.records.access.drivers import (
    ACCEPTED,
    EVERY_VERSION,
    answers,
    ask_for_a_connector,
    authorize,
    listed,
    start,
    stop,
)

OK = {"status": "accepted"}
ASK = {"kind": "slow", "battery_kwh": 50, "soc_percent": 20}


@pytest.fixture
async def let(api, server):
    """Two sites, an admin's key to the first, and a token of each reach."""
    ours, theirs = await api.site(amps=64), await api.site(amps=64)
    tags = {name: unique(name) for name in ("own", "other", "shared", "anywhere")}
    group = unique("group")
    for name, sites in (("own", [ours]), ("other", [theirs]), ("shared", [ours, theirs]), ("anywhere", None)):
        await api.ok("PUT", f"/tokens/{tags[name]}", OK | {"sites": sites, "group": group, "priority": 5})
    async with Operator(server, await api.key("admin", sites=[ours])) as tenant:
        yield SimpleNamespace(ours=ours, theirs=theirs, tenant=tenant, group=group, **tags)


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_a_token_of_another_site_is_treated_as_no_token_at_all(api, wire, let, version):
    charger, nobody = await wire(version, site=let.ours, answers=answers(version)), unique("nobody")
    assert [(await authorize(charger, tag))["status"] for tag in (let.own, let.shared, let.anywhere)] == [
        "Accepted"
    ] * 3
    refusal = {"status": "Invalid" if version == "ocpp1.6" else "Unknown"}
    assert await authorize(charger, let.other.upper()) == await authorize(charger, nobody) == refusal

    commands = f"/chargers/{charger.id}/commands"
    for path, body, status in (
        (f"{commands}/start", lambda tag: {"id_tag": tag}, 409),
        (f"{commands}/reserve", lambda tag: {"id_tag": tag, "expires_at": iso(hours=1)}, 409),
        (f"{commands}/send-local-list", lambda tag: {"id_tags": [tag]}, 422),
        (f"/sites/{let.ours}/allocations", lambda tag: ASK | {"id_tag": tag, "departure": iso(hours=9)}, 409),
    ):
        other, unknown = [await api.post(path, json=body(tag)) for tag in (let.other, nobody)]
        assert (other.status_code, other.text) == (status, unknown.text)

    await let.tenant.command(charger.id, "send-local-list", group=let.group)
    assert listed(charger) == {let.own, let.shared, let.anywhere}
    await let.tenant.command(charger.id, "send-local-list", batch_size=10_000)
    assert TAG in listed(charger)
    assert let.other not in listed(charger)

    assert (await start(charger, let.other))[1] == refusal["status"]
    await api.ok("PUT", f"/tokens/{let.other}", OK)
    assert (await api.session(charger.id))["token_status"] == "unknown"
    assert (await api.plan(let.ours))["cars"][0]["standing"] == "refused"
    await api.ok("PUT", f"/tokens/{let.other}", OK | {"sites": [let.theirs, let.ours]})
    assert (await api.session(charger.id))["token_status"] == "accepted"


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_a_free_charger_learns_nothing_of_another_sites_token(api, wire, let, version):
    charger = await wire(version, site=let.ours, access="free", answers=answers(version))
    assert await authorize(charger, let.other) == ACCEPTED
    await let.tenant.command(charger.id, "reserve", id_tag=let.other, expires_at=iso(hours=1))
    assert let.group not in json.dumps(charger.received)
    await start(charger, let.other)
    assert (await api.session(charger.id))["priority"] == 0
    assert await let.tenant.sessions(group=let.group) == []


async def test_a_sites_key_manages_its_own_tokens(api, let):
    tenant, new = let.tenant, unique("new")
    assert (await tenant.ok("PUT", f"/tokens/{new}", OK))["sites"] == [let.ours]
    assert [each["id_tag"] for each in await tenant.items("/tokens")] == [new, let.own]
    assert [each["id_tag"] for each in await tenant.items("/tokens", group=let.group)] == [let.own]
    for sites in (None, [let.theirs], [let.ours, let.theirs], ["nowhere"]):
        for tag in (new, unique("new")):
            assert (await tenant.put(f"/tokens/{tag}", json=OK | {"sites": sites})).status_code == 403
    assert (await tenant.ok("PUT", f"/tokens/{new}", {"status": "blocked"}))["status"] == "blocked"
    await tenant.ok("DELETE", f"/tokens/{new}")
    deleted, blocked = (await tenant.items("/audit"))[:2]
    assert [(each["path"], each["status"]) for each in (deleted, blocked)] == [
        (f"/api/v1/tokens/{new}", 204),
        (f"/api/v1/tokens/{new}", 200),
    ]


async def test_a_sites_key_can_neither_read_nor_take_over_a_token_that_holds_elsewhere(api, let):
    tenant, before = let.tenant, await api.items("/tokens", group=let.group)
    missing = await tenant.get(f"/tokens/{unique('nobody')}")
    for tag in (let.other, let.shared, let.anywhere, let.other.upper()):
        for method in ("GET", "DELETE"):
            reply = await tenant.request(method, f"/tokens/{tag}")
            assert (reply.status_code, reply.text) == (404, missing.text)
        for body in (OK, OK | {"sites": [let.ours]}):
            assert (await tenant.put(f"/tokens/{tag}", json=body)).status_code == 403
        refused = await tenant.post("/tokens", content=f"id_tag,status\n{unique('new')},accepted\n{tag},blocked")
        assert (refused.status_code, refused.json()["detail"][:6]) == (403, "row 3:")
        assert await tenant.items("/tokens", q=tag) == []
    assert await api.items("/tokens", group=let.group) == before
    assert len(await tenant.items("/tokens")) == 1
    assert let.other not in (await tenant.get("/audit")).text.lower()


async def test_of_two_keys_that_add_one_tag_at_once_only_one_gets_it(api, server, let):
    async with Operator(server, await api.key("operator", sites=[let.theirs])) as neighbour:
        for tag in [unique("race") for _ in range(5)]:
            put, imported = await asyncio.gather(
                let.tenant.put(f"/tokens/{tag}", json=OK), neighbour.post("/tokens", content=f"id_tag\n{tag}")
            )
            assert sorted([put.status_code, imported.status_code]) == [200, 403]
            assert (await api.ok("GET", f"/tokens/{tag}"))["sites"] == [let.ours if put.is_success else let.theirs]


async def test_sites_that_are_left_out_stay_and_those_that_are_given_must_exist(api, let):
    assert (await api.ok("PUT", f"/tokens/{unique('new')}", OK))["sites"] is None
    assert (await api.ok("PUT", f"/tokens/{let.own}", {"status": "blocked"}))["sites"] == [let.ours]
    await api.ok("POST", "/tokens", content=f"id_tag,status\n{let.own},accepted")
    assert (await api.ok("GET", f"/tokens/{let.own}"))["sites"] == [let.ours]
    for sites in ([], ["nowhere"], let.ours):
        assert (await api.put(f"/tokens/{let.own}", json=OK | {"sites": sites})).status_code == 422
    assert (await api.ok("PUT", f"/tokens/{let.own}", OK | {"sites": None, "group": let.group}))["sites"] is None
    held = await api.items("/tokens", group=let.group, site=let.ours)
    assert {each["id_tag"] for each in held} == {let.own, let.shared, let.anywhere}


async def test_a_deleted_sites_tokens_hold_nowhere_not_even_at_a_new_site_of_its_name(api, wire, let):
    await api.ok("DELETE", f"/sites/{let.theirs}")
    charger = await wire(site=await api.site(site=let.theirs))
    assert [(await authorize(charger, tag))["status"] for tag in (let.other, let.shared)] == ["Invalid"] * 2
    before = await api.items("/tokens", group=let.group)
    assert [each["sites"] for each in before] == [None, [], [let.ours], [let.ours]]
    exported = await api.get("/tokens.csv", params={"group": let.group})
    assert (await api.ok("POST", "/tokens", content=exported.content))["updated"] == 4
    assert await api.items("/tokens", group=let.group) == before
    assert {each["id_tag"] for each in await let.tenant.items("/tokens")} == {let.own, let.shared}


async def test_a_sites_key_imports_and_exports_only_its_own(api, let):
    tenant, first, second = let.tenant, unique("a"), unique("b")
    assert (await tenant.post("/tokens", content=f"id_tag,sites\n{first},{let.theirs}")).status_code == 403
    await tenant.ok("POST", "/tokens", content=f"id_tag\n{first}")
    await tenant.ok("POST", "/tokens", content=f"id_tag,site\n{second},\n{let.own},")
    rows = csv.DictReader(io.StringIO((await tenant.get("/tokens.csv")).content.decode("utf-8-sig")))
    assert {row["id_tag"]: row["sites"] for row in rows} == dict.fromkeys((first, second, let.own), let.ours)


@pytest.mark.parametrize(
    ("cell", "sites"),
    [
        ("", None),
        ("a", ["a"]),
        ("a, b", ["a", "b"]),
        ("a;b;", ["a", "b"]),
        ("a|North yard", ["a", "North yard"]),
        ("a b", ["a", "b"]),
        ("a\nb", ["a", "b"]),
        ("Oslo, east", ["Oslo, east"]),
        ("South yard", ["South yard"]),
        (["a", "Oslo, east"], ["a", "Oslo, east"]),
    ],
)
def test_a_cell_of_sites_is_read_as_people_write_it_and_as_it_is_exported(cell, sites):
    for written in (cell, sites_cell(sites)):
        table = json.dumps([{"id_tag": "A1", "Sites": written}]).encode()
        assert read_tokens(table, TokenOptions(), {"a", "b", "North yard", "Oslo, east"}).bodies["A1"].sites == sites


async def test_the_sites_own_page_takes_no_token_of_another_site(api, wire, let):
    await api.site(amps=64, site=let.ours, allocation={"drivers_may_ask": True})
    await (await wire(site=let.ours)).status("Available")
    assert (await ask_for_a_connector(api, let.ours, let.other)).status_code == 422
    assert (await ask_for_a_connector(api, let.ours, let.own)).status_code == 303


async def test_no_route_shows_a_sites_key_anything_of_another_site(api, wire, let):
    """All that is the other site's has a mark in it. No reply may have it, nor any charger be sent it."""
    mark = unique("mk")[3:]
    site, tag, moved_tag, pin = (f"{name}{mark}" for name in ("site", "tag", "old", "pin"))
    await api.site(amps=64, site=site)
    for each, kind in ((tag, "ISO14443"), (moved_tag, "ISO14443"), (pin, "KeyCode")):
        await api.ok("PUT", f"/tokens/{each}", OK | {"sites": [site], "name": mark, "group": f"g{mark}", "kind": kind})
    await api.ok("PUT", f"/tokens/{let.shared}", OK | {"sites": [let.ours, site], "name": mark})
    await api.ok("PUT", f"/sites/{site}/circuits/c{mark}", {"max_amps": 20})
    await api.ok("PUT", f"/sites/{site}/loads/l{mark}", {"worst_case_kw": 1})
    await api.key("viewer", name=f"key{mark}", sites=[site])
    theirs = await wire(site=site, charger=f"cp{mark}", answers=answers("ocpp1.6"))
    await start(theirs, tag)
    await api.command(theirs.id, "reserve", id_tag=tag, expires_at=iso(hours=1))
    ticket = await api.ok("POST", f"/sites/{site}/allocations", ASK | {"id_tag": pin, "departure": iso(hours=9)})
    await api.plan(site)

    moved = await wire(site=site, answers=answers("ocpp1.6"))
    await api.command(moved.id, "reserve", id_tag=moved_tag, expires_at=iso(hours=1))
    await stop(moved, (await start(moved, moved_tag))[0], moved_tag)
    await stop(moved, 987_654_321, moved_tag)
    await moved.close()
    await api.charger(let.ours, charger=moved.id)

    ours = [await wire(version, site=let.ours, answers=answers(version)) for version in EVERY_VERSION]
    for charger in ours:
        await start(charger, let.own)
    values = {
        "site": [let.ours, site],
        "charger": [*(each.id for each in ours), moved.id, theirs.id],
        "id": [(await api.session(each.id))["id"] for each in (ours[0], theirs)],
        "plan": [(await api.items(f"/sites/{site}/plans"))[0]["id"]],
        "allocation": [ticket["id"]],
        "id_tag": [tag, pin, let.shared],
        "group": [f"g{mark}"],
        "key": [f"key{mark}"],
        "q": [mark[:6]],
    }
    assert mark in (await walk.said(api, "GET", f"{walk.API}/chargers/{moved.id}/orphan-stops", {}))[1]
    statuses = []
    for method, template, route in await walk.routes(let.tenant):
        for path, query in walk.urls(template, route, values):
            status, text = await walk.said(
                let.tenant, method, path, query | {"timeout_seconds": 5} if "/commands/" in path else query
            )
            assert status != 500, (method, path)
            assert mark not in text, (method, path, query, text)
            statuses.append(status)
    assert statuses.count(200) > 100
    assert all(let.own in listed(charger) for charger in ours)
    assert mark not in json.dumps([charger.received for charger in ours])
    assert len(await api.items("/tokens", group=f"g{mark}")) == 3
