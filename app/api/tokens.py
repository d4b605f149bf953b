"""Routes for tokens, which are the tags that drivers identify themselves with."""

import asyncio
from typing import Annotated

from fastapi import Path, Query, Request

from app.api.access import Server
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, read_file
from app.core.values import Name
from app.records.access import tokens
from app.records.access.token_file import TokenOptions, read_tokens
from app.records.access.tokens import Imported, TokenBody, TokenFilter, TokenView
from app.store.paging import Page

router = router_of("/tokens", "tokens")

Tag = Annotated[Name, Path(description="Compared without case. OCPP 1.6 carries 20 characters at most, 2.0.1 36.")]
Wanted = Annotated[TokenFilter, Query()]

_COLUMNS = ("id_tag", "status", "name", "group", "expires_at", "kind", "priority", "never_pause")


@router.get("")
async def list_tokens(server: Server, wanted: Wanted) -> Page[TokenView]:
    return await server.database.run(tokens.list_all, wanted)


@router.get(".csv", response_class=CsvResponse)
async def export_tokens(server: Server, wanted: Wanted) -> CsvResponse:
    return await export("tokens", _COLUMNS, wanted, lambda page: server.database.run(tokens.list_all, page))


@router.post("", openapi_extra=FILE_BODY | needs("operator"))
async def import_tokens(server: Server, request: Request, options: Annotated[TokenOptions, Query()]) -> Imported:
    """Add or update the tokens in a table. One that exists changes only in the columns that the table has."""
    read = await asyncio.to_thread(read_tokens, await read_file(request), options)
    added, updated = await server.database.run(tokens.put_many, read.bodies, read.fields, server.clock.now())
    request.state.outcome = f"{added} added, {updated} updated"
    return Imported(added=added, updated=updated, notes=read.notes)


@router.put("/{id_tag}", openapi_extra=needs("operator"))
async def put_token(server: Server, id_tag: Tag, body: TokenBody) -> TokenView:
    return await server.database.run(tokens.put, id_tag, body, server.clock.now())


@router.get("/{id_tag}")
async def read_token(server: Server, id_tag: Tag) -> TokenView:
    return await server.database.run(tokens.read, id_tag)


@router.delete("/{id_tag}", status_code=204, openapi_extra=needs("operator"))
async def delete_token(server: Server, id_tag: Tag) -> None:
    await server.database.run(tokens.delete, id_tag, server.clock.now())
