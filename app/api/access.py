"""What routes are given: the runtime, the caller, and the parts of a request."""

from typing import Annotated

from fastapi import Depends, Path, Query, Request

from app.access.callers import Caller
from app.paging import Paging
from app.runtime import Runtime
from app.values import Name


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
