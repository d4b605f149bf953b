"""Routes for API keys and the audit log."""

from typing import Annotated

from fastapi import Query
from pydantic import BaseModel

from app.api.access import Number, Pages, Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.records.access import audit, keys
from app.records.access.audit import AuditFilter, AuditView
from app.records.access.callers import Role
from app.records.access.keys import KeyBody, KeyView, NewKey
from app.store.paging import Page

router = router_of("", "keys and audit")

Audited = Annotated[AuditFilter, Query()]


class Me(BaseModel):
    name: str
    role: Role
    sites: list[str] | None
    is_person: bool = False


@router.get("/me", openapi_extra=needs(own_sites=True))
async def read_own_key(caller: Who) -> Me:
    return Me.model_validate(caller, from_attributes=True)


@router.post("/keys", status_code=201)
async def create_key(server: Server, body: KeyBody) -> NewKey:
    return await server.database.run(keys.create, body)


@router.get("/keys", openapi_extra=needs("admin"))
async def list_keys(server: Server, paging: Pages) -> Page[KeyView]:
    return await server.database.run(keys.list_all, paging)


@router.get("/keys/{key}", openapi_extra=needs("admin"))
async def read_key(server: Server, key: Number) -> KeyView:
    return await server.database.run(keys.read, key)


@router.delete("/keys/{key}", status_code=204)
async def revoke_key(server: Server, key: Number) -> None:
    """It stops working at once, and stays listed."""
    await server.database.run(keys.revoke, key)


@router.get("/audit", openapi_extra=needs("admin", own_sites=True))
async def list_audit(server: Server, caller: Who, wanted: Audited) -> Page[AuditView]:
    """Changes and commands, refused ones too, newest first."""
    return await server.database.run(audit.list_all, caller, wanted)


@router.get("/audit.csv", response_class=CsvResponse, openapi_extra=needs("admin", own_sites=True))
async def export_audit(server: Server, caller: Who, wanted: Audited) -> CsvResponse:
    return await export("audit", AuditView, wanted, lambda page: server.database.run(audit.list_all, caller, page))
