"""How quickly the console shows a site of 200 connectors, each with a car. Needs Chromium on the PATH.

python -m benchmarks.console [--screenshots FOLDER]
"""

import argparse
import asyncio
import random
import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

from playwright.async_api import async_playwright

from app.cli.demo import TARIFF
from simulator.station import Car, Outlet
from tests.fleet import Fleet
from tests.harness import KEY, TAG, Operator, Server, eventually

CHARGERS, CONNECTORS = 50, 4


async def crowd(api, fleet):
    site, chance = await api.site(amps=900, site="depot"), random.Random(1)
    await api.ok("PUT", f"/sites/{site}/tariff", TARIFF)
    for number in range(CHARGERS):
        outlets = [Outlet(each + 1) for each in range(CONNECTORS)]
        await fleet.add(site, outlets=outlets, charger=f"bay-{number + 1:02}", wait=False)
    await eventually(lambda: all(each.station.outlet(CONNECTORS).has_had_default for each in fleet.chargers), 120)
    for charger in fleet.chargers:
        for outlet in charger.station.outlets:
            charger.plug_in(outlet.id, Car(60), TAG)
    await eventually(lambda: all(each.is_idle for each in fleet.chargers), 120)
    for charger in fleet.chargers:
        for outlet in charger.station.outlets:
            await api.need(charger.id, round(chance.uniform(10, 45)), chance.uniform(3, 20), outlet.id)
    await api.plan(site)
    await asyncio.sleep(20)


async def look(server, screenshots):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = await browser.new_page(viewport={"width": 1280, "height": 900})
        await page.goto(server.url)
        await page.get_by_label("API key").fill(KEY)
        await page.keyboard.press("Enter")
        await page.wait_for_selector("path.car", state="attached")
        seconds = []
        for _ in range(9):
            started = time.perf_counter()
            await page.reload()
            await page.wait_for_selector("path.car", state="attached")
            seconds.append(time.perf_counter() - started)
            await asyncio.sleep(2)
        print(f"{await page.locator('.connector').count()} connectors, {await page.locator('path.car').count()} cars")
        print(f"from a reload to the drawn plan: median {median(seconds):.2f} s, slowest {max(seconds):.2f} s")
        for width in (1280, 390) if screenshots else ():
            await page.set_viewport_size({"width": width, "height": 900})
            await page.screenshot(path=screenshots / f"large-{width}.png", full_page=True)


async def run(folder, screenshots):
    server = Server(folder)
    try:
        async with Operator(server.ready()) as api:
            fleet = Fleet(api)
            await crowd(api, fleet)
            await look(server, screenshots)
            await fleet.close()
    finally:
        server.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--screenshots", type=Path)
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(run(Path(folder), parser.parse_args().screenshots))


if __name__ == "__main__":
    main()
