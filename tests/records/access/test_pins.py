"""A PIN shows nowhere, except to an admin who reads its token."""

import json
import re
import secrets
from datetime import UTC, datetime

import httpx
import pytest
from fastapi import Request
from sqlalchemy import text
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session as Db

from app.api import problems
from app.records.access import pins, tokens
from app.records.access.token_file import MOST_TOKENS
from app.records.access.tokens import TokenBody
from tests.console.test_driver_page import Phone
from tests.harness import Operator, connect, eventually, iso, unique
from tests.records.access import walk
from tests.records.access.drivers import EVERY_VERSION, answers, ask_for_a_connector, authorize, listed, start, stop
from tests.webhook_receiver import receiving

OK = {"status": "accepted"}
PIN = OK | {"kind": "KeyCode"}
ASK = {"kind": "slow", "battery_kwh": 50, "soc_percent": 20}


def new_pin():
    """Long enough that no other number in a reply is the same by chance."""
    return f"7{secrets.randbelow(10**13):013}"


def rows_with(database_url, pin):
    """The names of the tables that hold it."""
    with connect(database_url) as connection:
        tables = [name for (name,) in connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")]
        holding = "SELECT 1 FROM {} t WHERE strpos(t::text, %s) > 0 LIMIT 1"
        return {name for name in tables if connection.execute(holding.format(name), [pin]).fetchone()}


async def has_logged_all(api, charger):
    await charger.call("Heartbeat", {})
    await eventually(lambda: api.items(f"/chargers/{charger.id}/messages", action="Heartbeat"))


@pytest.fixture
def receiver():
    with receiving() as listening:
        yield listening


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_a_pin_is_in_no_reply_export_event_webhook_or_log(api, server, wire, receiver, version):
    site = await api.site(amps=200, allocation={"drivers_may_ask": True})
    good, blocked, elsewhere, mistyped, unsaved = every = [new_pin() for _ in range(5)]
    hook, heard = f"/webhooks/{unique('hook')}", []
    await api.ok("PUT", hook, {"url": f"http://127.0.0.1:{receiver.server_port}/", "sites": [site]})
    charger = await wire(version, site=site, connectors=4, answers=answers(version))

    async def send(status, method, path, body=None, **more):
        reply = await api.request(method, path, json=body, **more)
        assert reply.status_code == status, reply.text
        heard.append(reply.text)
        return reply

    alias = (await send(200, "PUT", f"/tokens/{good}", PIN | {"sites": [site]})).json()["id_tag"]
    await send(200, "PUT", f"/tokens/{elsewhere}", PIN | {"sites": [await api.site()]})
    await send(200, "POST", "/tokens", content=f"id_tag,kind,status,sites\n{blocked},pin,blocked,{site}")
    await send(422, "PUT", f"/tokens/{unsaved}", PIN | {"priority": 99, "id_tag": unsaved})
    await send(422, "POST", "/tokens", content=f"id_tag,kind,priority\n{unsaved},KeyCode,1\n{unsaved},KeyCode,2")
    assert (await api.post("/tokens", content=f"{unsaved},KeyCode\n")).status_code == 422
    assert (await api.delete(f"/tokens/{unsaved}")).status_code == 404

    commands = f"/chargers/{charger.id}/commands"
    for pin, status in ((good, 200), (alias, 200), (blocked, 409), (elsewhere, 409), (unsaved, 409)):
        await send(status, "POST", f"{commands}/start", {"id_tag": pin})
        await send(status, "POST", f"{commands}/reserve", {"id_tag": pin, "expires_at": iso(hours=1), "connector": 1})
    await send(422, "POST", f"{commands}/start", {"idTag": int(good)})
    await send(422, "POST", f"{commands}/start", content=f"id_tag={good}")
    await send(422, "POST", f"{commands}/send-local-list", {"id_tags": [good, unsaved]})
    await send(200, "POST", f"{commands}/send-local-list", {"id_tags": [alias, blocked]})
    assert listed(charger) == {good, blocked}
    assert [good in json.dumps(each) for each in charger.requests("ReserveNow")] == [True, True]
    if version != "ocpp1.6":
        charger.answers["ReserveNow"] = {
            "status": "Rejected",
            "statusInfo": {"reasonCode": good, "additionalInfo": f"Bad {good}."},
        }
        await send(200, "POST", f"{commands}/reserve", {"id_tag": good, "expires_at": iso(hours=1)})
    await send(201, "POST", f"/sites/{site}/allocations", ASK | {"id_tag": good, "departure": iso(hours=9)})
    heard.append((await ask_for_a_connector(api, site, blocked)).text)

    # OCPP 1.6 does not say that a tag was typed, so there a PIN that has no token cannot be told from a card.
    typed = [good, blocked, elsewhere, *([] if version == "ocpp1.6" else [mistyped])]
    for connector, pin in enumerate(typed, 1):
        assert ((await authorize(charger, pin, "KeyCode"))["status"] == "Accepted") == (pin == good)
        name, _ = await start(charger, pin, "KeyCode", connector=connector)
        await stop(charger, name, pin, "KeyCode")
        await start(charger, pin, "KeyCode", connector=connector, at=iso(hours=0.001))
    await stop(charger, 987_654_321 if version == "ocpp1.6" else "never-started", good, "KeyCode")
    session = await api.session(charger.id)
    assert (session["id_tag"], session["token_status"]) == (alias, "accepted")
    await api.plan(site)
    await has_logged_all(api, charger)
    await eventually(lambda: receiver.deliveries.qsize() >= 3 * len(typed))
    await api.ok("DELETE", hook)
    delivered = str([body for _, body in list(receiver.deliveries.queue)])
    assert alias in delivered

    values = {"site": [site], "charger": [charger.id], "id": [session["id"]]}
    said = await walk.read_everything(api, values) | {"replies": str(heard), "hook": delivered, "log": server.output}
    for pin in every:
        assert [where for where, words in said.items() if pin in words or pin.encode().hex() in words] == []
    assert [rows_with(server.database_url, pin) for pin in every] == [{"tokens"}] * 3 + [set()] * 2


async def test_only_an_admin_who_asks_for_the_token_sees_its_pin(api, server, wire):
    charger, pin, group = await wire(), new_pin(), unique("g")
    alias = (await api.ok("PUT", f"/tokens/{pin}", PIN | {"group": group}))["id_tag"]
    await api.ok("PUT", f"/tokens/{new_pin()}", PIN | {"group": group})
    await start(charger, pin)
    assert [(await api.ok("GET", f"/tokens/{name}"))["id_tag"] for name in (pin, alias)] == [pin, pin]
    assert [[each["id_tag"] for each in await api.sessions(id_tag=name)] for name in (pin, alias)] == [[alias]] * 2
    assert [each["id_tag"] for each in await api.sessions(group=group)] == [alias]
    cursor = (await api.ok("GET", "/tokens", params={"group": group, "limit": 1}))["next"]
    assert pins.is_alias(bytes.fromhex(cursor).decode())

    async with Operator(server, await api.key("viewer")) as viewer:
        assert (await viewer.ok("GET", f"/tokens/{alias}"))["id_tag"] == alias
        right, wrong = [await viewer.get(f"/tokens/{guess}") for guess in (pin, new_pin())]
        assert (right.status_code, right.text) == (404, wrong.text)
        assert await viewer.items("/tokens", q=pin[:9]) == await viewer.sessions(id_tag=pin) == []

    async with Operator(server, await api.key("operator")) as operator:
        blocked = await operator.ok("PUT", f"/tokens/{alias}", {"status": "blocked", "group": group})
        assert (blocked["id_tag"], blocked["kind"]) == (alias, "KeyCode")
        assert (await authorize(charger, pin))["status"] == "Blocked"
        await operator.ok("PUT", f"/tokens/{alias}", OK | {"kind": "ISO14443", "group": group})
        exported = await operator.get("/tokens.csv", params={"group": group})
        assert await operator.ok("POST", "/tokens", content=exported.content) == {"added": 0, "updated": 2, "notes": []}
        assert pin not in exported.text + (await operator.get(f"/tokens/{alias}")).text
        assert (await authorize(charger, pin))["status"] == "Accepted"
        await operator.ok("DELETE", f"/tokens/{alias}")
        assert (await operator.put(f"/tokens/{alias}", json=OK)).status_code == 422


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_an_alias_opens_nothing_that_its_pin_does(api, wire, version):
    site, pin = await api.site(amps=64, allocation={"drivers_may_ask": True}), new_pin()
    charger, alias = await wire(version, site=site), (await api.ok("PUT", f"/tokens/{pin}", PIN))["id_tag"]
    assert (await authorize(charger, alias, "KeyCode"))["status"] in ("Invalid", "Unknown")
    name, _ = await start(charger, alias)
    await api.ok("PUT", f"/tokens/{pin}", PIN)
    assert (await api.session(charger.id))["token_status"] == "unknown"
    await stop(charger, name, alias)
    assert [(await ask_for_a_connector(api, site, tag)).status_code for tag in (alias, pin)] == [422, 303]

    await start(charger, pin, "KeyCode")
    _, code = await api.items(f"/sites/{site}/driver-codes")
    async with httpx.AsyncClient(timeout=60, trust_env=False) as client:
        phone = Phone(client, code["url"])
        tries = [alias] * (alias[-4:] != pin[-4:])
        assert [(await phone.do("claim", tag=tag)).status_code for tag in tries] == [422] * len(tries)
        assert (await phone.do("claim", tag=pin[-4:])).status_code == 303
        assert pin not in await phone.page()


@pytest.mark.parametrize("version", EVERY_VERSION)
@pytest.mark.parametrize("told_by", ["operator", "keypad"])
async def test_a_tag_that_turns_out_to_be_a_pin_is_taken_out_of_the_records(api, server, wire, version, told_by):
    charger, pin, at = await wire(version, answers=answers(version)), new_pin(), iso()
    await api.ok("PUT", f"/tokens/{pin}", OK | {"priority": 4})
    await api.command(charger.id, "start", id_tag=pin)
    await api.command(charger.id, "reserve", id_tag=pin, expires_at=iso(hours=1))
    await api.ok("POST", f"/sites/{charger.site}/allocations", ASK | {"id_tag": pin, "departure": iso(hours=9)})
    name, _ = await start(charger, pin, at=at, name="tx")
    await has_logged_all(api, charger)
    if told_by == "operator":
        await api.ok("PUT", f"/tokens/{pin}", PIN | {"priority": 4})
    else:
        assert (await authorize(await wire("ocpp2.0.1"), pin, "KeyCode"))["status"] == "Accepted"
    assert await start(charger, pin, at=at, name="tx") == (name, "Accepted")
    (session,) = await api.sessions(charger=charger.id)
    assert (pins.is_alias(session["id_tag"]), session["priority"]) == (True, 4)
    assert rows_with(server.database_url, pin) - {"messages"} == {"tokens"}
    assert pin not in (await api.get(f"/chargers/{charger.id}/messages")).text
    assert await api.items(f"/chargers/{charger.id}/messages", q=pin[:9]) == []


@pytest.mark.parametrize("version", EVERY_VERSION[1:])
async def test_a_refused_pin_is_let_in_once_it_has_a_token(api, wire, version):
    charger, pin = await wire(version), new_pin()
    assert (await start(charger, pin, "KeyCode"))[1] == "Unknown"
    token, session = await api.ok("PUT", f"/tokens/{pin}", OK), await api.session(charger.id)
    assert (token["kind"], token["id_tag"], session["token_status"]) == ("KeyCode", session["id_tag"], "accepted")


async def test_a_session_that_names_only_its_remote_start_has_the_alias(api, wire):
    charger, pin = await wire("ocpp2.0.1", answers=answers("ocpp2.0.1")), new_pin()
    alias = (await api.ok("PUT", f"/tokens/{pin}", PIN))["id_tag"]
    await api.command(charger.id, "start", id_tag=pin)
    (request,) = charger.requests("RequestStartTransaction")
    assert request["idToken"] == {"idToken": pin, "type": "KeyCode"}
    info = {"transactionId": "tx", "remoteStartId": request["remoteStartId"]}
    await charger.event("Started", "tx", 0, evse={"id": 1}, transactionInfo=info)
    session = await api.session(charger.id)
    assert (session["id_tag"], session["token_status"]) == (alias, "accepted")


def test_an_alias_depends_on_a_secret_of_the_installation(migrated):
    def alias_in_a_new_installation():
        with Db(migrated) as db:
            assert pins.alias(db, "12ab") == pins.alias(db, "12AB") != pins.alias(db, "12ac")
            return pins.alias(db, "12ab")

    first, second = alias_in_a_new_installation(), alias_in_a_new_installation()
    assert re.fullmatch("pin-[0-9a-f]{16}", first)
    assert first != second


@pytest.mark.slow
def test_the_largest_table_of_pins_is_stored_and_stored_again(migrated):
    bodies = dict.fromkeys((f"{number:06}" for number in range(MOST_TOKENS)), TokenBody(**PIN))
    for expected in ((MOST_TOKENS, 0), (0, MOST_TOKENS)):
        with Db(migrated) as db, db.begin():
            assert tokens.put_many(db, bodies, ["kind"], datetime.now(UTC)) == expected


@pytest.mark.parametrize("statement", ["SELECT 1 / 0, :pin", "SELECT pg_terminate_backend(pg_backend_pid()), :pin"])
def test_a_request_that_fails_is_logged_without_its_pin(migrated, caplog, statement):
    pin = new_pin()
    with pytest.raises(DBAPIError) as failure, migrated.begin() as connection:
        connection.execute(text(statement), {"pin": pin})
    problems.answer(Request({"type": "http", "method": "PUT", "path": f"/api/v1/tokens/{pin}"}), failure.value)
    assert "PUT '/api/v1/tokens/[redacted]'" in caplog.text
    assert pin not in caplog.text
