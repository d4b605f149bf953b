"""The three security profiles over real TLS, served directly and behind a proxy."""

import asyncio
import socket
import ssl
from datetime import UTC, datetime
from types import SimpleNamespace
from urllib.parse import quote

import httpx
import pytest
import trustme
from websockets.exceptions import InvalidMessage, InvalidStatus

from app.core.settings import Settings
from app.server.listening import Port
from tests.harness import PASSWORD, VERSIONS, Operator, Server, chargeloom, eventually, free_port, unique
from tests.wire import Wire, basic

OURS, CHARGERS, STRANGERS = trustme.CA(), trustme.CA(), trustme.CA()
PROXY_ADDRESS = "127.0.0.2"

pytestmark = pytest.mark.xdist_group("tls")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, tls_port = tmp_path_factory.mktemp("tls"), free_port()
    OURS.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    CHARGERS.cert_pem.write_to_path(folder / "chargers.pem")
    files = {"tls_cert": str(folder / "server.pem"), "tls_client_ca": str(folder / "chargers.pem")}
    running = Server(folder, tls_port=str(tls_port), trusted_proxies=PROXY_ADDRESS, **files)
    running.tls_port = tls_port
    try:
        yield running.ready()
    finally:
        running.stop()


def certificate(name, authority=CHARGERS, **more):
    return authority.issue_cert("charger.example", common_name=name, **more)


def context(own=None):
    made = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    OURS.configure_trust(made)
    if own:
        own.configure_cert(made)
    return made


async def outcome(server, name, version="ocpp1.6", **how):
    try:
        charger = await Wire(server, name, version).open(**how)
    except InvalidStatus as error:
        return error.response.status_code
    except (InvalidMessage, OSError):
        return "no TLS"
    await charger.call("Heartbeat", {})
    await charger.close()
    return "in"


@pytest.fixture
async def proxy(server):
    """Ends TLS and says what it saw in headers, as nginx does. It trusts more CAs than the server."""
    listening = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    OURS.issue_cert("127.0.0.1").configure_cert(listening)
    listening.verify_mode = ssl.CERT_OPTIONAL
    for authority in (CHARGERS, STRANGERS):
        authority.configure_trust(listening)

    async def pipe(reader, writer):
        try:
            while data := await reader.read(4096):
                writer.write(data)
        finally:
            writer.close()

    async def serve(reader, writer):
        added = "X-Forwarded-Proto: https\r\nX-Forwarded-For: 192.0.2.7\r\n"
        if der := writer.get_extra_info("ssl_object").getpeercert(binary_form=True):
            added += f"X-Client-Cert: {quote(ssl.DER_cert_to_PEM_cert(der), safe='')}\r\n"
        back, forth = await asyncio.open_connection("127.0.0.1", server.port, local_addr=(PROXY_ADDRESS, 0))
        forth.write((await reader.readuntil(b"\r\n\r\n"))[:-2] + added.encode() + b"\r\n")
        await asyncio.gather(pipe(reader, forth), pipe(back, writer), return_exceptions=True)

    with socket.socket() as probe:
        try:
            probe.bind((PROXY_ADDRESS, 0))
        except OSError:
            pytest.skip(f"this machine's loopback has no {PROXY_ADDRESS}")
    running = await asyncio.start_server(serve, "127.0.0.1", 0, ssl=listening)
    yield SimpleNamespace(tls_port=running.sockets[0].getsockname()[1])
    running.close()


@pytest.mark.parametrize("version", VERSIONS)
async def test_each_profile_lets_in_only_what_it_should(api, server, proxy, version):
    site = await api.site()
    one, two = await api.charger(site), await api.charger(site, security_profile=2)
    three = await api.charger(site, security_profile=3, password=None)
    assert [await outcome(server, name, version) for name in (one, two, three)] == ["in", 401, 401]
    for front in (server, proxy):
        cases = [
            (one, basic(one), None, "in"),
            (two, basic(two), None, "in"),
            (two, basic(two, "wrong"), None, 401),
            (two, {}, certificate(two), 401),
            (three, {}, certificate(three), "in"),
            (three, basic(three, ""), None, 401),
            (three, {}, certificate(two), 401),
            (three, {}, certificate(three, STRANGERS), "no TLS" if front is server else 401),
            (three, {}, certificate(three, not_after=datetime(2020, 1, 1, tzinfo=UTC)), "no TLS"),
        ]
        for name, headers, own, expected in cases:
            assert await outcome(front, name, version, headers=headers, tls=context(own)) == expected, (name, headers)
    refusal = (await api.items("/events", charger=two, kind="charger.security"))[-1]["data"]
    assert (refusal["source"], refusal["info"]) == ("server", "its security profile is 2, and it came without TLS")


async def test_only_a_trusted_proxy_is_believed(api, server, proxy):
    site = await api.site()
    two, three = await api.charger(site, security_profile=2), await api.charger(site, security_profile=3)
    claims = {"X-Forwarded-Proto": "https", "X-Client-Cert": quote(certificate(three).cert_chain_pems[0].bytes())}
    assert await outcome(server, two, headers=basic(two) | claims) == 401
    assert await outcome(server, three, headers=claims) == 401
    assert await outcome(server, three, headers=claims, tls=context()) == 401
    assert await outcome(proxy, three, headers=claims, tls=context(certificate(two))) == 401
    stranger = unique("cp")
    assert await outcome(proxy, stranger, tls=context()) == 401
    assert {each["id"]: each["address"] for each in await api.items("/unknown-chargers")}[stranger] == "192.0.2.7"


async def test_raising_the_profile_or_setting_a_password_ends_the_old_connection(api, wire):
    charger = await wire()
    await api.charger(charger.site, charger=charger.id, password=PASSWORD)
    await charger.call("Heartbeat", {})
    await api.charger(charger.site, charger=charger.id, password="another")
    await asyncio.wait_for(charger.socket.wait_closed(), 30)
    await charger.open(headers=basic(charger.id, "another"))
    await api.charger(charger.site, charger=charger.id, password=None, security_profile=2)
    await asyncio.wait_for(charger.socket.wait_closed(), 30)
    await api.charger(charger.site, charger=charger.id, password=None)
    assert (await api.ok("GET", f"/chargers/{charger.id}"))["security_profile"] == 2


async def test_a_guesser_locks_out_neither_its_target_nor_the_chargers_beside_it(api, server):
    site = await api.site()
    target, beside = await api.charger(site), await api.charger(site)
    assert await outcome(server, target) == "in"
    guesses = [await outcome(server, target, headers=basic(target, f"guess {number}")) for number in range(12)]
    assert guesses == [401] * 10 + [429] * 2
    assert [await outcome(server, target), await outcome(server, beside)] == ["in", "in"]
    assert len(await api.items("/events", charger=target, kind="charger.security")) == 1


@pytest.mark.parametrize("version", VERSIONS)
async def test_a_security_event_is_stored_once(api, wire, version):
    charger, event = await wire(version), {"type": "TamperDetectionActivated", "timestamp": "2024-01-05T10:00:00Z"}
    for _ in range(2):
        await charger.call("SecurityEventNotification", event | {"techInfo": "lid"})
    (stored,) = await api.items("/events", charger=charger.id, kind="charger.security")
    assert (stored["at"], stored["data"]["type"], stored["data"]["info"]) == (event["timestamp"], event["type"], "lid")


async def test_the_api_is_served_over_tls(server):
    async with httpx.AsyncClient(verify=context(), timeout=60, trust_env=False) as client:
        assert (await client.get(f"https://127.0.0.1:{server.tls_port}/healthz")).is_success


async def test_unknown_chargers_wait_for_approval_in_a_bounded_list(server):
    async with Operator(server) as api:
        name = unique("new")
        assert await outcome(server, name, "ocpp2.0.1") == 401
        (listed,) = [each for each in await api.items("/unknown-chargers") if each["id"] == name]
        assert (listed["protocols"], listed["sent_password"]) == (["ocpp2.0.1"], True)
        await api.charger(await api.site(), charger=name)
        assert await outcome(server, name) == "in"
        await eventually(lambda: api.ok("GET", f"/chargers/{name}"))
        assert name not in (await api.get("/unknown-chargers")).text


def test_a_public_address_without_tls_is_warned_of():
    def port(host, tls=None):
        return Port(SimpleNamespace(getsockname=lambda: (host, 9000)), tls)

    assert "0.0.0.0:9000 without TLS" in port("0.0.0.0").warning(Settings())
    assert [port("127.0.0.1").warning(Settings()), port("::", context()).warning(Settings())] == [None, None]


def test_a_certificate_that_cannot_be_used_stops_the_start(tmp_path):
    (tmp_path / "bad.pem").write_text("not a certificate")
    result = chargeloom("serve", "--port", 0, "--data-dir", tmp_path, tls_cert=str(tmp_path / "bad.pem"))
    assert result.returncode == 2
    assert "must be a PEM certificate" in result.stderr
