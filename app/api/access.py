"""What routes depend on: the key, the runtime, and the parts of a request."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Depends, HTTPException, Path, Query, Request, Response
from fastapi.routing import APIRoute
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app import keys
from app.errors import TooLargeError
from app.files import text
from app.paging import Paging
from app.runtime import Runtime
from app.values import Name

MOST_JSON_BYTES = 2**20

_bearer = HTTPBearer(auto_error=False, description="The admin key.")


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


Server = Annotated[Runtime, Depends(_runtime)]
Id = Annotated[Name, Path()]
Number = Annotated[int, Path(ge=0, lt=2**63)]
Pages = Annotated[Paging, Query()]


async def require_key(server: Server, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]) -> None:
    if given is not None:
        admin_key = server.settings.admin_key
        if admin_key is not None and keys.same_key(given.credentials, admin_key.get_secret_value()):
            return
        if admin_key is None and await server.database.run(keys.is_stored, given.credentials):
            return
    detail = "the key is not valid" if given else "send the header Authorization: Bearer KEY"
    raise HTTPException(401, detail, headers={"WWW-Authenticate": "Bearer"})


async def read_body(request: Request, most_bytes: int = text.MOST_BYTES) -> bytes:
    too_large = TooLargeError(f"the body is over the limit of {most_bytes // 2**20} MiB")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise too_large
    return bytes(body)


class _Parsed(Request):
    def __init__(self, request: Request, body: bytes) -> None:
        headers = [(name, value) for name, value in request.scope["headers"] if name != b"content-type"]
        super().__init__({**request.scope, "headers": [*headers, (b"content-type", b"application/json")]})
        self._body = body
        if body:
            self._json = text.parse_json(text.decode(body))


class JsonRoute(APIRoute):
    """Reads a body as JSON whatever type it is sent as and however it was saved, as `curl -d @file` sends it."""

    def get_route_handler(self) -> Callable[[Request], Awaitable[Response]]:  # type: ignore[override]
        handle = super().get_route_handler()
        if self.body_field is None:
            return handle

        async def handle_json(request: Request) -> Response:
            # FastAPI reads a body before it checks the key; a caller with none should learn nothing else.
            await require_key(await _runtime(request), await _bearer(request))
            return await handle(_Parsed(request, await read_body(request, MOST_JSON_BYTES)))

        return handle_json
