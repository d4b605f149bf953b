import asyncio
import re
import time

import httpx

from app.records.access.throttle import Throttle, network_of
from tests.harness import KEY, PASSWORD, Operator, eventually, iso, unique

OPEN = {"/healthz", "/readyz"}
ROLES = ["viewer", "operator", "admin"]
# What a viewer may not read, and all that an operator may change. Everything else is an admin's.
ADMINS_READING = r"/(keys|audit|webhooks|notifications|people|unknown-chargers)"
OPERATORS_READING = r"/(driver-codes|behaviour)|/drivers/.*/export"
OPERATORS_WORK = (
    r"/tokens|/(need|setpoint|solar|charge-now|preview|release|trust|limit|tariff|prices|reading|forecast)$"
    r"|/(energy|commission|priority|roster)$|/vehicles/"
    r"|/drivers/{driver}$|/(driver-tariff|give)$"
    r"|/(replays|curtailments|allocations|front/choice)"
    r"|/commands/(start|stop|reset|unlock|availability|trigger|clear-cache|get-configuration|composite-schedule"
    r"|local-list-version|send-local-list|reserve|cancel-reservation)$"
)
# The routes that a key to another site may use. To it, a token that is not its own does not exist.
OUTSIDERS_GET = {
    ("get", "/api/v1/sites"): 200,
    ("put", "/api/v1/me/password"): 422,
    ("put", "/api/v1/vehicles/{vehicle}"): 422,
    ("get", "/api/v1/vehicles/{vehicle}"): 404,
    ("delete", "/api/v1/vehicles/{vehicle}"): 404,
    ("put", "/api/v1/drivers/{driver}"): 422,
    ("get", "/api/v1/drivers/{driver}"): 404,
    ("delete", "/api/v1/drivers/{driver}"): 404,
    ("get", "/api/v1/drivers/{driver}/export"): 404,
    ("post", "/api/v1/drivers/{driver}/erase"): 404,
    ("post", "/api/v1/tokens"): 422,
    ("put", "/api/v1/tokens/{id_tag}"): 422,
    ("get", "/api/v1/tokens/{id_tag}"): 404,
    ("delete", "/api/v1/tokens/{id_tag}"): 404,
}


def least_role(method, path):
    if path == "/api/v1/me/password":
        return "viewer"
    if method == "get":
        return (
            "admin"
            if re.search(ADMINS_READING, path)
            else "operator"
            if re.search(OPERATORS_READING, path)
            else "viewer"
        )
    return "operator" if re.search(OPERATORS_WORK, path) else "admin"


async def test_every_route_refuses_no_key_a_lesser_role_and_another_sites_key(api, wire, server):
    charger, elsewhere = await wire(), await api.site()
    await charger.begin()
    named = {"site": charger.site, "charger": charger.id, "id": (await api.session(charger.id))["id"]}
    keys = {role: await api.key(role) for role in ROLES} | {"outsider": await api.key("admin", sites=[elsewhere])}
    moving = {"site": elsewhere, "password": PASSWORD, "connectors": [{"id": 1, "max_amps": 16, "phases": 3}]}

    async with httpx.AsyncClient(base_url=server.url, timeout=60, trust_env=False) as client:
        document, walked = (await client.get("/openapi.json")).json(), 0
        routes = [
            (method, path) for path, methods in document["paths"].items() for method in methods if path not in OPEN
        ]
        for method, template in routes:
            path, role = (
                re.sub(r"\{(\w+)\}", lambda part: str(named.get(part[1], 1)), template),
                least_role(method, template),
            )
            assert document["paths"][template][method]["x-role"] == role, (method, path)

            async def send(who, method=method, path=path, **more):
                headers = {"Authorization": f"Bearer {keys[who]}"} if who else {}
                return await client.request(method, path, headers=headers, json=moving, **more)

            assert (await send(None)).status_code == 401, (method, path)
            for lesser in ROLES[: ROLES.index(role)]:
                assert (await send(lesser)).status_code == 403, (method, path, lesser)
            if path != "/api/v1/me":
                params = {"site": charger.site} if path != "/api/v1/sites" else {}
                response = await send("outsider", params=params)
                assert response.status_code == OUTSIDERS_GET.get((method, template), 403), (method, path)
            if method == "get" and "{" not in template and not path.endswith("stream"):
                assert not re.search(f"{charger.site}|{charger.id}", (await send("outsider")).text), path
                needed = {"site": charger.site} if "/statements" in path else {}
                assert (await send(role, params=needed)).status_code == 200, path
            walked += 1
    assert walked > 90
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["site"] == charger.site


async def test_a_key_to_one_site_runs_that_site_until_it_is_revoked(api, wire, server):
    charger, elsewhere = await wire(answers={"ClearCache": {"status": "Accepted"}}), await api.site()
    made = await api.ok("POST", "/keys", {"name": unique("depot"), "role": "admin", "sites": [charger.site]})
    async with Operator(server, made["key"], address="192.0.2.10") as local:
        assert [site["id"] for site in await local.items("/sites")] == [charger.site]
        assert (await local.command(charger.id, "clear-cache"))["accepted"]
        second = await local.charger(charger.site)
        assert {each["id"] for each in await local.items("/chargers")} == {charger.id, second}
        moved = {"site": elsewhere, "connectors": [{"id": 1, "max_amps": 16, "phases": 3}]}
        assert (await local.put(f"/chargers/{second}", json=moved)).status_code == 403
        await api.ok("DELETE", f"/keys/{made['id']}")
        assert (await local.get("/sites")).status_code == 401
    assert made["key"] not in (await api.get("/keys")).text + (await api.get("/audit")).text

    refused, registered, commanded = await api.items("/audit", key=made["name"])
    assert (refused["status"], refused["address"]) == (403, "192.0.2.10")
    assert (registered["method"], registered["site"], registered["status"]) == ("PUT", charger.site, 200)
    assert '"password":"[redacted]"' in registered["body"]
    assert (commanded["site"], commanded["charger"], commanded["outcome"]) == (charger.site, charger.id, "Accepted")


async def test_a_key_expires(api, server):
    async with Operator(server, await api.key("viewer", expires_at=iso(time.time() + 3)), "192.0.2.11") as viewer:

        async def is_refused():
            return (await viewer.get("/me")).status_code == 401

        await eventually(is_refused)


async def test_guessing_is_throttled_by_address_and_spares_keys_already_in_use_there(api, server):
    async def status(key, address="192.0.2.20"):
        async with Operator(server, key, address) as client:
            return (await client.get("/me")).status_code

    fresh = await api.key("viewer")
    assert await status(KEY) == 200
    statuses = await asyncio.gather(*(status(f"guess {number}") for number in range(14)))
    assert sorted(statuses) == [401] * 10 + [429] * 4
    assert [await status(fresh), await status(KEY), await status(fresh, "192.0.2.21")] == [429, 200, 200]


def test_the_throttle_lets_go_after_a_minute_and_takes_repeats_for_no_guesses():
    now = [0]
    throttle = Throttle(now=lambda: now[0])
    waits = [throttle.attempt("a", b"old") or throttle.failed("a", b"old") for _ in range(30)]
    assert waits == [0] * 10 + [60] * 20
    assert [throttle.attempt("a", bytes([guess])) for guess in range(10)] == [0] * 9 + [60]
    now[0] = 60
    assert throttle.attempt("a", b"new") == 0
    assert network_of("2001:db8::1") == network_of("2001:db8::2:2") != network_of("2001:db8:0:1::1")
