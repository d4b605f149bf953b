import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.harness import unavailable

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1280, "height": 900}

expect.set_options(timeout=30_000)


@pytest.fixture
async def browse(server):
    """Opens pages, each in a browser of its own, and fails on any script error or breach of the content policy."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if found is None:
        unavailable("Chromium on the PATH")
    faults = []

    async def open_page(path="/", *, phone=False, key=None, locale="en-GB", **more):
        # The browser's zone is neither UTC nor any test site's.
        context = await browser.new_context(
            viewport=PHONE if phone else DESKTOP, timezone_id="America/Lima", locale=locale, **more
        )
        context.set_default_navigation_timeout(120_000)
        page = await context.new_page()
        page.on("pageerror", faults.append)
        page.on("console", lambda said: "Content Security Policy" in said.text and faults.append(said.text))
        page.on("request", lambda sent: sent.url.startswith((server.url, "data:")) or faults.append(sent.url))
        await page.goto(server.url + path)
        if key:
            await page.get_by_label("API key").fill(key)
            await page.keyboard.press("Enter")
            await expect(page.get_by_role("button", name="Sign out")).to_be_visible()
        return page

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=found)
        yield open_page
        await browser.close()
    assert faults == []
