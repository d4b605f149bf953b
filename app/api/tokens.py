"""Routes for tokens, which are the tags that drivers identify themselves with."""

import asyncio
from types import SimpleNamespace
from typing import Annotated, Any

from fastapi import Path, Query, Request

from app.api.access import Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, read_file
from app.core.values import Name
from app.records.access import token_sites, tokens
from app.records.access.keys import ADMIN
from app.records.access.token_file import TokenOptions, read_tokens, sites_cell
from app.records.access.tokens import Imported, TokenBody, TokenFilter, TokenView
from app.store.paging import Page

router = router_of("/tokens", "tokens")

Tag = Annotated[
    Name, Path(description="Or a PIN's alias. Compared without case. OCPP 1.6 carries 20 characters at most, 2.0.1 36.")
]
Wanted = Annotated[TokenFilter, Query()]

_COLUMNS = ("id_tag", "status", "name", "group", "expires_at", "kind", "priority", "never_pause", "sites")


@router.get("", openapi_extra=needs(own_sites=True))
async def list_tokens(server: Server, wanted: Wanted, caller: Who = ADMIN) -> Page[TokenView]:
    """A key with `sites` gets the tokens that hold there and nowhere else."""
    return await server.database.run(tokens.list_all, wanted, caller)


@router.get(".csv", response_class=CsvResponse, openapi_extra=needs(own_sites=True))
async def export_tokens(server: Server, wanted: Wanted, caller: Who = ADMIN) -> CsvResponse:
    async def read(paging: TokenFilter) -> Page[Any]:
        found = await server.database.run(tokens.list_all, paging, caller)
        rows = [SimpleNamespace(**dict(each) | {"sites": sites_cell(each.sites)}) for each in found.items]
        return Page[Any](items=rows, next=found.next)

    return await export("tokens", _COLUMNS, wanted, read)


@router.post("", openapi_extra=FILE_BODY | needs("operator", own_sites=True))
async def import_tokens(
    server: Server, request: Request, options: Annotated[TokenOptions, Query()], caller: Who = ADMIN
) -> Imported:
    """Add or update the tokens in a table. One that exists changes only in the columns that the table has."""
    # The reason may quote any cell of the file.
    request.state.outcome = "the file cannot be read"
    sites = set(filter(caller.sees, await server.database.run(token_sites.existing)))
    read = await asyncio.to_thread(read_tokens, await read_file(request), options, sites)
    request.state.outcome = None
    added, updated = await server.database.run(
        tokens.put_many, read.bodies, read.fields, server.clock.now(), caller, read.places
    )
    request.state.outcome = f"{added} added, {updated} updated"
    return Imported(added=added, updated=updated, notes=read.notes)


@router.put("/{id_tag}", openapi_extra=needs("operator", own_sites=True))
async def put_token(server: Server, id_tag: Tag, body: TokenBody, caller: Who = ADMIN) -> TokenView:
    return await server.database.run(tokens.put, id_tag, body, server.clock.now(), caller)


@router.get("/{id_tag}", openapi_extra=needs(own_sites=True))
async def read_token(server: Server, id_tag: Tag, caller: Who = ADMIN) -> TokenView:
    """The one reply that shows a PIN, and only to an admin."""
    return await server.database.run(tokens.read, id_tag, caller)


@router.delete("/{id_tag}", status_code=204, openapi_extra=needs("operator", own_sites=True))
async def delete_token(server: Server, id_tag: Tag, caller: Who = ADMIN) -> None:
    await server.database.run(tokens.delete, id_tag, server.clock.now(), caller)
