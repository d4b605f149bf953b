"""The WebSocket handshake: authenticates a charger, and chooses its OCPP version."""

import asyncio
import base64
import logging
import secrets
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from starlette.responses import PlainTextResponse
from starlette.websockets import WebSocket

from app.core import metrics
from app.core.values import is_name
from app.gateway import certificate_watch, v16, v21, v201, wire
from app.gateway.dialect import Dialect
from app.gateway.password_check import PasswordCheck
from app.gateway.register import Known, Register
from app.operations.runtime import Runtime
from app.records.access import certificates, proxies
from app.records.access.throttle import Throttle, network_of
from app.records.chargers import turned_away, unknown
from app.records.chargers.capabilities import Overrides
from app.records.chargers.certificates import Use
from app.records.chargers.passwords import hash_password, hash_secret
from app.records.chargers.turned_away import Refusal
from app.store import on_commit
from app.store.db import UNAVAILABLE

log = logging.getLogger(__name__)

DIALECTS = (v21.DIALECT, v201.DIALECT, v16.DIALECT)
"""In our order of preference."""

# An unknown charger takes as long to refuse as a wrong password of the usual length.
_NOBODYS_HASH = hash_password(secrets.token_hex(20))
_MOST_UNKNOWN_PER_ADDRESS = 60
_LONGEST_PASSWORD = 256


@dataclass(frozen=True)
class Admitted:
    charger_id: str
    site_id: str
    overrides: Overrides
    dialect: Dialect
    subprotocol: str | None
    password_hash: str | None


class _RefusedError(Exception):
    """The cause is for our log. The caller is not told whether the charger exists."""


class Door:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._register = runtime, Register(runtime.database)
        self._passwords = PasswordCheck()
        self._authorities = certificates.authorities(runtime.settings.tls_client_ca)
        # By charger as well as address, since all the chargers of a site often share one.
        self._guesses = Throttle()
        self._strangers = Throttle(_MOST_UNKNOWN_PER_ADDRESS)

    async def admit(self, socket: WebSocket) -> Admitted | None:
        """Answers the handshake itself if it refuses."""
        credentials = _credentials(socket.headers.get("authorization", ""))
        charger_id = _identity(socket.scope["raw_path"].decode(), credentials)
        presented: proxies.Presented = socket.scope.get(proxies.CERTIFICATE) or proxies.Presented()
        subject = (network_of(proxies.address_of(socket)), charger_id[:100])
        secret = credentials + (presented.der or b"")
        if wait := self._guesses.attempt(subject, secret):
            await _deny(socket, wait)
            return None
        try:
            known = await self._register.look_up(charger_id) if is_name(charger_id) else None
            try:
                password_hash = await self._check(socket, charger_id, known, credentials, presented)
            except _RefusedError as why:
                await self._record(socket, charger_id, known, str(why), is_first=self._guesses.failures(subject) <= 1)
                await _deny(socket, self._guesses.failed(subject, secret), str(why))
                return None
        except UNAVAILABLE:
            await refuse(socket, 503, "the database is not answering")
            return None
        assert known is not None
        self._guesses.passed(subject, secret)

        spoken = [dialect for dialect in DIALECTS if known.overrides.protocol in (None, dialect.protocol)]
        if agreed := _agree(socket.scope["subprotocols"], spoken):
            if presented.der and known.security_profile == 3:
                use = Use(charger_id, self._runtime.clock.now(), certificates.identity(presented.der))
                socket.scope[certificate_watch.USE] = use
            return Admitted(charger_id, known.site_id, known.overrides, *agreed, password_hash)
        wanted = " or ".join(dialect.protocol for dialect in spoken)
        with suppress(*UNAVAILABLE):
            await self._note_refusal(socket, charger_id, f"it does not offer {wanted}")
        await refuse(socket, 400, f"offer the subprotocol {wanted}")
        return None

    async def _check(
        self, socket: WebSocket, charger_id: str, known: Known | None, credentials: bytes, presented: proxies.Presented
    ) -> str | None:
        """Gives the hash that its password matches, if it is one that signs in with a password."""
        # The password is bytes, which may hold colons and need not be text.
        password = credentials.removeprefix(charger_id.encode(errors="replace") + b":")
        profile = known.security_profile if known else 1
        hashes = () if profile == 3 and presented.der else (known and known.password_hashes) or (_NOBODYS_HASH,)
        matched = await self._passwords.match(charger_id, password, hashes)
        if known is None:
            raise _RefusedError("it is not registered")
        if profile > 1 and not proxies.is_encrypted(socket):
            raise _RefusedError(f"its security profile is {profile}, and it came without TLS")
        if profile == 3:
            self._check_certificate(charger_id, known, presented)
            return None
        if password == credentials:
            raise _RefusedError("no Basic auth in its own name")
        if matched not in known.password_hashes:
            raise _RefusedError("wrong password")
        return matched

    def _check_certificate(self, charger_id: str, known: Known, presented: proxies.Presented) -> None:
        listed = self._runtime.revocation_list
        # TLS also trusts an intermediate CA that only the charger has sent, and that one might be revoked.
        verified = presented.verified and not listed.is_used
        if fault := certificates.fault(presented.der, charger_id, self._authorities, verified=verified):
            raise _RefusedError(fault)
        certificate = certificates.identity(presented.der or b"")
        if certificate.serial in known.revoked_serials or listed.revokes(certificate.issuer, certificate.serial):
            raise _RefusedError(f"its certificate {certificate.serial} is revoked")

    async def _record(
        self, socket: WebSocket, charger_id: str, known: Known | None, why: str, *, is_first: bool
    ) -> None:
        database, now = self._runtime.database, self._runtime.clock.now()
        address = wire.text(proxies.address_of(socket)) or ""
        if known is not None:
            await self._note_refusal(socket, charger_id, why)
        if known is not None and is_first:
            event = {"source": "server", "type": "ConnectionRefused", "info": why, "address": address}
            await database.run(on_commit.publish, "charger.security", now, known.site_id, charger_id, event)
        elif (
            not known and is_name(charger_id) and not self._strangers.attempt(network_of(address), charger_id.encode())
        ):
            offered = [text for each in socket.scope["subprotocols"][:5] if (text := wire.text(each, longest=20))]
            has_sent, hashed = "authorization" in socket.headers, await self._hash_sent(socket, charger_id)
            await database.run(unknown.note, charger_id, address, offered, has_sent, now, hashed)

    async def _note_refusal(self, socket: WebSocket, charger_id: str, why: str) -> None:
        address = wire.text(proxies.address_of(socket)) or ""
        refusal = Refusal(cause=wire.text(why, longest=200) or "", address=address, at=self._runtime.clock.now())
        await self._runtime.database.run(turned_away.note, charger_id, refusal)

    async def _hash_sent(self, socket: WebSocket, charger_id: str) -> str | None:
        """Of the password that an unknown charger has sent in its own name. The same one gives the same hash."""
        credentials = _credentials(socket.headers.get("authorization", ""))
        password = credentials.removeprefix(charger_id.encode(errors="replace") + b":")
        if password == credentials or not 0 < len(password) <= _LONGEST_PASSWORD:
            return None
        present = await self._runtime.database.run(unknown.password_hash_of, charger_id)
        return await asyncio.to_thread(hash_secret, password, present)


async def _deny(socket: WebSocket, wait_seconds: int, why: str | None = None) -> None:
    metrics.REFUSALS.labels("charger").inc()
    if wait_seconds:
        await refuse(socket, 429, "too many failed attempts", why, {"Retry-After": str(wait_seconds)})
    else:
        challenge = {"WWW-Authenticate": 'Basic realm="chargeloom"'}
        await refuse(socket, 401, "unknown charger or wrong password", why, challenge)


async def refuse(
    socket: WebSocket, status: int, message: str, why: str | None = None, headers: dict[str, str] | None = None
) -> None:
    path = socket.scope["raw_path"].decode()[:200]
    log.warning("refused a connection from %r to %r: %s", proxies.address_of(socket), path, why or message)
    await socket.send_denial_response(PlainTextResponse(message, status, headers))


def _agree(offered: Sequence[str], spoken: Sequence[Dialect]) -> tuple[Dialect, str | None] | None:
    if not any(offered):
        return spoken[-1], None
    return next(((dialect, each) for dialect in spoken for each in offered if each.lower() == dialect.protocol), None)


def _credentials(header: str) -> bytes:
    scheme, _, encoded = header.strip().partition(" ")
    try:
        return base64.b64decode(encoded.strip() + "==") if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _identity(raw_path: str, credentials: bytes) -> str:
    """The last segment of the path. Firmware that leaves it out, or joins it to `/ocpp`, is known by its user name."""
    segments = [segment for segment in raw_path.split("/") if segment]
    last = unquote(segments[-1]) if segments else ""
    user = credentials.partition(b":")[0].decode(errors="replace")
    return user if last in ("", "ocpp", f"ocpp{user}") else last
