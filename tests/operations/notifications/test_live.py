"""From a charger's report to a person's mailbox."""

import httpx
import pytest

from tests.console.test_driver_page import Phone
from tests.harness import eventually, unique
from tests.smtp_receiver import receiving_mail

SECRET = "a-secret-of-the-url"


@pytest.fixture
async def path(api):
    yield (path := f"/notifications/{unique('desk')}")
    await api.delete(path)


async def test_only_the_wanted_kinds_and_sites_are_mailed(api, wire, path):
    ours, theirs = await wire(site=await api.site(timezone="Asia/Tokyo")), await wire()
    with receiving_mail() as mailbox:
        body = {"url": mailbox.url(), "sites": [ours.site], "kinds": ["alert.offline"], "gather_seconds": 0}
        await api.ok("PUT", path, body)
        await ours.begin()
        await theirs.close()
        await eventually(lambda: api.items("/events", site=theirs.site, kind="alert.offline"))
        await ours.close()
        (text,) = await eventually(mailbox.texts, 90)
    assert text.startswith(f"Charger {ours.id} is offline. ({ours.site}, ")
    assert text.endswith(" JST)")


async def test_a_test_says_how_it_went_and_the_url_shows_nowhere(api, server, path):
    async def outcome():
        sent = await api.ok("POST", f"{path}/test")

        async def finished():
            latest = (await api.items(f"{path}/deliveries"))[0]
            return latest["id"] == sent["id"] and latest["status"] != "pending" and latest

        latest = await eventually(finished, 90)
        return latest["status"], latest["last_error"]

    with receiving_mail() as mailbox:
        assert (await api.put(path, json={})).json()["detail"] == "url: a new notification needs one"
        refused = await api.put(path, json={"url": f"mmost://127.0.0.1:{mailbox.port}/{SECRET}?redirect=yes"})
        assert refused.status_code == 422
        made = await api.ok("PUT", path, {"url": f"{mailbox.url()}&pass={SECRET}"})
        assert (made["service"], made["destination"]) == ("mail", "manager@example.com")
        await api.ok("PUT", path, {"enabled": False})
        assert await outcome() == ("delivered", None)
        mailbox.refusals["manager@example.com"] = "550 No such user"
        assert await outcome() == ("failed", "manager@example.com: the mail server answered 550")
    assert [mail["Subject"] for mail in mailbox.mails] == ["This is a test from Chargeloom."]
    shown = [(await api.get(each)).text for each in ("/notifications", path, f"{path}/deliveries", "/audit")]
    assert SECRET not in "".join([*shown, refused.text, server.output])


async def test_a_driver_who_has_opened_the_session_is_mailed_that_it_will_be_short(api, server, wire, path):
    charger, address = await wire(site=await api.site(driver_access="first-scan")), f"{unique('driver')}@example.com"
    await charger.begin()
    await api.need(charger.id, 100, hours=1)
    (code,) = await api.items(f"/sites/{charger.site}/driver-codes")
    options = {"trust_env": False, "timeout": 60}
    async with httpx.AsyncClient(**options) as own, httpx.AsyncClient(**options) as other:
        driver, stranger = Phone(own, code["url"]), Phone(other, code["url"])
        await driver.do("claim")
        assert "Mail me" not in await driver.page()
        with receiving_mail() as mailbox:
            body = {"url": mailbox.url(), "sites": [charger.site], "kinds": ["charger.fault"], "for_drivers": True}
            await api.ok("PUT", path, body)
            assert "not a session that you have opened" in (await stranger.do("mail", email=address)).text
            assert "Mail me" in await driver.page()
            await driver.do("mail", email=address)
            assert (address in await driver.page(), address in await stranger.page()) == (True, False)
            (mail,) = await eventually(lambda: mailbox.mails, 90)
        await driver.do("no-mail")
        assert address not in await driver.page()
    assert (mail["To"], mail["Subject"].startswith(f"Your car at {charger.id} will be ")) == (address, True)
    assert address not in (await api.get(f"{path}/deliveries")).text + (await api.get("/audit")).text + server.output
