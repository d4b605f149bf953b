import httpx

from tests.harness import KEY, unique

OURS = {"X-CSRF-Token": "none"}


async def test_a_cookie_reads_but_changes_nothing_without_its_token_and_dies_with_its_key(api, server):
    made, token = (
        await api.ok("POST", "/keys", {"name": unique("desk"), "role": "operator"}),
        f"/api/v1/tokens/{unique('t')}",
    )
    async with httpx.AsyncClient(base_url=server.url, timeout=60, trust_env=False) as browser:
        assert (await browser.post("/console/session", json={"key": made["key"]})).status_code == 403
        cookie = (await browser.post("/console/session", json={"key": made["key"]}, headers=OURS)).headers["set-cookie"]
        assert {"HttpOnly", "SameSite=strict"} <= set(cookie.split("; "))
        assert made["key"] not in cookie
        assert (await browser.get("/api/v1/sites")).is_success
        for headers in ({}, OURS):
            assert (await browser.put(token, json={"status": "accepted"}, headers=headers)).status_code == 403
        csrf = {"X-CSRF-Token": (await browser.get("/console/session")).json()["csrf"]}
        assert (await browser.put(token, json={"status": "accepted"}, headers=csrf)).is_success
        assert (await browser.post("/api/v1/keys", json={}, headers=csrf)).status_code == 403
        await api.ok("DELETE", f"/keys/{made['id']}")
        assert (await browser.get("/api/v1/sites")).status_code == 401

        await browser.post("/console/session", json={"key": KEY}, headers=OURS)
        stolen = {"Cookie": f"chargeloom={browser.cookies['chargeloom']}"}
        assert (await browser.get("/api/v1/keys", headers=stolen)).is_success
        await browser.delete("/console/session", headers=OURS)
        assert (await browser.get("/api/v1/keys", headers=stolen)).status_code == 401

        over_tls = await browser.post(
            "/console/session", json={"key": KEY}, headers=OURS | {"X-Forwarded-Proto": "https"}
        )
        assert "Secure" in over_tls.headers["set-cookie"]
        for path in ("/", "/docs", "/d/nothing"):
            policy = (await browser.get(path)).headers["content-security-policy"]
            assert {"script-src 'self'", "frame-ancestors 'none'"} <= set(policy.split("; "))
