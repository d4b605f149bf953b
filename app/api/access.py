"""FastAPI dependencies that give a route the runtime, the caller, and the parts of a request."""

from typing import Annotated

from fastapi import Depends, Header, Path, Query, Request

from app.core.values import Name
from app.operations.runtime import Runtime
from app.records.access.callers import Caller
from app.store.paging import Paging


async def runtime_of(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


async def _caller(request: Request) -> Caller:
    caller: Caller = request.state.caller
    return caller


async def _is_only_new(
    if_none_match: Annotated[str | None, Header(description="With `*`, one that exists is not replaced: 412.")] = None,
) -> bool:
    return if_none_match == "*"


Server = Annotated[Runtime, Depends(runtime_of)]
Who = Annotated[Caller, Depends(_caller)]
Id = Annotated[Name, Path()]
Number = Annotated[int, Path(ge=0, lt=2**63)]
Pages = Annotated[Paging, Query()]
OnlyNew = Annotated[bool, Depends(_is_only_new)]


def origin(request: Request) -> str:
    """Where chargers and phones reach this server."""
    public_url: str | None = request.app.state.runtime.settings.public_url
    return (public_url or str(request.base_url)).rstrip("/")
