"""Signing in through the oidc-provider package, which shares no code with Authlib."""

from pathlib import Path

import httpx
import pytest
from playwright.async_api import expect
from pydantic import ValidationError

from app.core.settings import Settings
from app.records.access.openid import Provider, ProviderError
from tests.harness import Process, Server, free_port, unique
from tests.npm import node_with

HERE = Path(__file__).parent
SECRET = "a-secret-for-tests"


@pytest.fixture(scope="module")
def node():
    return node_with("oidc-provider", HERE)


@pytest.fixture(scope="module")
def server(node, tmp_path_factory):
    """The provider is on localhost and the server on 127.0.0.1, which a browser takes for two sites."""
    folder, port = tmp_path_factory.mktemp("openid"), free_port()
    issuer = f"http://localhost:{port}"
    running = Server(
        folder, oidc_issuer=issuer, oidc_client_id="chargeloom", oidc_client_secret=SECRET, oidc_name="Staff"
    )
    running.issuer, callback = issuer, f"{running.url}/console/openid/callback"
    provider = Process([node, HERE / "provider.js", port, callback, SECRET], folder / "provider.log")
    try:
        provider.wait_for("listening")
        yield running.ready()
    finally:
        provider.stop()
        running.stop()


@pytest.fixture
async def person(api):
    name = unique("person")
    return await api.ok("PUT", f"/people/{name}", {"role": "operator", "email": f"{name}@example.com"})


class Browser(httpx.AsyncClient):
    def __init__(self, server):
        super().__init__(base_url=server.url, timeout=60, trust_env=False)

    async def next_after(self, url, **query):
        response = await self.get(url, params=query or None)
        assert response.is_redirect, response.text
        return response.next_request.url

    async def way_back(self, account, **changed):
        """Where the provider sends it, once it has been told who this is."""
        asking = (await self.next_after("/console/openid")).copy_merge_params(changed)
        return await self.next_after(await self.next_after(await self.next_after(asking), account=account))

    async def ends_as(self, way_back):
        """Who is signed in afterwards, or else why nobody is."""
        landed, session = await self.next_after(way_back), (await self.get("/console/session")).json()
        return session["name"] if session else landed.fragment


async def outcome(server, account, **changed):
    async with Browser(server) as browser:
        return await browser.ends_as(await browser.way_back(account, **changed))


async def test_a_listed_person_signs_in_in_a_browser_and_a_stranger_is_told_why_not(api, server, browse, person):
    async def come_as(account):
        page = await browse(elsewhere=server.issuer)
        await page.get_by_role("link", name="Continue with Staff").click()
        await page.get_by_label("Account").fill(account)
        await page.keyboard.press("Enter")
        return page

    await expect((await come_as("stranger stranger@example.com")).get_by_role("alert")).to_contain_text("not listed")
    page = await come_as(f"{unique('sub')} {person['email'].upper()}")
    await expect(page.get_by_text(f"{person['id']} (operator)")).to_be_visible()
    (entry,) = await api.items("/audit", key=person["id"])
    assert (entry["is_person"], entry["outcome"]) == (True, "signed in through OpenID Connect")
    assert SECRET not in server.output


async def test_an_address_counts_only_if_confirmed_and_only_for_the_first_account_that_has_it(api, server, person):
    first, second, email = unique("sub"), unique("sub"), person["email"]
    assert await outcome(server, f"{second} {email} unconfirmed") == "refused=unverified"
    assert await outcome(server, f"{first} {email}") == person["id"]
    assert await outcome(server, f"{second} {email}") == "refused=unlisted"
    assert await outcome(server, f"{first} renamed@example.com") == person["id"]
    await api.ok("DELETE", f"/people/{person['id']}")
    assert await outcome(server, f"{first} {email}") == "refused=unlisted"


async def test_state_nonce_and_pkce_each_tie_the_answer_to_the_browser_that_asked(api, server, person):
    account = f"{unique('sub')} {person['email']}"
    assert await outcome(server, account, state="another") == "refused=expired"
    assert await outcome(server, account, nonce="another") == "refused=provider"
    assert "nonce" in server.output
    assert await outcome(server, account, code_challenge="a" * 43) == "refused=provider"
    assert "invalid_grant" in server.output
    assert await outcome(server, "") == "refused=declined"
    async with Browser(server) as own, Browser(server) as other:
        way_back = await own.way_back(account)
        assert await other.ends_as(way_back) == "refused=expired"
        assert await own.ends_as(way_back) == person["id"]


async def test_a_provider_that_goes_by_another_name_is_not_used(server):
    settings = Settings(oidc_issuer=server.issuer.replace("localhost", "127.0.0.1"), oidc_client_id="chargeloom")
    with pytest.raises(ProviderError, match="it calls itself"):
        await Provider(settings).address_to_ask("seed", server.url)


@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"oidc_issuer": "http://id.example.com", "oidc_client_id": "chargeloom"}, "must be an https URL"),
        ({"oidc_issuer": "https://id.example.com"}, "need each other"),
    ],
)
def test_settings_that_cannot_be_safe_or_whole_are_refused(settings, why):
    with pytest.raises(ValidationError, match=why):
        Settings(**settings)
