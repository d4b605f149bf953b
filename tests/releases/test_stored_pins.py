"""This version, on the tokens and PINs that 8de208b stored. That release kept a PIN like any other tag."""

import pytest

from app.records.access import pins
from app.server.stack.postgres import running_url
from tests.harness import TAG, Operator, Server, iso, wait_until
from tests.records.access import walk
from tests.records.access.drivers import EVERY_VERSION, answers, authorize, start, stop
from tests.records.access.test_pins import ASK, OK, PIN, has_logged_all, new_pin, rows_with
from tests.releases.history import running, unpack
from tests.wire import Wire


@pytest.mark.slow
async def test_the_pins_of_the_first_release_are_hidden_and_its_tokens_hold_everywhere(tmp_path):
    good, deleted, mistyped, unmarked = every = [new_pin() for _ in range(4)]
    with running(unpack("8de208b", tmp_path / "release")):
        server = Server(tmp_path)
    try:
        wait_until(lambda: server.answers("/readyz"), 240)
        async with Operator(server) as api:
            site, at, chargers, names = await api.site(amps=200), iso(), [], []
            for pin, body in ((good, PIN | {"priority": 3}), (deleted, PIN), (unmarked, OK)):
                await api.ok("PUT", f"/tokens/{pin}", body)
            for version in EVERY_VERSION:
                chargers.append(charger := Wire(server, await api.charger(site, 2), version))
                charger.answers |= answers(version)
                await (await charger.open()).boot()
                await api.command(charger.id, "start", id_tag=good)
                await api.command(charger.id, "reserve", id_tag=good, expires_at=iso(hours=1))
                for number, pin in enumerate([deleted] if version == "ocpp1.6" else [mistyped, unmarked]):
                    name, _ = await start(charger, pin, "KeyCode", connector=2, name=f"typed-{number}")
                    await stop(charger, name, pin, "KeyCode")
                await stop(charger, (await start(charger, TAG, connector=2))[0], good, "KeyCode")
                names.append((await start(charger, good, "KeyCode", at=at, name="running"))[0])
            await stop(chargers[0], 987_654_321, good)
            await api.ok("POST", f"/sites/{site}/allocations", ASK | {"id_tag": good, "departure": iso(hours=9)})
            await api.ok("DELETE", f"/tokens/{deleted}")
            assert (await api.post(f"/chargers/{charger.id}/commands/start", json={"id_tag": deleted})).is_error
            for charger in chargers:
                await has_logged_all(api, charger)
                await charger.close()
            before = await api.sessions(site=site)
            tables = {"audit", "events", "messages", "orphan_stops", "reservations", "sessions", "tickets", "tokens"}
            assert rows_with(running_url(tmp_path / "data" / "postgres"), good) == tables
    finally:
        server.stop()

    server = Server(tmp_path)
    try:
        async with Operator(server.ready()) as api:
            url = running_url(tmp_path / "data" / "postgres")
            assert [rows_with(url, pin) for pin in every] == [{"tokens"}, set(), set(), {"tokens"}]
            after = await api.sessions(site=site)
            assert [pins.is_alias(each["id_tag"]) for each in after] == [each["id_tag"] != TAG for each in before]
            assert [each["priority"] for each in after if each["active"]] == [3] * 3
            assert [each["sites"] for each in await api.items("/tokens")] == [None] * 3
            assert (await api.ok("GET", f"/tokens/{after[0]['id_tag']}"))["id_tag"] == good
            assert len(await api.sessions(id_tag=mistyped)) == 2
            said = await walk.read_everything(api, {"site": [site], "charger": [each.id for each in chargers]})
            assert [where for where, text in said.items() if any(pin in text for pin in every)] == []

            for charger, name in zip(chargers, names, strict=True):
                charger.server = server
                await charger.open()
                assert await start(charger, good, "KeyCode", at=at, name="running") == (name, "Accepted")
                await charger.close()
            assert len(await api.sessions(site=site)) == len(before)
            elsewhere = await Wire(server, await api.charger(await api.site())).open()
            assert [(await authorize(elsewhere, tag))["status"] for tag in (TAG, good, unmarked)] == ["Accepted"] * 3
            await elsewhere.close()
    finally:
        server.stop()
