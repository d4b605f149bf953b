"""More chargers dial at once than the gateway can take in."""

import asyncio

from websockets.exceptions import InvalidStatus

from tests.harness import connect, unique
from tests.wire import Wire

AT_ONCE, TOO_MANY = 200, 3


def register_copies(database, model, names):
    for name in names:
        database.execute(
            "INSERT INTO chargers SELECT (jsonb_populate_record(c, jsonb_build_object('id', %s::text))).* "
            "FROM chargers c WHERE id = %s",
            [name, model],
        )


async def test_chargers_whose_turn_does_not_come_are_told_to_try_again_and_nothing_is_stored_of_them(api):
    site, names = await api.site(), [unique("cp") for _ in range(AT_ONCE + TOO_MANY)]
    model, chargers, refused = await api.charger(site), [Wire(api.server, name) for name in names], {}

    async def dial(charger):
        try:
            await charger.open(open_timeout=120)
        except InvalidStatus as refusal:
            refused[charger] = refusal.response.status_code, refusal.response.headers.get("Retry-After")

    with connect(api.server.database_url) as database:
        register_copies(database, model, names)
        with database.transaction():
            # No connection can be stored while these rows are locked.
            database.execute("SELECT FROM chargers WHERE site_id = %s FOR UPDATE", [site])
            # The others are let in meanwhile, or they would hang up and dial again.
            await asyncio.wait_for(asyncio.gather(*map(dial, chargers)), 100)
        await asyncio.gather(*(each.call("Heartbeat", {}) for each in chargers if each not in refused))
        unseen = database.execute("SELECT id FROM chargers WHERE id = ANY(%s) AND first_seen_at IS NULL", [names])
        assert {name for (name,) in unseen} == {each.id for each in refused}
    assert list(refused.values()) == [(503, "5")] * TOO_MANY

    for charger in refused:
        await charger.open(open_timeout=120)
        assert "currentTime" in await charger.call("Heartbeat", {})
    await asyncio.gather(*(each.close() for each in chargers))
