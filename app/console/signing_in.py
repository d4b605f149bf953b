"""Signing in to the console: with a name and a password, through OpenID Connect, or with a key."""

import logging
from typing import Literal, Self

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse, RedirectResponse
from pydantic import Field, model_validator

from app.api.access import Server, origin, runtime_of
from app.api.body_reader import read_body
from app.api.identity import COOKIE, CSRF_HEADER, check_key, check_password, signed_in
from app.core import metrics
from app.core.errors import ForbiddenError, NotFoundError
from app.core.values import Body
from app.files.text import read_model
from app.operations.runtime import Runtime
from app.records.access import keys, openid, people, sign_ins
from app.records.access.proxies import address_of, is_encrypted
from app.records.access.throttle import network_of

log = logging.getLogger(__name__)

router = APIRouter(include_in_schema=False)

_MOST_SIGN_IN_BYTES = 4096
_OPENID, _CALLBACK = "/console/openid", "/console/openid/callback"
_SEED_COOKIE, _SEED_SECONDS = "chargeloom_openid", 900
_NO_STORE = {"Cache-Control": "no-store"}

_Refusal = Literal["expired", "declined", "provider", "unverified", "unlisted", "throttled"]
"""The sign-in page has a sentence for each."""


class _SignIn(Body):
    key: str | None = Field(None, min_length=1)
    name: str = ""
    password: str = ""

    @model_validator(mode="after")
    def _is_one_way(self) -> Self:
        if bool(self.key) == bool(self.name and self.password):
            raise ValueError("give a name and a password, or else a key")
        return self


@router.get("/console/session")
async def read_session(request: Request) -> Response:
    server, caller = await runtime_of(request), await signed_in(request)
    if caller is None:
        return JSONResponse(None, headers=_NO_STORE)
    stored = (await server.database.run(people.password_of, caller.name))[1] if caller.is_person else None
    session = {
        "name": caller.name,
        "role": caller.role,
        "sites": caller.sites,
        "is_person": caller.is_person,
        "has_password": stored is not None,
        "csrf": sign_ins.csrf_token(request.cookies[COOKIE]),
        "origin": origin(request),
    }
    return JSONResponse(session, headers=_NO_STORE)


@router.get("/console/ways-in")
async def read_ways_in(server: Server, request: Request) -> Response:
    """What the sign-in page should offer."""
    # At the public address, as the cookie must be there when the provider sends the browser back.
    provider = {"name": server.settings.oidc_name, "url": origin(request) + _OPENID} if server.provider else None
    has_passwords = await server.database.run(people.any_has_a_password)
    return JSONResponse({"passwords": has_passwords, "provider": provider}, headers=_NO_STORE)


@router.post("/console/session")
async def sign_in(server: Server, request: Request) -> Response:
    _check_is_ours(request)
    given = read_model(await read_body(request, _MOST_SIGN_IN_BYTES), _SignIn)
    token: str | None = None
    if given.key:
        await check_key(request, given.key.strip())
        token = await server.database.run(sign_ins.begin, given.key.strip())
    elif checked := await check_password(request, given.name, given.password):
        token = await server.database.run(sign_ins.begin_by_password, *checked, address_of(request))
    if token is None:
        raise HTTPException(401, "the name or the password is wrong")
    return _signed_in(Response(status_code=204), request, token)


@router.delete("/console/session")
async def sign_out(server: Server, request: Request) -> Response:
    _check_is_ours(request)
    await server.database.run(sign_ins.end, request.cookies.get(COOKIE, ""))
    response = Response(status_code=204)
    response.delete_cookie(COOKIE, httponly=True, samesite="strict", secure=is_encrypted(request))
    return response


@router.get(_OPENID)
async def go_to_provider(server: Server, request: Request) -> Response:
    seed = keys.new_key()
    try:
        response = _redirect(await _provider(server).address_to_ask(seed, origin(request) + _CALLBACK))
    except openid.ProviderError as error:
        return _refused(request, "provider", str(error))
    # Lax, since the browser comes back from another site.
    response.set_cookie(_SEED_COOKIE, seed, _SEED_SECONDS, path=_OPENID, httponly=True, secure=is_encrypted(request))
    return response


@router.get(_CALLBACK)
async def come_back_from_provider(server: Server, request: Request) -> Response:
    response = await _finish(server, request, _provider(server))
    response.delete_cookie(_SEED_COOKIE, path=_OPENID, httponly=True, secure=is_encrypted(request))
    return response


async def _finish(server: Runtime, request: Request, provider: openid.Provider) -> Response:
    seed, said = request.cookies.get(_SEED_COOKIE), request.query_params
    if not seed or not keys.same_key(said.get("state", ""), openid.state_of(seed)):
        return _refused(request, "expired", "this browser did not start it")
    if not (code := said.get("code")):
        error = said.get("error", "")[:100]
        return _refused(request, "declined" if error == "access_denied" else "provider", f"it answered {error!r}")
    network, secret = network_of(address_of(request)), code.encode(errors="replace")
    if server.sign_in_guesses.attempt(network, secret):
        return _refused(request, "throttled", "too many have failed")
    try:
        identity = await provider.identify(seed, origin(request) + _CALLBACK, code)
    except openid.ProviderError as error:
        return _refused(request, "provider", str(error))
    server.sign_in_guesses.forgive(network, secret)
    token = await server.database.run(sign_ins.begin_by_provider, identity, address_of(request))
    if token is None:
        why: _Refusal = "unlisted" if identity.email else "unverified"
        return _refused(request, why, f"subject {identity.subject!r} is {why}")
    return _signed_in(_redirect("/"), request, token)


def _provider(server: Runtime) -> openid.Provider:
    if server.provider is None:
        raise NotFoundError("this server has no OpenID Connect provider")
    return server.provider


def _refused(request: Request, why: _Refusal, detail: str) -> Response:
    log.warning("refused a sign-in through OpenID Connect from %r: %s", address_of(request), detail)
    metrics.REFUSALS.labels("person").inc()
    return _redirect(f"/#refused={why}")


def _redirect(url: str) -> Response:
    return RedirectResponse(url, 303, _NO_STORE)


def _signed_in(response: Response, request: Request, token: str) -> Response:
    seconds = int(sign_ins.LASTS.total_seconds())
    response.set_cookie(COOKIE, token, seconds, httponly=True, samesite="strict", secure=is_encrypted(request))
    return response


def _check_is_ours(request: Request) -> None:
    """A browser sends a page's own header to another origin only if that origin agrees, and we never do."""
    if CSRF_HEADER not in request.headers:
        raise ForbiddenError(f"send the header {CSRF_HEADER}")
