"""Screenshots of every page of the demo, on a desktop and a phone, in both themes. Needs Chromium on the PATH.

python -m benchmarks.screenshots [--into FOLDER] [--locale en-GB] [--only PATTERN]

The pages are found from the console's own tabs. Each gets one sheet with its four pictures side by side. It fails if a
page has a script error, cannot be shown, or is wider than its screen.
"""

import argparse
import asyncio
import re
import shutil
import sys
import tempfile
from io import BytesIO
from pathlib import Path

from PIL import Image
from playwright.async_api import async_playwright

from app.cli.demo import SITE
from tests.harness import KEY, Operator, Server, eventually, iso

SCREENS = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 390, "height": 844}}
TALLEST, GAP = 2400, 16
# Charts are drawn again in the frame after their width changes.
PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


class Camera:
    def __init__(self, page, url, folder, only):
        self.page, self.url, self.folder, self.only, self.faults = page, url, folder, only, []
        page.on("pageerror", lambda error: self.faults.append(f"{page.url}: {error}"))

    async def open(self, address):
        await self.page.set_viewport_size(SCREENS["desktop"])
        await self.page.evaluate("document.querySelector('main')?.removeAttribute('aria-busy')")
        await self.page.goto(f"{self.url}/{address}")
        await self.page.wait_for_selector("main[aria-busy=false]")

    async def links(self, selector):
        return await self.page.locator(selector).evaluate_all("links => links.map(a => a.getAttribute('href'))")

    async def shoot(self, name):
        if not re.search(self.only, name):
            return
        pictures = []
        for screen, size in SCREENS.items():
            await self.page.set_viewport_size(size)
            for theme in ("light", "dark"):
                await self.page.emulate_media(color_scheme=theme)
                await self.page.evaluate(PAINTED)
                pictures.append(Image.open(BytesIO(await self.page.screenshot(full_page=True))))
            if await self.page.evaluate("document.documentElement.scrollWidth > innerWidth"):
                self.faults.append(f"{name} is wider than a {screen}")
        if await self.page.get_by_text("This page cannot be shown").count():
            self.faults.append(f"{name} cannot be shown")
        side_by_side(pictures).save(self.folder / f"{name}.png")
        print(name, flush=True)

    async def tour(self, section, prefix):
        """Every tab of a section, and the first item of each that has any."""
        await self.open(section)
        for tab in await self.links("nav a"):
            name = f"{prefix}-{tab.rpartition('/')[2]}"
            await self.open(tab)
            await self.shoot(name)
            for item in (await self.links(f'main a[href^="{tab}/"]'))[:1]:
                await self.open(item)
                await self.shoot(f"{name}-item")


def side_by_side(pictures):
    height = min(TALLEST, max(each.height for each in pictures))
    sheet, left = Image.new("RGB", (sum(each.width + GAP for each in pictures) - GAP, height), "grey"), 0
    for picture in pictures:
        sheet.paste(picture, (left, 0))
        left += picture.width + GAP
    return sheet


async def furnish(api):
    """What the demo has none of."""

    async def has_cars():
        return len(await api.sessions(active=True)) >= 4

    await eventually(has_cars, 300)
    base, window = f"/sites/{SITE}", {"start": iso(hours=5), "end": iso(hours=7)}
    await api.ok("PUT", f"{base}/circuits/yard", {"max_amps": 63})
    await api.ok("PUT", f"{base}/curtailments/works", window | {"capacity_kw": 35})
    await api.ok("PUT", f"{base}/loads/office", {"worst_case_kw": 8})
    await api.ok("PUT", f"{base}/generators/roof", {"kind": "solar", "rated_kw": 20})
    await api.site(site="new")


async def shoot_all(camera, api):
    page = camera.page
    await page.goto(camera.url)
    await page.get_by_role("heading", name="Sign in").wait_for()
    await camera.shoot("sign-in")
    await page.request.post(f"{camera.url}/console/session", data={"key": KEY}, headers={"X-CSRF-Token": "none"})
    await page.reload()
    await page.wait_for_selector("main[aria-busy=false]")
    for name, address in {"sites": "#/sites", "new-site": "#/new-site", "start": "#/sites/new/start"}.items():
        await camera.open(address)
        await camera.shoot(name)
    await camera.tour(f"#/sites/{SITE}/", "site")
    await page.set_viewport_size(SCREENS["phone"])
    await page.get_by_role("button", name="Menu").click()
    await camera.shoot("menu")
    await camera.tour("#/admin/", "admin")

    codes = {
        (each["charger"], each["connector"]): each["url"] for each in await api.items(f"/sites/{SITE}/driver-codes")
    }
    await page.goto(codes[None, None])
    await camera.shoot("driver-arrival")
    newest = (await api.sessions(site=SITE, active=True))[0]
    await api.ok("DELETE", f"/sessions/{newest['id']}/need")
    await page.goto(codes[newest["charger"], newest["connector"]])
    await camera.shoot("driver-scan")
    await page.get_by_role("button", name="This is my car").click()
    await page.get_by_label("Counted as").select_option("percent")
    await camera.shoot("driver-session")


async def run(folder, options):
    server = Server(folder, "demo", "--no-browser")
    try:
        server.wait_for("Console:", 300)
        async with Operator(server) as api, async_playwright() as playwright:
            await furnish(api)
            browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
            camera = Camera(await browser.new_page(locale=options.locale), server.url, options.into, options.only)
            camera.page.set_default_timeout(120_000)
            await shoot_all(camera, api)
            return camera.faults
    finally:
        server.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--into", type=Path, default=Path("build/screenshots"))
    parser.add_argument("--locale", default="en-GB")
    parser.add_argument("--only", default="", help="a regular expression for the sheets' names")
    options = parser.parse_args()
    options.into.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        sys.exit("\n".join(asyncio.run(run(Path(folder), options))) or None)


if __name__ == "__main__":
    main()
