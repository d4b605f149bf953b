"""FastAPI dependencies that give a route the runtime, the caller, and the parts of a request."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request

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


Server = Annotated[Runtime, Depends(runtime_of)]
Who = Annotated[Caller, Depends(_caller)]
Id = Annotated[Name, Path()]
Number = Annotated[int, Path(ge=0, lt=2**63)]
Pages = Annotated[Paging, Query()]


def origin(request: Request) -> str:
    """Where chargers and phones reach this server."""
    public_url: str | None = request.app.state.runtime.settings.public_url
    return (public_url or str(request.base_url)).rstrip("/")
