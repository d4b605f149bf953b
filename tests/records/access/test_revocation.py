"""Revoked certificates, with the server's own TLS and behind nginx as the docs configure it."""

import asyncio
import logging
import re
import shutil
import socket
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from urllib.parse import quote

import httpx
import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from app.core.errors import StartupError
from app.records.access.certificates import Identity
from app.records.access.revocation_list import RevocationList
from tests.harness import ROOT, Operator, Process, Server, eventually, free_port, unavailable, unique, wait_until
from tests.records.access.drivers import EVERY_VERSION
from tests.records.access.test_tls import CHARGERS, OURS, STRANGERS, certificate, context, outcome
from tests.wire import Wire, basic

BRANCH = CHARGERS.create_child_ca()
CLIENT_ADDRESS = "127.0.0.3"

pytestmark = pytest.mark.xdist_group("revocation")


def parsed(issued):
    pem = issued.cert_pem if isinstance(issued, trustme.CA) else issued.cert_chain_pems[0]
    return x509.load_pem_x509_certificate(pem.bytes())


def serial(issued):
    return parsed(issued).serial_number.to_bytes(20).lstrip(b"\0").hex().upper()


def crl(authority, *revoked, days=1, encoding=serialization.Encoding.PEM, signer=None):
    then = datetime.now(UTC) - timedelta(days=9)
    builder = x509.CertificateRevocationListBuilder(parsed(authority).subject, then, then + timedelta(days=9 + days))
    for each in revoked:
        builder = builder.add_revoked_certificate(
            x509.RevokedCertificateBuilder(parsed(each).serial_number, then).build()
        )
    key = serialization.load_pem_private_key((signer or authority).private_key_pem.bytes(), None)
    return builder.sign(key, hashes.SHA256()).public_bytes(encoding)


def publish(path, data):
    path.with_suffix(".new").write_bytes(data)
    path.with_suffix(".new").replace(path)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder, tls_port, own = tmp_path_factory.mktemp("revocation"), free_port(), OURS.issue_cert("127.0.0.1")
    own.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
    own.private_key_pem.write_to_path(folder / "privkey.pem")
    (folder / "chargers-ca.pem").write_bytes(CHARGERS.cert_pem.bytes() + BRANCH.cert_pem.bytes())
    publish(folder / "revoked.pem", crl(CHARGERS))
    names = {"cert": "fullchain", "key": "privkey", "client_ca": "chargers-ca", "client_crl": "revoked"}
    files = {f"tls_{setting}": str(folder / f"{name}.pem") for setting, name in names.items()}
    running = Server(folder, tls_port=str(tls_port), trusted_proxies="127.0.0.1", **files)
    running.tls_port = tls_port
    try:
        yield running.ready()
    finally:
        running.stop()


@pytest.fixture(scope="module")
def nginx(server):
    """With the block in the docs. Only its two ports and its folder are changed."""
    program = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin") or unavailable("nginx")
    (block,) = re.findall(r"(?s)```nginx\n(.*?)```", (ROOT / "docs/reference/security.md").read_text())
    folder, port = server.folder / "nginx", free_port()
    for written, here in (
        ("listen 443", f"listen 127.0.0.1:{port}"),
        ("127.0.0.1:9000", f"127.0.0.1:{server.port}"),
        ("/etc/chargeloom", str(server.folder)),
    ):
        assert written in block
        block = block.replace(written, here)
    folder.mkdir()
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    around = f"access_log {folder}/log;" + "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    main = f"daemon off; master_process off; pid {folder}/pid; error_log stderr; events {{}}"
    (folder / "nginx.conf").write_text(f"{main}\nhttp {{\n{around}\n{block}}}\n")
    running = Process([program, "-e", "stderr", "-p", folder, "-c", folder / "nginx.conf"], folder / "log")

    def listens():
        assert running.popen.poll() is None, running.output
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        wait_until(listens)
        yield SimpleNamespace(tls_port=port, url=f"https://127.0.0.1:{port}", process=running)
    finally:
        running.stop()


@pytest.fixture(params=["server", "nginx"])
def front(request):
    return request.getfixturevalue(request.param)


async def certified(api):
    return await api.charger(await api.site(), security_profile=3, password=None)


async def connected(front, name, own, version="ocpp1.6"):
    charger = await Wire(front, name, version).open(headers={}, tls=context(own))
    await charger.boot()
    return charger


async def is_cut_off(charger):
    await asyncio.wait_for(charger.socket.wait_closed(), 40)
    return (charger.socket.close_code, charger.socket.close_reason) == (1008, "its certificate is revoked")


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_a_certificate_that_an_admin_revokes_is_cut_off_and_kept_out(api, front, version):
    name, other = await certified(api), await certified(api)
    stolen, path = certificate(name), f"/chargers/{name}/certificates"
    thief, neighbour = await connected(front, name, stolen, version), await connected(front, other, certificate(other))
    (seen,) = await eventually(lambda: api.items(path))
    assert (seen["serial"], seen["in_use"], seen["revoked_by"]) == (serial(stolen), True, None)

    with_colons = bytes.fromhex(serial(stolen)).hex(":")
    await api.ok("PUT", f"{path}/{with_colons}/revocation", {"reason": "Stolen"})
    assert await is_cut_off(thief)
    assert await outcome(front, name, version, headers={}, tls=context(stolen)) == 401
    (seen,) = await api.items(path)
    assert (seen["revoked_by"], seen["reason"]) == ("operator", "Stolen")
    refused, revoked = (each["data"] for each in await api.items("/events", charger=name, kind="charger.security"))
    assert (revoked["type"], refused["info"]) == ("CertificateRevoked", f"its certificate {serial(stolen)} is revoked")

    assert await outcome(front, name, version, headers={}, tls=context(certificate(name))) == "in"
    await neighbour.call("Heartbeat", {})
    await neighbour.close()
    await api.ok("DELETE", f"{path}/{serial(stolen)}/revocation")
    assert await outcome(front, name, version, headers={}, tls=context(stolen)) == "in"


async def test_a_revocation_needs_no_sight_of_the_certificate_and_outlasts_its_charger(api, server):
    name, other = await certified(api), await certified(api)
    lost, kept = certificate(name), certificate(other)
    for each in (lost, kept):
        await api.ok("PUT", f"/chargers/{name}/certificates/0x00{serial(each).lower()}/revocation")
    await api.ok("DELETE", f"/chargers/{name}")
    await api.charger(await api.site(), charger=name, security_profile=3, password=None)
    assert await outcome(server, name, headers={}, tls=context(lost)) == 401
    assert await outcome(server, other, headers={}, tls=context(kept)) == "in"
    for wrong in ("xyz", "-1", ":", "0x", "F" * 200):
        assert (await api.put(f"/chargers/{name}/certificates/{wrong}/revocation")).status_code == 422


async def test_a_certificate_that_its_ca_lists_is_cut_off_and_kept_out(api, server, front):
    name, other, listed = await certified(api), await certified(api), server.folder / "revoked.pem"
    stolen, of_the_branch = certificate(name), certificate(other, BRANCH)
    thief, neighbour = await connected(front, name, stolen), await connected(front, other, of_the_branch)
    await eventually(lambda: api.items(f"/chargers/{name}/certificates"))
    publish(listed, crl(BRANCH) + crl(CHARGERS, stolen))
    assert await is_cut_off(thief)
    assert await outcome(front, name, headers={}, tls=context(stolen)) == 401
    assert [each["revoked_by"] for each in await api.items(f"/chargers/{name}/certificates")] == ["ca"]
    await neighbour.call("Heartbeat", {})

    publish(listed, crl(CHARGERS, BRANCH, encoding=serialization.Encoding.DER))
    assert await is_cut_off(neighbour)
    assert await outcome(front, other, headers={}, tls=context(of_the_branch)) == 401
    assert await outcome(front, other, headers={}, tls=context(certificate(other, BRANCH.create_child_ca()))) == 401

    async def is_let_in_again():
        return await outcome(front, other, headers={}, tls=context(of_the_branch)) == "in"

    publish(listed, crl(CHARGERS))
    await eventually(is_let_in_again)


@pytest.mark.parametrize(
    "bad", [b"", b"no list", crl(CHARGERS)[:200], crl(STRANGERS), crl(CHARGERS, signer=STRANGERS)], ids=range(5)
)
def test_a_bad_list_stops_the_start_and_does_not_replace_a_good_one(tmp_path, caplog, bad):
    path, stolen = tmp_path / "revoked.pem", certificate("stolen")
    publish(path, bad)
    with pytest.raises(StartupError, match="CHARGELOOM_TLS_CLIENT_CRL"):
        RevocationList(path, [parsed(CHARGERS)])
    publish(path, crl(CHARGERS, stolen, days=-1))
    listed, issuer = RevocationList(path, [parsed(CHARGERS)]), Identity.of(parsed(stolen)).issuer
    publish(path, bad)
    with caplog.at_level(logging.WARNING):
        listed.refresh()
        listed.refresh()
    assert [listed.revokes(issuer, serial(each)) for each in (stolen, certificate("other"))] == [True, False]
    kept, overdue = caplog.messages
    assert ("stays in force" in kept, "a newer list was due" in overdue) == (True, True)


@pytest.mark.parametrize("version", EVERY_VERSION)
async def test_nginx_lets_in_each_profile_and_passes_on_no_header_that_a_client_made_up(api, nginx, version):
    two, three = await api.charger(await api.site(), security_profile=2), await certified(api)
    claim = {"X-Client-Cert": quote(certificate(three).cert_chain_pems[0].bytes())}
    for name, headers, own, expected in (
        (two, basic(two), None, "in"),
        (three, {}, certificate(three), "in"),
        (three, claim, None, 401),
        (three, claim, certificate(two), 401),
        (three, {}, certificate(three, STRANGERS), 400),
    ):
        assert await outcome(nginx, name, version, headers=headers, tls=context(own)) == expected, (name, headers)


async def test_nginx_carries_the_api_with_its_clients_address_and_logs_no_pin(api, nginx):
    with socket.socket() as probe:
        try:
            probe.bind((CLIENT_ADDRESS, 0))
        except OSError:
            pytest.skip(f"this machine's loopback has no {CLIENT_ADDRESS}")
    transport = httpx.AsyncHTTPTransport(verify=context(), local_address=CLIENT_ADDRESS)
    async with Operator(nginx, address="192.0.2.99", transport=transport) as behind:
        site = await behind.site()
        await behind.ok("PUT", "/tokens/90817263", {"status": "accepted", "kind": "KeyCode"})
        table = "id_tag,remark\n" + "".join(f"{unique('t')},{'x' * 100_000}\n" for _ in range(20))
        assert (await behind.ok("POST", "/tokens", content=table))["added"] == 20
        await behind.charger(site)
        assert (await behind.items(f"/sites/{site}/driver-codes"))[0]["url"].startswith(f"{nginx.url}/")
    assert {each["address"] for each in await api.items("/audit", site=site)} == {CLIENT_ADDRESS}
    assert "90817263" not in nginx.process.output


async def test_nginx_passes_each_event_on_as_it_happens(api, nginx):
    name = await certified(api)
    charger = await connected(nginx, name, certificate(name))
    async with Operator(nginx, verify=context()) as behind, behind.stream("GET", "/events/stream") as stream:
        lines = stream.aiter_lines()
        async with asyncio.timeout(40):
            assert await anext(lines) == "retry: 2000"
            await charger.begin()
            while await anext(lines) != "event: session.started":
                pass
            assert name in await anext(lines)
    await charger.close()


@pytest.mark.slow
async def test_nginx_keeps_the_socket_of_a_silent_charger_open(api, nginx):
    """Left to itself, nginx closes one after 60 s."""
    name = await certified(api)
    charger = await connected(nginx, name, certificate(name))
    charger.socket.keepalive_task.cancel()
    await asyncio.sleep(70)
    await charger.call("Heartbeat", {})
    await charger.close()
