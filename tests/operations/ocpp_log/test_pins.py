"""A PIN goes to and from a charger in the clear, and is in neither the message log nor the server's own."""

import asyncio
import json
import secrets

import pytest

from tests.harness import connect, eventually, iso


def new_pin():
    return str(10**11 + secrets.randbelow(10**11))


async def logged(api, charger):
    """All that the table holds, once it has caught up."""
    await charger.call("DataTransfer", {"vendorId": "the end"})
    await eventually(lambda: api.items(f"/chargers/{charger.id}/messages", q="the end"))
    with connect(api.server.database_url) as connection:
        rows = connection.execute("SELECT action, call, reply FROM messages WHERE charger_id = %s", [charger.id])
        return "\n".join(" ".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("version", ["ocpp2.0.1", "ocpp2.1"])
async def test_a_pin_from_a_charger_is_never_logged(api, wire, version):
    charger, pin = await wire(version), new_pin()
    token = {"type": "KeyCode", "idToken": pin}
    await charger.call("Authorize", {"idToken": token})
    await charger.call("Authorize", {"idToken": token | {"idToken": pin * 30, "unheard of": pin}})
    await charger.call("DataTransfer", {"vendorId": "a", "data": {"first": token, "padding": "x" * 100_000}})
    await charger.event("Started", "t1", 0, evse={"id": 1}, idToken=token)
    await charger.socket.send(f'[2,"cut","Authorize",{{"idToken":{{"idToken":"{pin}","ty')
    await charger.socket.send(json.dumps([4, "nobody asked", "GenericError", f"what is {pin}?", {}]))
    log = await logged(api, charger)
    assert '{"idToken":{"type":"KeyCode","idToken":"[redacted]"}}' in log
    assert '[2,"cut","Authorize",[redacted]' in log
    assert '[4,"nobody asked","GenericError","[redacted]",{}]' in log
    assert pin not in log + api.server.output


@pytest.mark.parametrize("version", ["ocpp1.6", "ocpp2.0.1", "ocpp2.1"])
async def test_a_pin_that_is_sent_to_a_charger_is_never_logged(api, wire, version):
    pin, accepted = new_pin(), {"status": "Accepted"}
    start = "RemoteStartTransaction" if version == "ocpp1.6" else "RequestStartTransaction"
    held = {"listVersion" if version == "ocpp1.6" else "versionNumber": 0}
    charger = await wire(version, answers={start: accepted, "SendLocalList": accepted, "GetLocalListVersion": held})
    await api.ok("PUT", f"/tokens/{pin}", {"status": "accepted", "kind": "KeyCode"})
    try:
        await api.command(charger.id, "start", id_tag=pin, connector=1)
        await api.command(charger.id, "send-local-list", id_tags=[pin])

        def complain(request):
            error = [4, charger.last_call_id, "PropertyConstraintViolation", f"{pin} is not valid", {"value": pin}]
            sending.append(asyncio.create_task(charger.socket.send(json.dumps(error))))

        sending, charger.answers["ReserveNow"] = [], complain
        reserve = {"id_tag": pin, "connector": 1, "expires_at": iso(hours=1)}
        refused = await api.post(f"/chargers/{charger.id}/commands/reserve", json=reserve)
        assert refused.status_code == 502
        assert "PropertyConstraintViolation" in refused.text
        assert pin not in refused.text
        # 1.6 has no kinds of token, and a 2.0.1 charger may give the wrong one back.
        echo = {"idTag": pin} if version == "ocpp1.6" else {"idToken": {"idToken": pin, "type": "Central"}}
        await charger.call("Authorize", echo)
        log = await logged(api, charger)
    finally:
        await api.ok("DELETE", f"/tokens/{pin}")
    for action in (start, "SendLocalList", "ReserveNow"):
        assert pin in json.dumps(charger.requests(action))
        assert action in log
    assert pin not in log + api.server.output
