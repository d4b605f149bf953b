import asyncio
import json
from ipaddress import ip_address, ip_network

import httpx
import pytest
from standardwebhooks import Webhook

from app.operations.notices import targets
from tests.fleet import limit
from tests.harness import Operator, eventually, iso, unique


class Receiver:
    def __init__(self):
        self.statuses, self.requests, self.secret = [], [], None

    async def serve(self, reader, writer):
        _, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
        headers = {name.lower(): value for name, value in (line.split(": ", 1) for line in lines)}
        self.requests.append((headers, await reader.readexactly(int(headers["content-length"]))))
        status = self.statuses.pop(0) if self.statuses else 204
        writer.write(f"HTTP/1.1 {status} X\r\nLocation: /elsewhere\r\nContent-Length: 0\r\n\r\n".encode())
        writer.close()

    def events(self, kind):
        """As an independent library verifies them."""
        verified = [Webhook(self.secret).verify(body, headers) for headers, body in self.requests]
        return [event for event in verified if event["kind"] == kind]

    async def heard(self, kind):
        return (await eventually(lambda: self.events(kind)))[-1]


@pytest.fixture
async def hook(api):
    receiver = Receiver()
    listening = await asyncio.start_server(receiver.serve, "127.0.0.1", 0)
    receiver.path, receiver.host = f"/webhooks/{unique('hook')}", f"localhost:{listening.sockets[0].getsockname()[1]}"

    async def put(**more):
        made = await api.ok("PUT", receiver.path, {"url": f"http://{receiver.host}/in", **more})
        receiver.secret = receiver.secret or made["secret"]
        return receiver

    yield put
    await api.delete(receiver.path)
    listening.close()


async def test_each_kind_of_news_arrives_signed(api, fleet, hook):
    receiver = await hook(sites=[site := await fleet.site(32)])
    charger = await fleet.car(site, energy_kwh=100, hours=2)
    await fleet.car(await fleet.site(32))
    assert (await receiver.heard("session.started"))["data"]["charger"] == charger.id
    assert "kWh short" in (await receiver.heard("alert.shortfall"))["data"]["message"]
    await eventually(lambda: limit(charger) == 32)
    charger.go_offline()
    assert (await receiver.heard("alert.offline"))["charger"] == charger.id
    fleet.fuses.clear()
    await api.site(16, site)
    assert (await receiver.heard("alert.overload_risk"))["data"]["circuit"] == "supply"
    charger.go_online()
    charger.unplug(1)
    assert (await receiver.heard("session.ended"))["data"]["end_reason"] == "EVDisconnected"
    raised = {"offline", "overload_risk", "shortfall"}
    await eventually(lambda: {each["data"]["kind"] for each in receiver.events("alert.cleared")} == raised)
    assert len(receiver.events("alert.offline")) == len(receiver.events("session.started")) == 1
    assert {headers["host"] for headers, _ in receiver.requests} == {receiver.host}


async def test_faults_of_both_versions_are_announced_once(api, wire, hook):
    old = await wire()
    new, receiver = await wire("ocpp2.0.1", site=old.site), await hook(sites=[old.site], kinds=["charger.fault"])
    fault = {"connectorId": 1, "status": "Faulted", "errorCode": "GroundFailure", "vendorErrorCode": "E7"}
    event = {"eventId": 1, "timestamp": iso(), "trigger": "Delta", "actualValue": "true"}
    event |= {"component": {"name": "RCD", "evse": {"id": 1}}, "variable": {"name": "Tripped"}}
    await old.begin()
    for _ in range(2):
        await old.call("StatusNotification", fault)
        await new.call("NotifyEvent", {"generatedAt": iso(), "seqNo": 0, "eventData": [event]})
    await api.ok("POST", f"{receiver.path}/test")
    await receiver.heard("webhook.test")
    faults = [(each["data"]["code"], each["data"]["info"]) for each in receiver.events("charger.fault")]
    assert faults == [("GroundFailure", "E7"), ("RCD@1.Tripped", None)]
    assert len(receiver.requests) == 3
    assert "fault" in await api.alerts(old.site)


async def test_a_failed_delivery_is_tried_again_as_the_same_message(api, hook):
    receiver = await hook(kinds=["webhook.test"])
    receiver.statuses = [500, 302]
    await api.ok("POST", f"{receiver.path}/test")

    async def delivery(**expected):
        (found,) = await api.items(f"{receiver.path}/deliveries")
        return expected.items() <= found.items()

    await eventually(lambda: delivery(status="pending", attempts=2, last_error="it answered 302"))
    await api.ok("POST", f"{receiver.path}/retry")
    await eventually(lambda: delivery(status="delivered", attempts=3))
    assert len(receiver.events("webhook.test")) == 3
    assert len({(headers["webhook-id"], body) for headers, body in receiver.requests}) == 1
    assert (await api.ok("GET", receiver.path))["secret"] is None
    assert (await api.ok("POST", f"{receiver.path}/secret"))["secret"] not in (None, receiver.secret)


@pytest.mark.parametrize(
    "host",
    [
        "10.1.2.3",
        "127.0.0.1",
        "2130706433",
        "0x7f.1",
        "0.0.0.0",
        "169.254.0.9",
        "100.64.0.1",
        "224.0.0.1",
        "a.localhost",
    ]
    + [f"[{each}]" for each in ("::1", "::ffff:10.0.0.1", "64:ff9b::a00:1", "2002:a00:1::", "fd00::1", "::a00:1")],
)
def test_a_private_target_is_refused_before_anything_is_sent(host):
    with pytest.raises(targets.TargetError, match="CHARGELOOM_WEBHOOK_NETWORKS"):
        targets.parse(f"http://{host}/", [])


async def test_a_name_is_judged_by_the_addresses_that_it_leads_to():
    with pytest.raises(targets.TargetError, match="private or loopback"):
        await targets.resolve(httpx.URL("http://localhost/"), [ip_network("10.0.0.0/8")])
    assert await targets.resolve(httpx.URL("http://localhost/"), [ip_network("127.0.0.0/8")]) == ["127.0.0.1"]
    assert targets.is_allowed(ip_address("11.0.0.1"), [])


async def test_the_stream_is_live_keeps_to_its_keys_sites_and_resumes(api, wire, server):
    mine, other = await wire(), await wire()

    async def read_until(lines, kind):
        seen = []
        async for line in lines:
            seen.append(line)
            if seen[-2:-1] == [f"event: {kind}"]:
                return "\n".join(seen), json.loads(line.removeprefix("data: "))
        raise AssertionError(f"the stream ended before {kind}")

    async with Operator(server, await api.key("viewer", sites=[mine.site])) as viewer:
        async with viewer.stream("GET", "/events/stream") as stream:
            lines = stream.aiter_lines()
            await other.begin()
            await mine.status("Preparing")
            before, changed = await read_until(lines, "changed")
            transaction = await mine.begin()
            after, started = await read_until(lines, "session.started")
        assert (changed["site"], started["charger"]) == (mine.site, mine.id)
        assert other.site not in before + after
        await mine.end(transaction, 10)
        async with viewer.stream("GET", "/events/stream", headers={"Last-Event-ID": str(started["id"])}) as stream:
            text, ended = await read_until(stream.aiter_lines(), "session.ended")
        assert (ended["data"]["energy_kwh"], "session.started" in text) == (0.01, False)
