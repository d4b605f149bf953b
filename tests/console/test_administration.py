"""People, keys, webhooks and notifications, in a browser."""

import json

from aiosmtpd.smtp import AuthResult
from playwright.async_api import expect

from tests.harness import KEY, Operator, unique
from tests.smtp_receiver import SENDER, receiving_mail
from tests.webhook_receiver import receiving


async def fill(page, **by_label):
    for label, text in by_label.items():
        await page.get_by_label(label.replace("_", " ")).first.fill(text)


async def press(page, name):
    await page.get_by_role("button", name=name, exact=True).click()


async def unfold(page, title):
    await page.locator("details", has_text=title).evaluate("fold => fold.open = true")


async def test_an_admin_adds_a_person_who_signs_in_changes_their_password_and_is_erased(api, browse):
    site, name = await api.site(), unique("person")
    admin = await browse("/#/admin/people", key=KEY)
    admin.on("dialog", lambda question: question.accept())
    await unfold(admin, "Add a person")
    await admin.locator("input[name=id]").fill(name)
    await fill(admin, Full_name="<b>Person 1</b>", Password="the first password")
    await admin.get_by_label("Role").select_option(label="Operator: runs a site from day to day")
    await admin.get_by_label("Every site").uncheck()
    await admin.get_by_label(site).check()
    await press(admin, "Add the person")
    await expect(admin.get_by_role("row", name=name)).to_contain_text(f"<b>Person 1</b>Operator{site}Password")

    own = await browse("/#/admin/password", person=(name, "the first password"))
    await expect(own.get_by_role("link", name="People")).to_have_count(0)
    await fill(own, Current_password="the first password", New_password="the second password", Repeat_it="mistyped")
    await press(own, "Change the password")
    await expect(own.get_by_role("alert")).to_contain_text("differ")
    await fill(own, Repeat_it="the second password")
    await press(own, "Change the password")
    await own.get_by_role("link", name="Sign in again").click()
    await fill(own, User_name=name, Password="the first password")
    await press(own, "Sign in")
    await expect(own.get_by_role("alert")).to_contain_text("name or the password is wrong")
    await fill(own, Password="the second password")
    await press(own, "Sign in")
    await expect(own.get_by_text(f"{name} (operator)")).to_be_visible()

    await admin.get_by_role("link", name=name).click()
    async with admin.expect_download() as started:
        await admin.get_by_role("link", name="Export their data").click()
    exported = json.loads((await (await started.value).path()).read_text())
    assert [each["path"] for each in exported["actions"]] == [
        "/console/session",
        "/api/v1/me/password",
        "/console/session",
    ]
    await press(admin, "Remove")
    await expect(admin.get_by_text("They cannot sign in")).to_be_visible()
    await press(admin, "Erase")
    await expect(admin.get_by_role("heading", name="People")).to_be_visible()
    assert (await api.get(f"/people/{name}")).status_code == 404


async def test_a_key_is_shown_once_and_its_revocation_names_the_person(api, server, browse, person):
    name, admin = unique("program"), await person("admin")
    page = await browse("/#/admin/keys", person=admin)
    page.on("dialog", lambda question: question.accept())
    await unfold(page, "Make a key")
    await fill(page, Name=name)
    await press(page, "Make the key")
    async with Operator(server, await page.get_by_role("status").locator("code").inner_text(), "192.0.2.50") as program:
        assert (await program.ok("GET", "/me"))["role"] == "viewer"
        await press(page.get_by_role("row", name=name), "Revoke")
        await expect(page.get_by_role("row", name=name)).to_contain_text("Revoked")
        assert (await program.get("/me")).status_code == 401
    await page.get_by_role("link", name="Audit log").click()
    await expect(page.get_by_role("row", name=admin[0]).filter(has_text="DELETE /keys/")).to_contain_text("Done")


async def test_a_webhook_and_a_mail_are_set_up_and_tested(api, browse, person):
    site, name = await api.site(), unique("desk")
    page = await browse("/#/admin/webhooks", person=await person("admin"))
    page.on("dialog", lambda question: question.accept())

    async def choose_the_site_and(button):
        await page.get_by_label("Every site").uncheck()
        await page.get_by_label(site).check()
        await press(page, button)

    with receiving() as receiver:
        await unfold(page, "Add a webhook")
        await fill(page, Name=name, URL=f"http://127.0.0.1:{receiver.server_port}/")
        await choose_the_site_and("Add the webhook")
        await expect(page.get_by_role("status")).to_contain_text("whsec_")
        await page.get_by_role("link", name=name).click()
        await press(page, "Send a test")
        await expect(page.get_by_role("cell", name="Delivered")).to_be_visible()
        assert json.loads(receiver.deliveries.get(timeout=40)[1])["kind"] == "webhook.test"
        await press(page, "Delete")
        await expect(page.get_by_role("heading", name="Webhooks")).to_be_visible()

    password, logins = "p@ss/w:rd &+%41?#", []

    def authenticate(server, session, envelope, mechanism, given):
        logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=True)

    with receiving_mail(authenticator=authenticate, auth_require_tls=False) as mailbox:
        await page.get_by_role("link", name="Notifications").click()
        await unfold(page, "Add a notification")
        await fill(page, Name=name, Send_to="a+van@example.com, b@example.com", Send_from=SENDER)
        await fill(page, Mail_server=f"127.0.0.1:{mailbox.port}", User_at=SENDER, Password_at=password)
        await page.get_by_label("Encryption").select_option(label="None (port 25)")
        await choose_the_site_and("Add the notification")
        await press(page, "Send a test")
        await expect(page.get_by_role("cell", name="Delivered")).to_be_visible(timeout=90_000)
    assert sorted(mail["To"] for mail in mailbox.mails) == ["a+van@example.com", "b@example.com"]
    assert set(logins) == {(SENDER, password)}

    await page.get_by_label("Every alert and fault").uncheck()
    await page.get_by_label("A charger is offline").check()
    await press(page, "Save")
    await expect(page.get_by_text("Saved.")).to_be_visible()
    saved = await api.ok("GET", f"/notifications/{name}")
    assert (saved["kinds"], saved["sites"], saved["service"]) == (["alert.offline"], [site], "mail")
    await api.ok("DELETE", f"/notifications/{name}")
