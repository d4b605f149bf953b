"""People who sign in with a password."""

import asyncio
import hashlib
import re
from contextlib import AsyncExitStack

import httpx
import pytest
from fastapi import FastAPI

from app.api import problems
from app.console import signing_in
from app.core.clock import Clock
from app.core.settings import Settings
from app.operations.runtime import Runtime
from app.records.access import passwords, people
from app.records.access.throttle import Throttle
from app.store.db import Database
from tests.harness import Operator, connect, eventually, iso, unique

PASSWORD, ANOTHER = " a few unrelated words ", "some other words entirely"
OURS = {"X-CSRF-Token": "none"}


class Browser(Operator):
    """The REST API, by a cookie."""

    def __init__(self, server, address):
        super().__init__(server, address=address)
        del self.headers["Authorization"]

    async def sign_in(self, name, password=PASSWORD):
        session = f"{self.server.url}/console/session"
        response = await self.post(session, json={"name": name, "password": password}, headers=OURS)
        if response.is_success:
            self.headers["X-CSRF-Token"] = (await self.get(session)).json()["csrf"]
        return response

    async def is_signed_in(self):
        return (await self.get("/me")).status_code == 200


@pytest.fixture
async def browser_of(server):
    async with AsyncExitStack() as stack:

        async def make(name, address="192.0.2.40"):
            browser = await stack.enter_async_context(Browser(server, address))
            assert (await browser.sign_in(name)).status_code == 204
            return browser

        yield make


async def add(api, role="operator", **more):
    await api.ok("PUT", f"/people/{(name := unique('Person'))}", {"role": role, "password": PASSWORD, **more})
    return name


async def test_a_person_has_a_role_and_sites_and_is_named_in_the_audit_log(api, server, browser_of):
    ours, theirs = await api.site(), await api.site()
    name = await add(api, sites=[ours])
    person, tariff = await browser_of(name.upper()), {"rates": [{"price_per_kwh": 0.1}]}
    assert await person.ok("GET", "/me") == {"name": name, "role": "operator", "sites": [ours], "is_person": True}
    assert [site["id"] for site in await person.items("/sites")] == [ours]
    await person.ok("PUT", f"/sites/{ours}/tariff", tariff)
    await person.put(f"/sites/{theirs}/tariff", json=tariff)
    await person.delete(f"/sites/{ours}")
    assert [(each["is_person"], each["status"], each["outcome"]) for each in await api.items("/audit", key=name)] == [
        (True, 403, "this needs the role admin, and you have the role operator"),
        (True, 403, f"you are limited to {ours}, and this is not there"),
        (True, 200, None),
        (True, 204, "signed in with a password"),
    ]
    await api.ok("PUT", f"/people/{name}", {"role": "viewer"})
    assert (await person.put(f"/sites/{ours}/tariff", json=tariff)).status_code == 403
    assert (await person.get(f"/sites/{theirs}")).status_code == 200
    shown = [(await api.get(path)).text for path in ("/people", f"/people/{name}/export", "/audit")]
    assert not any(PASSWORD.strip() in each or "scrypt" in each for each in (*shown, server.output))


async def test_a_new_password_or_a_removal_ends_every_sign_in(api, browser_of):
    name = await add(api, "viewer")
    desk, phone = await browser_of(name), await browser_of(name)
    wrong = await desk.put("/me/password", json={"current_password": ANOTHER, "password": ANOTHER})
    assert (wrong.json()["detail"], await phone.is_signed_in()) == ("current_password: is not your password", True)
    await desk.ok("PUT", "/me/password", {"current_password": PASSWORD, "password": ANOTHER})
    assert [await desk.is_signed_in(), await phone.is_signed_in()] == [False, False]
    assert [(await desk.sign_in(name, each)).status_code for each in (PASSWORD, ANOTHER)] == [401, 204]

    await api.ok("PUT", f"/people/{name}", {"role": "viewer", "password": PASSWORD})
    assert not await desk.is_signed_in()
    assert (await desk.sign_in(name)).status_code == 204
    await api.ok("DELETE", f"/people/{name}")
    assert (await desk.is_signed_in(), (await desk.sign_in(name)).status_code) == (False, 401)
    await api.ok("PUT", f"/people/{name}", {"role": "viewer", "password": ANOTHER})
    assert not await desk.is_signed_in()


async def test_what_would_confuse_or_lock_out_is_refused(api, browser_of):
    email, key = f"{unique('desk')}@example.com", await api.ok("POST", "/keys", {"name": unique("k"), "role": "viewer"})
    name, usual = await add(api, "admin", email=email), {"role": "viewer", "password": PASSWORD}
    for person, body, status, why in [
        (name.lower(), usual, 409, "case does not tell"),
        (key["name"], usual, 409, "kept for a key"),
        ("Admin", usual, 409, "kept for a key"),
        (unique("p"), usual | {"email": email.upper()}, 409, "another person has this address"),
        (unique("p"), usual | {"email": "a@example.com,b@example.com"}, 422, "is not a mail address"),
        (unique("p"), usual | {"sites": ["nowhere"]}, 422, "there is no site 'nowhere'"),
        (unique("p"), usual | {"password": "too short"}, 422, "at least 12"),
        (unique("p"), usual | {"password": "121212121212"}, 422, "too easy"),
        (name, usual | {"password": name}, 422, "must not be the name"),
        (unique("p"), {"role": "viewer"}, 422, "give them a password"),
    ]:
        refused = await api.put(f"/people/{person}", json=body)
        assert (refused.status_code, why in refused.json()["detail"]) == (status, True), refused.text
    assert (await api.post("/keys", json={"name": name, "role": "viewer"})).status_code == 409
    assert (await api.put("/me/password", json={"current_password": "", "password": ANOTHER})).status_code == 403
    admin = await browser_of(email)
    assert (await admin.delete(f"/people/{name}")).status_code == 409
    assert (await admin.post(f"/people/{name}/erase")).status_code == 409


async def test_an_erased_person_is_nowhere_in_the_database_and_their_work_stands(api, server, wire, browser_of):
    full_name, email, address = unique("Full name"), f"{unique('mail')}@example.com", "192.0.2.141"
    name, charger = await add(api, name=full_name, email=email), await wire()
    person = await browser_of(name, address)
    await charger.end(await charger.begin(at=iso(hours=-3)), 0, at=iso(hours=-2))
    session = (await api.sessions(charger=charger.id))[0]["id"]
    await person.ok("PUT", f"/sessions/{session}/energy", {"energy_kwh": 2, "reason": "The meter stuck"})
    await api.ok("PUT", f"/sites/{charger.site}/driver-tariff", {"price_per_kwh": 0.3})
    await api.ok("POST", f"/sites/{charger.site}/closings", {"to": iso(hours=-1)})
    await eventually(lambda: api.items("/events", site=charger.site, kind="session.corrected"))

    exported = await api.ok("GET", f"/people/{name}/export")
    assert (exported["person"]["name"], exported["person"]["email"]) == (full_name, email)
    assert [(each["address"], each["method"]) for each in exported["actions"]] == [(address, "POST"), (address, "PUT")]
    assert [each["path"] for each in exported["changes"]] == [f"/api/v1/people/{name}"]
    assert [(each["session"], each["reason"]) for each in exported["corrections"]] == [(session, "The meter stuck")]

    stand_in = (await api.ok("POST", f"/people/{name.lower()}/erase"))["id"]
    assert not await person.is_signed_in()
    corrected = await api.ok("GET", f"/sessions/{session}")
    assert (corrected["energy_kwh"], corrected["correction"]["by"]) == (2, stand_in)
    assert len(await api.items("/audit", key=stand_in)) == 2
    with connect(server.database_url) as database:
        for (table,) in database.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall():
            traces = f'SELECT t::text FROM "{table}" t WHERE t::text ~* %s'
            assert (
                database.execute(traces, ["|".join(map(re.escape, (name, full_name, email, address)))]).fetchall() == []
            )


async def test_a_hash_is_salted_scrypt_and_takes_either_way_of_writing_an_accent():
    stored = await passwords.hash_of("caf\u00e9 and more words")
    _, n, r, p, salt, digest = stored.split("$")
    assert (n, r, p) == ("65536", "8", "2")
    plain = "caf\u00e9 and more words".encode()
    assert hashlib.scrypt(plain, salt=bytes.fromhex(salt), n=65_536, r=8, p=2, maxmem=2**27, dklen=32).hex() == digest
    assert stored != await passwords.hash_of("caf\u00e9 and more words")
    assert await passwords.matches("cafe\u0301 and more words", stored)
    assert not await passwords.matches("", None)


async def test_guessing_is_throttled_by_address_and_a_known_password_is_no_way_round_it(migrated, database_url):
    now, database, app = [0], Database(database_url), FastAPI()
    app.state.runtime = Runtime(Settings(), Clock(), database, None, sign_in_guesses=Throttle(3, lambda: now[0]))
    app.include_router(signing_in.router)
    problems.install(app)
    stored = await passwords.hash_of(PASSWORD)
    for name in ("guessed", "colleague", "newcomer"):
        await database.run(people.put, name, people.PersonBody(role="viewer", password=PASSWORD), stored)

    async def status(name, password=PASSWORD, address="192.0.2.1"):
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app, client=(address, 1))) as client:
            body = {"name": name, "password": password}
            return (await client.post("http://server/console/session", json=body, headers=OURS)).status_code

    assert [await status("guessed"), await status("colleague")] == [204, 204]
    guesses = await asyncio.gather(*(status("guessed", f"guess {number}") for number in range(5)))
    assert sorted(guesses) == [401] * 3 + [429] * 2
    assert [await status(name) for name in ("guessed", "newcomer", "colleague")] == [429, 429, 204]
    assert [await status(name, address="192.0.2.2") for name in ("guessed", "no\0body")] == [204, 401]
    now[0] = 60
    assert await status("guessed") == 204
    await database.engine.dispose()
