import re

import pytest
from playwright.async_api import expect

from tests.console.test_browser import enter, go
from tests.harness import KEY, ROOT

STATIC = ROOT / "app/console/static"
LIGHT, DARK = "rgb(243, 245, 244)", "rgb(16, 22, 20)"

EVERYWHERE = {"7,5": 7.5, "7.5": 7.5, "0.125": 0.125, "0,125": 0.125, "-3": -3, "1 500": 1500}
NOWHERE = ["80%", "1,2,3", "1e3", "7,5.0", "1 5", "-", "0x10"]
TYPED = {
    "en-US": {"1,500": 1500, "1.500": 1.5, "12,345.6": 12345.6, "1.234,5": None},
    "de-DE": {"1,500": 1.5, "1.500": 1500, "12.345,6": 12345.6, "1,234.5": None},
    "fr-FR": {"1,500": 1.5, "1.500": 1.5, "12\u202f345,6": 12345.6},
}
WRITTEN = {
    "en-US": ["1,234.5 kW", "Mar 4, 2031", "3:05 PM", "Until 2:00 PM, at 0.25."],
    "de-DE": ["1.234,5 kW", "4. März 2031", "15:05", "Until 14:00, at 0,25."],
    "fr-FR": ["1 234,5 kW", "4 mars 2031", "15:05", "Until 14:00, at 0,25."],
}


async def test_numbers_and_times_are_read_and_written_as_the_browser_does(browse):
    for locale, typed in TYPED.items():
        page, cases = await browse(locale=locale), EVERYWHERE | dict.fromkeys(NOWHERE) | typed
        read, written, exact = await page.evaluate(
            """async texts => {
                const [l, f] = await Promise.all([import("/static/locale.js"), import("/static/format.js")]);
                const at = "2031-03-04T06:05:00Z";
                f.useZone("Asia/Tokyo");
                return [
                    texts.map(l.readNumber).map(each => Number.isNaN(each) ? null : each),
                    [f.kw(1234.5), f.day(at), f.clock(at), l.inLocale("Until 14:00, at 0.25.")],
                    [f.toLocal(at), ...[1.125, 1500, 1e-7].map(each => l.readNumber(l.asTyped(each)))],
                ];
            }""",
            list(cases),
        )
        assert dict(zip(cases, read, strict=True)) == cases, locale
        assert [" ".join(each.split()) for each in written] == WRITTEN[locale]
        assert exact == ["2031-03-04T15:05", 1.125, 1500, 1e-7]


async def test_a_german_browser_types_with_a_comma_and_can_choose_its_theme(api, wire, browse):
    charger = await wire(site=await api.site(amps=32, driver_access="first-scan"))
    await charger.begin()
    page = await browse(f"/#/sites/{charger.site}/settings", key=KEY, locale="de-DE", color_scheme="dark")
    await expect(page.get_by_label("Capacity (kW)")).to_have_value("22,08")
    await enter(page, "Save", capacity_kw="1.250,5")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    assert (await api.ok("GET", f"/sites/{charger.site}"))["capacity_kw"] == 1250.5
    await go(page, "Overview")
    await expect(page.get_by_text("of 1.250,5 kW capacity")).to_be_visible()

    root = page.locator("html")
    await expect(root).to_have_css("background-color", DARK)
    await page.get_by_label("Theme").select_option("light")
    await expect(root).to_have_css("background-color", LIGHT)
    (code,) = await api.items(f"/sites/{charger.site}/driver-codes")
    await page.goto(code["url"])
    await expect(root).to_have_css("background-color", LIGHT)
    await page.get_by_role("button", name="This is my car").click()
    await expect(page.locator("#going")).to_contain_text("0,0 of 20 kWh")
    await page.get_by_label("Theme").select_option("system")
    await expect(root).to_have_css("background-color", DARK)
    await page.emulate_media(media="print")
    await expect(root).to_have_css("color", "rgb(23, 33, 31)")


def colours(sheet):
    return dict(re.findall(r"--([\w-]+): #(\w+);", (STATIC / sheet).read_text()))


def test_every_colour_has_a_dark_value():
    assert colours("console.css").keys() == colours("dark.css").keys()


def luminance(colour):
    """As WCAG 2 defines it."""
    parts = bytes.fromhex(colour if len(colour) == 6 else "".join(digit * 2 for digit in colour))
    linear = [part / 255 / 12.92 if part <= 10 else ((part / 255 + 0.055) / 1.055) ** 2.4 for part in parts]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


@pytest.mark.parametrize("sheet", ["console.css", "dark.css"])
def test_text_has_the_contrast_that_wcag_asks_for(sheet):
    named, grounds = colours(sheet), ["page", "card", "good-wash", "warn-wash", "bad-wash", "info-wash"]
    for pair in [("on-main", "main"), *((text, ground) for text in ("ink", "quiet", "main") for ground in grounds)]:
        darker, lighter = sorted(luminance(named[name]) + 0.05 for name in pair)
        assert lighter / darker >= 4.5, pair
