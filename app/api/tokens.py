from typing import Annotated

from fastapi import APIRouter, Path

from app import tokens
from app.api.access import JsonRoute, Pages, Server
from app.paging import Page
from app.tokens import TokenBody, TokenView
from app.values import Name

router = APIRouter(prefix="/tokens", tags=["tokens"], route_class=JsonRoute)

Tag = Annotated[Name, Path(description="Compared without case. OCPP 1.6 carries 20 characters at most, 2.0.1 36.")]


@router.get("")
async def list_tokens(server: Server, paging: Pages) -> Page[TokenView]:
    return await server.database.run(tokens.list_all, paging)


@router.put("/{id_tag}")
async def put_token(server: Server, id_tag: Tag, body: TokenBody) -> TokenView:
    return await server.database.run(tokens.put, id_tag, body)


@router.get("/{id_tag}")
async def read_token(server: Server, id_tag: Tag) -> TokenView:
    return await server.database.run(tokens.read, id_tag)


@router.delete("/{id_tag}", status_code=204)
async def delete_token(server: Server, id_tag: Tag) -> None:
    await server.database.run(tokens.delete, id_tag)
