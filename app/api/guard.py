"""What every route of the API does around its own work: checks the key, the role and the site, and keeps the audit log.

It errs towards refusing. Unless a route says otherwise, reading needs a viewer and anything else an admin, and a route
whose path leads to no site needs a key to all of them.
"""

import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPBearer
from sqlalchemy import select

from app.api import problems
from app.api.access import runtime_of
from app.api.body_reader import MOST_JSON_BYTES, Parsed, read_body
from app.api.identity import identify
from app.core import logs, metrics
from app.core.errors import ForbiddenError, UserError
from app.core.redaction import redact_json, without_fields
from app.core.values import is_name
from app.files.text import decode
from app.records.access import audit, audit_tags
from app.records.access.callers import Caller, Role
from app.records.access.proxies import address_of
from app.records.access.tokens import NO_SUCH_TOKEN
from app.store.db import UNAVAILABLE, Db
from app.store.models import Charger, Session

Handler = Callable[[Request], Coroutine[Any, Any, Response]]

_TOKENS = "/api/v1/tokens"
_BEARER = HTTPBearer(auto_error=False, description="An API key.")


def needs(
    role: Role | None = None, *, own_sites: bool = False, audited: bool = True, unlogged: list[str] | None = None
) -> dict[str, Any]:
    """For a route's `openapi_extra`. One that keeps to the caller's `own_sites` sees to that itself.

    The audit log leaves out the values of its `unlogged` fields, as it does those whose names say that they are secret.
    """
    rules = {
        "x-role": role,
        "x-sites": "own" if own_sites else None,
        "x-audited": None if audited else False,
        "x-unlogged": unlogged,
    }
    return {name: value for name, value in rules.items() if value is not None}


def router_of(prefix: str, tag: str) -> APIRouter:
    return APIRouter(
        prefix=prefix, tags=[tag], route_class=Guarded, dependencies=[Depends(_BEARER)], responses=problems.RESPONSES
    )


@dataclass(frozen=True)
class _Subject:
    site_id: str | None = None
    charger_id: str | None = None


class Guarded(APIRoute):
    def __init__(self, path: str, endpoint: Callable[..., Any], **options: Any) -> None:
        reads = set(options.get("methods") or ["GET"]) == {"GET"}
        of_a_site = "{site}" in path or path.startswith(("/chargers/{charger}", "/sessions/{id}"))
        usual = {
            "x-role": "viewer" if reads else "admin",
            "x-sites": "one" if of_a_site else "all",
            "x-audited": not reads,
        }
        self._rules: dict[str, Any]
        self._rules = options["openapi_extra"] = usual | (options.get("openapi_extra") or {})
        super().__init__(path, endpoint, **options)

    def get_route_handler(self) -> Handler:
        handle = super().get_route_handler()

        async def guarded(request: Request) -> Response:
            began = time.perf_counter()
            request.state.audit_entry = request.state.outcome = request.state.site_id = None
            try:
                response = await self._serve(request, handle)
            except Exception as error:
                response, detail = problems.answer(request, error)
                request.state.outcome = request.state.outcome or detail
            if request.state.audit_entry is not None:
                database = (await runtime_of(request)).database
                with suppress(*UNAVAILABLE):
                    await database.run(_finish_audit, request, response.status_code)
            metrics.REQUESTS.labels(request.method, self.path, response.status_code).inc()
            metrics.REQUEST_SECONDS.observe(time.perf_counter() - began)
            response.headers.setdefault("Cache-Control", "no-store")
            response.headers.setdefault("X-Content-Type-Options", "nosniff")
            return response

        return guarded

    async def _serve(self, request: Request, handle: Handler) -> Response:
        # FastAPI reads a body before it runs any check of its own; a caller with no key should learn nothing.
        caller = request.state.caller = await identify(request)
        logs.context.set({"person" if caller.is_person else "key": caller.name})
        database, audited, subject = (await runtime_of(request)).database, self._rules["x-audited"], _Subject()
        if self._rules["x-sites"] != "all" and (audited or caller.sites is not None):
            subject = await database.run(_subject, request.path_params)
        body = None
        try:
            self._check(caller, subject)
            body = None if self.body_field is None else await read_body(request, MOST_JSON_BYTES)
        finally:
            if audited:
                unlogged = self._rules.get("x-unlogged", ())
                request.state.audit_entry = await database.run(_audit, request, caller, subject, body, unlogged)
        return await handle(request if body is None else Parsed(request, body))

    def _check(self, caller: Caller, subject: _Subject) -> None:
        caller.check_role(self._rules["x-role"])
        if self._rules["x-sites"] == "all":
            caller.check_site(None)
        elif self._rules["x-sites"] == "one" and not caller.sees(subject.site_id):
            # Saying which it is would tell a caller the names in other sites.
            raise ForbiddenError(f"{caller.limits}, and this is not there")


def _subject(db: Db, named: dict[str, str]) -> _Subject:
    if "site" in named:
        return _Subject(named["site"] if is_name(named["site"]) else None)
    if is_name(charger_id := named.get("charger", "")):
        return _Subject(db.scalar(select(Charger.site_id).filter_by(id=charger_id)), charger_id)
    if (number := named.get("id", "")).isascii() and number.isdigit() and len(number) <= 18:
        found = db.execute(select(Session.site_id, Session.charger_id).filter_by(id=int(number))).first()
        return _Subject(*found or ())
    return _Subject()


def _audit(
    db: Db, request: Request, caller: Caller, subject: _Subject, body: bytes | None, unlogged: Sequence[str]
) -> int:
    text = None
    with suppress(UserError):
        text = audit_tags.in_body(db, caller, redact_json(decode(body))) if body else None
    if text and unlogged:
        text = without_fields(text, unlogged)
    path = _audited_path(db, request)
    place = subject.site_id, subject.charger_id
    return audit.begin(
        db, caller.name, address_of(request), request.method, path, *place, text, is_person=caller.is_person
    )


def _finish_audit(db: Db, request: Request, status: int) -> None:
    state, names_a_tag = request.state, "id_tag" in request.path_params
    # A new token's tag could not be written before it was known whether it is a PIN.
    path = _audited_path(db, request) if names_a_tag and status == 200 else None
    outcome = NO_SUCH_TOKEN if names_a_tag and status == 404 else state.outcome
    site_id, sites = state.site_id, list(state.caller.sites or ())
    if request.scope["path"].startswith(_TOKENS) and status < 300 and len(sites) == 1:
        # The path names no site, and the site's own admin should see the change.
        site_id = sites[0]
    audit.finish(db, state.audit_entry, status, outcome, site_id, path)


def _audited_path(db: Db, request: Request) -> str:
    query = unquote(request.scope["query_string"].decode(errors="replace"))
    return audit_tags.in_path(db, request.state.caller, request.scope["path"]) + (f"?{query}" if query else "")
