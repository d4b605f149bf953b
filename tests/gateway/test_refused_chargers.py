"""A charger that is refused shows why, and one that is approved can keep its password."""

import pytest
from websockets.exceptions import InvalidStatus

from tests.harness import Operator, eventually, unique
from tests.wire import Wire, basic

CONNECTORS = [{"id": 1, "max_amps": 32, "phases": 3}]


async def knock(server, name, password, **more):
    with pytest.raises(InvalidStatus):
        await Wire(server, name).open(headers=basic(name, password) if password else {}, **more)


async def test_the_cause_of_a_refusal_shows_until_the_charger_gets_in(api, server, wire):
    charger = await wire(connect=False, password="right")

    async def refusal():
        return (await api.ok("GET", f"/chargers/{charger.id}"))["refusal"]

    for password, more, cause in (
        ("wrong", {}, "wrong password"),
        (None, {}, "no Basic auth"),
        ("right", {"subprotocols": ["ocpp1.5"]}, "does not offer"),
    ):
        await knock(server, charger.id, password, **more)
        assert cause in (await refusal())["cause"]
        alert = (await api.ok("GET", f"/sites/{charger.site}/status"))["alerts"][0]
        assert (alert["kind"], alert["charger"], cause in alert["message"]) == ("refused", charger.id, True)

    await charger.open(headers=basic(charger.id, "right"))
    await charger.boot()
    await eventually(lambda: api.items("/chargers", site=charger.site, online=True))
    await knock(server, charger.id, "somebody else's")
    assert await refusal() is None
    assert "refused" not in await api.alerts(charger.site)


@pytest.mark.parametrize("password", ["its own", bytes(range(200, 220))], ids=["text", "bytes"])
async def test_an_approved_charger_keeps_the_password_that_it_sends(api, server, password):
    site, name = await api.site(), unique("new")
    for _ in range(2):
        await knock(server, name, password)
    (listed,) = [each for each in await api.items("/unknown-chargers") if each["id"] == name]
    assert listed["can_keep_password"]
    assert "scrypt" not in str(listed)
    body = {"site": site, "connectors": CONNECTORS, "keep_sent_password": True}
    async with Operator(server, await api.key("admin", sites=[site])) as of_one_site:
        assert (await of_one_site.put(f"/chargers/{name}", json=body)).status_code == 403
    assert (await api.put(f"/chargers/{name}", json=body | {"password": "too"})).status_code == 422
    await api.ok("PUT", f"/chargers/{name}", body)
    await knock(server, name, "another")
    await (await Wire(server, name).open(headers=basic(name, password))).close()
    assert (await api.put(f"/chargers/{name}", json=body)).status_code == 409


@pytest.mark.parametrize(("sent", "cause"), [(["one", "two", "one"], "different passwords"), ([None], "give one")])
async def test_no_password_is_kept_unless_there_was_just_one(api, server, sent, cause):
    name = unique("new")
    for password in sent:
        await knock(server, name, password)
    body = {"site": await api.site(), "connectors": CONNECTORS, "keep_sent_password": True}
    answer = await api.put(f"/chargers/{name}", json=body)
    assert (answer.status_code, cause in answer.text) == (409, True)
    assert (await api.get(f"/chargers/{name}")).status_code == 404
    await api.ok("DELETE", f"/unknown-chargers/{name}")
