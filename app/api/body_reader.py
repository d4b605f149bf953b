"""Reads a request's body within limits."""

from fastapi import Request

from app.core.errors import TooLargeError
from app.files import text

MOST_JSON_BYTES = 2**20


async def read_body(request: Request, most_bytes: int = text.MOST_BYTES) -> bytes:
    too_large = TooLargeError(f"the body is over the limit of {most_bytes / 2**20:.3g} MiB")
    if int(request.headers.get("content-length", 0)) > most_bytes:
        raise too_large
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_bytes:
            raise too_large
    return bytes(body)


class Parsed(Request):
    """JSON whatever type it was sent as and however it was saved, as `curl -d @file` sends it."""

    def __init__(self, request: Request, body: bytes) -> None:
        headers = [(name, value) for name, value in request.scope["headers"] if name != b"content-type"]
        super().__init__({**request.scope, "headers": [*headers, (b"content-type", b"application/json")]})
        self._body = body
        if body:
            self._json = text.parse_json(text.decode(body))
