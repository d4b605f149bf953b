import shutil

import httpx
import pytest
from playwright.async_api import async_playwright, expect

from tests.harness import unavailable, unique

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1280, "height": 900}

expect.set_options(timeout=30_000)


@pytest.fixture
def person(api):
    """Adds people, as in `await browse(person=await person("operator", sites=[site]))`."""

    async def add(role="admin", **more):
        name, password = unique(role), "a few unrelated words"
        await api.ok("PUT", f"/people/{name}", {"role": role, "password": password, **more})
        return name, password

    return add


@pytest.fixture
async def browse(server):
    """Opens pages, each in a browser of its own, and fails on any script error or breach of the content policy."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        unavailable("Chromium on the PATH")
    faults = []
    # A server makes its description when first asked, which on a busy machine outlasts the wait for a page.
    httpx.get(f"{server.url}/openapi.json", timeout=300, trust_env=False).raise_for_status()

    async def open_page(path="/", *, phone=False, key=None, person=None, elsewhere=None, locale="en-GB", **more):
        """It signs in with a `key`, or as a `person`: a name and a password. It may also visit `elsewhere`."""
        allowed = (server.url, "data:", *([elsewhere] if elsewhere else []))
        # The browser's zone is neither UTC nor any test site's.
        context = await browser.new_context(
            viewport=PHONE if phone else DESKTOP, timezone_id="America/Lima", locale=locale, **more
        )
        context.set_default_navigation_timeout(120_000)
        page = await context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith(allowed) or faults.append(sent.url))
        await page.goto(server.url + path)
        if key:
            await page.get_by_label("API key").fill(key)
        if person:
            await page.get_by_label("User name").fill(person[0])
            await page.get_by_label("Password").fill(person[1])
        if key or person:
            await page.keyboard.press("Enter")
            await expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        return page

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=found)
        yield open_page
        await browser.close()
    assert faults == []
