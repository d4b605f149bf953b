"""Authenticates a request, by its API key or by the console's cookie."""

import logging

from fastapi import HTTPException
from starlette.requests import HTTPConnection

from app.core import metrics
from app.operations.runtime import Runtime
from app.records.access import keys, passwords, people, sign_ins
from app.records.access.callers import Caller
from app.records.access.proxies import address_of
from app.records.access.throttle import network_of

log = logging.getLogger(__name__)

COOKIE = "chargeloom"
CSRF_HEADER = "X-CSRF-Token"

_LONGEST_NAME = 254


async def identify(connection: HTTPConnection) -> Caller:
    scheme, _, key = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and key.strip():
        return await check_key(connection, key.strip())
    # A WebSocket is opened with cookies whichever page asks, and can carry no header to show that it was ours.
    caller = await signed_in(connection) if connection.scope["type"] == "http" else None
    if caller is None:
        raise _unauthorized("send the header Authorization: Bearer KEY")
    expected = sign_ins.csrf_token(connection.cookies[COOKIE])
    if connection.scope["method"] != "GET" and not keys.same_key(connection.headers.get(CSRF_HEADER, ""), expected):
        raise HTTPException(403, f"a signed-in browser must send its {CSRF_HEADER}; reload the page")
    return caller


async def signed_in(connection: HTTPConnection) -> Caller | None:
    server: Runtime = connection.app.state.runtime
    admin_key = server.settings.admin_key.get_secret_value() if server.settings.admin_key else None
    token = connection.cookies.get(COOKIE)
    return await server.database.run(sign_ins.holder, token, admin_key) if token else None


async def check_key(connection: HTTPConnection, key: str) -> Caller:
    server: Runtime = connection.app.state.runtime
    subject, secret = network_of(address_of(connection)), key.encode(errors="replace")
    wait = server.key_guesses.attempt(subject, secret)
    if not wait:
        if caller := await _holder(server, key):
            server.key_guesses.passed(subject, secret)
            return caller
        wait = server.key_guesses.failed(subject, secret)
        log.warning("refused a key from %r", address_of(connection))
    metrics.REFUSALS.labels("key").inc()
    if wait:
        raise HTTPException(429, f"too many wrong keys; try again in {wait} s", headers={"Retry-After": str(wait)})
    raise _unauthorized("the key is not valid")


async def check_password(connection: HTTPConnection, name: str, password: str) -> tuple[str, str] | None:
    """The person's key and the hash that it matched, or None if either is wrong."""
    server: Runtime = connection.app.state.runtime
    guesses, network = server.sign_in_guesses, network_of(address_of(connection))
    person_key, stored = await server.database.run(people.password_of, name)
    secret, of_one = f"{person_key}\0{password}".encode(errors="replace"), (network, person_key[:_LONGEST_NAME])
    # A password that has worked from an address is let through there, as a key is. But a password can be guessed, so
    # tries at one name are limited with no such exception.
    wait = guesses.attempt(of_one, secret) or guesses.attempt(network, secret)
    if not wait:
        if await passwords.matches(password, stored) and stored is not None:
            guesses.forgive(of_one, secret)
            guesses.passed(network, secret)
            return person_key, stored
        wait = guesses.failed(network, secret)
        # The name is left out, as people type their passwords there.
        log.warning("refused a password from %r", address_of(connection))
    metrics.REFUSALS.labels("person").inc()
    if wait:
        raise HTTPException(429, f"too many wrong passwords; try again in {wait} s", {"Retry-After": str(wait)})
    return None


async def _holder(server: Runtime, key: str) -> Caller | None:
    admin_key = server.settings.admin_key
    if admin_key is not None and keys.same_key(key, admin_key.get_secret_value()):
        return keys.ADMIN
    return await server.database.run(keys.holder, keys.hash_key(key), first_is_replaced=admin_key is not None)


def _unauthorized(detail: str) -> HTTPException:
    return HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})
