import json

import httpx
import pytest

from tests.harness import KEY, PASSWORD, iso, unique

SITE = {"timezone": "Europe/Amsterdam", "capacity_kw": 33.12, "voltage": 230, "phases": 3}
CONNECTOR = {"id": 1, "max_amps": 32, "phases": 3}


def refused(response, status, *words):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    document = response.json()
    assert (document["status"], "title" in document) == (status, True)
    assert all(word in document["detail"] for word in words), document


async def test_only_the_probes_and_the_description_need_no_key(server):
    async with httpx.AsyncClient(base_url=server.url, timeout=60, trust_env=False) as stranger:
        assert (await stranger.get("/healthz")).is_success
        assert (await stranger.get("/readyz")).json() == {"database": True, "broker": True, "worker": True}
        paths = (await stranger.get("/openapi.json")).json()["paths"]
        routes = [(method, path) for path, methods in paths.items() for method in methods if path.startswith("/api")]
        assert len(routes) > 40
        for number, (method, path) in enumerate(routes):
            # One address would be throttled.
            for headers in ({}, {"Authorization": f"Bearer {KEY}x", "X-Forwarded-For": f"198.51.100.{number}"}):
                response = await stranger.request(
                    method, path.replace("{", "").replace("}", ""), content="{", headers=headers
                )
                refused(response, 401)


async def test_each_resource_is_put_read_listed_and_deleted(api):
    site, charger, tag = unique("site"), unique("cp"), unique("tag")
    window = {"start": iso(hours=1), "end": iso(hours=2), "max_amps": 10}
    resources = [
        ("/sites", site, SITE),
        (f"/sites/{site}/circuits", "yard", {"max_amps": 20}),
        (f"/sites/{site}/curtailments", "tonight", window),
        (f"/sites/{site}/loads", "office", {"circuit": "yard", "worst_case_kw": 3}),
        ("/chargers", charger, {"site": site, "password": PASSWORD, "connectors": [CONNECTOR]}),
        ("/tokens", tag, {"status": "blocked"}),
    ]
    for path, name, body in resources:
        stored = await api.ok("PUT", f"{path}/{name}", body)
        assert PASSWORD not in json.dumps(stored)
        assert all(stored[key] == value for key, value in body.items() if key not in ("password", "connectors"))
        assert await api.ok("PUT", f"{path}/{name}", body) == await api.ok("GET", f"{path}/{name}") == stored
        assert stored in (await api.ok("GET", path, params={"limit": 5000}))["items"]
    refused(await api.delete(f"/sites/{site}"), 409, charger)
    refused(await api.delete(f"/sites/{site}/circuits/yard"), 409, "office")
    for path, name, _ in reversed(resources):
        assert (await api.delete(f"{path}/{name}")).status_code == 204
        refused(await api.get(f"{path}/{name}"), 404, name)


async def test_a_site_with_circuits_prices_and_plans_is_deleted_whole_and_its_sessions_stay(api, wire):
    charger = await wire()
    site, transaction = charger.site, await charger.start()
    refused(await api.delete(f"/chargers/{charger.id}"), 409, "running")
    refused(await api.delete(f"/sessions/{transaction}"), 409, "running")
    await charger.stop(transaction, 1500)
    await api.ok("PUT", f"/sites/{site}/circuits/a", {"max_amps": 20})
    await api.ok("PUT", f"/sites/{site}/circuits/b", {"max_amps": 20, "parent": "a"})
    await api.ok("PUT", f"/sites/{site}/loads/office", {"circuit": "b"})
    await api.ok("PUT", f"/sites/{site}/prices", [{"start": iso(), "price_per_kwh": 0.2}])
    await api.ok("DELETE", f"/chargers/{charger.id}")
    await api.ok("DELETE", f"/sites/{site}")
    assert (await api.ok("GET", f"/sessions/{transaction}"))["energy_kwh"] == 1.5
    await api.ok("DELETE", f"/sessions/{transaction}")
    assert await api.sessions(site=site) == []


@pytest.mark.parametrize(
    ("change", "field"),
    [
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"timezone": "../../etc/passwd"}, "timezone"),
        ({"capacity_kw": -1}, "capacity_kw"),
        ({"capacity_kw": float("nan")}, "capacity_kw"),
        ({"capacity_kw": None}, "capacity_kw"),
        ({"phases": 4}, "phases"),
        ({"strategy": "cheapest"}, "strategy"),
        ({"beta": 2}, "beta"),
        ({"fallback_amps": 3}, "fallback_amps"),
        ({"fallback_amps": 25}, "fallback_amps"),
        ({"capacty_kw": 10}, "capacty_kw"),
        ({"default_need": {"soc_percent": 20}}, "default_need"),
    ],
    ids=str,
)
async def test_a_bad_site_names_its_field_and_changes_nothing(api, change, field):
    site = unique("site")
    before = await api.ok("PUT", f"/sites/{site}", SITE)
    await api.charger(site, connectors=2)
    response = await api.put(f"/sites/{site}", content=json.dumps(SITE | {"voltage": 231} | change))
    refused(response, 422, field)
    assert response.json()["errors"][0]["field"] == field
    assert await api.ok("GET", f"/sites/{site}") == before


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"site": "nowhere"}, ["site", "nowhere"]),
        ({"password": None}, ["password"]),
        ({"circuit": "nowhere"}, ["circuit"]),
        ({"connectors": []}, ["connectors"]),
        ({"connectors": [CONNECTOR, CONNECTOR]}, ["connectors", "same id"]),
        ({"connectors": [CONNECTOR | {"max_amps": 4}]}, ["connectors[0].min_amps"]),
        ({"connectors": [CONNECTOR | {"rotation": "L1L1L2"}]}, ["connectors[0]", "rotation"]),
        ({"connectors": [CONNECTOR | {"id": number} for number in (1, 2, 3)]}, ["fallback_amps", "48 A"]),
        ({"overrides": {"watts": True}}, ["overrides.watts"]),
    ],
    ids=str,
)
async def test_a_bad_charger_names_its_field_and_is_not_stored(api, change, words):
    site, charger = await api.site(40, fallback_amps=16), unique("cp")
    body = {"site": site, "password": PASSWORD, "connectors": [CONNECTOR]}
    refused(await api.put(f"/chargers/{charger}", json=body | change), 422, *words)
    refused(await api.get(f"/chargers/{charger}"), 404)


async def test_wiring_that_cannot_be_is_refused(api):
    site = await api.site()
    await api.charger(site)
    refused(await api.put(f"/sites/{site}", json=SITE | {"phases": 1}), 409, "phases")
    await api.ok("PUT", f"/sites/{site}/circuits/a", {"max_amps": 20})
    await api.ok("PUT", f"/sites/{site}/circuits/b", {"max_amps": 20, "parent": "a"})
    refused(await api.put(f"/sites/{site}/circuits/a", json={"max_amps": 20, "parent": "b"}), 422, "parent", "loop")
    await api.ok("PUT", f"/sites/{site}/loads/office", {})
    refused(await api.put(f"/sites/{site}/loads/office/reading", json={"power_kw": 1}), 409, "worst_case_kw")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({}, ["energy_kwh"]),
        ({"energy_kwh": -1}, ["energy_kwh"]),
        ({"departure": "2030-01-05T17:00:00"}, ["departure", "timezone"]),
        ({"departure": "2020-01-05T17:00:00Z"}, ["departure", "past"]),
        ({"energy_kwh": 5, "soc_percent": 10, "battery_kwh": 50}, ["either"]),
        ({"battery_kwh": 50}, ["soc_percent"]),
    ],
    ids=str,
)
async def test_a_bad_need_changes_nothing(api, wire, body, words):
    charger = await wire()
    path = f"/sessions/{await charger.start()}/need"
    need = await api.ok("PUT", path, {"energy_kwh": 20, "departure": "2030-01-05T18:00:00+01:00"})
    assert need["departure"] == "2030-01-05T17:00:00Z"
    refused(await api.put(path, json=body), 422, *words)
    assert await api.ok("GET", path) == need
    assert (await api.plan(charger.site))["shortfall_kwh"] == 0


async def test_a_body_is_read_as_json_however_it_was_saved_and_labelled(api):
    for encoding in ("utf-8-sig", "utf-16"):
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        assert await api.ok(
            "PUT", f"/sites/{unique('site')}", content=json.dumps(SITE).encode(encoding), headers=headers
        )
    refused(await api.put("/sites/a", content='{\n"phases": 3,\n}'), 422, "line 3", "comma")
    refused(await api.put("/sites/a", content=b" " * (2**20 + 1)), 413, "1 MiB")
    refused(await api.put("/sites/a"), 422, "body")
    refused(await api.get("/nothing"), 404)


async def test_names_stay_text_and_what_cannot_be_stored_is_refused(api):
    name = f"{unique('é')}'; DROP TABLE sites; <b>"
    assert (await api.ok("PUT", f"/sites/{name}", SITE))["id"] == name
    assert (await api.ok("GET", f"/sites/{name}/status"))["site"] == name
    refused(await api.get("/sites/a%00b"), 422, "site")
    refused(await api.get("/sessions?site=a%00b"), 422, "site")
    refused(await api.get(f"/sessions/{2**70}"), 422, "id")


async def test_pages_cover_every_row_once(api, wire):
    charger, started = await wire(), []
    for number in range(5):
        started.append(await charger.start(meter=number))
    seen, cursor = [], None
    for expected in (2, 2, 1):
        wanted = {"site": charger.site, "limit": 2} | ({"cursor": cursor} if cursor else {})
        page = await api.ok("GET", "/sessions", params=wanted)
        assert len(page["items"]) == expected
        seen, cursor = seen + [each["id"] for each in page["items"]], page["next"]
    assert (seen, cursor) == (started[::-1], None)
    refused(await api.get("/sessions?cursor=xyz"), 422, "cursor")
