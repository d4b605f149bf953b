"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection

from app.core import errors
from app.core.redaction import REDACTED
from app.records.access.pins import TOKENS_PATH
from app.store.db import UNAVAILABLE

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Exception], int] = {
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.OfflineError: 409,
    errors.ExistsError: 412,
    errors.TooLargeError: 413,
    errors.ChargerError: 502,
    errors.UnavailableError: 503,
    errors.NoAnswerError: 504,
}
_CODES: dict[type[Exception], str] = {
    errors.OfflineError: "offline",
    errors.UnsupportedError: "unsupported",
    errors.ChargerError: "charger_error",
    errors.NoAnswerError: "timed_out",
}
_MOST_ERRORS = 20


class FieldError(BaseModel):
    field: str
    message: str


class ProblemDocument(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[FieldError] = []
    code: str | None = Field(None, description="For a command: offline, unsupported, charger_error or timed_out.")


def _responses(meanings: Mapping[int | str, str]) -> dict[int | str, dict[str, Any]]:
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}
    return {
        status: {"model": ProblemDocument, "description": meaning, "content": content}
        for status, meaning in meanings.items()
    }


RESPONSES = _responses({"4XX": "The request is refused, and nothing changed", 503: "The database is down"})
COMMAND_RESPONSES = _responses({502: "The charger answered with an error", 504: "The charger did not answer in time"})


def answer(request: HTTPConnection, error: Exception) -> tuple[Response, str]:
    """With its detail."""
    fields: Sequence[tuple[str, str]] = ()
    headers: Mapping[str, str] | None = None
    if isinstance(error, errors.UserError):
        status, detail = _STATUSES.get(type(error), 422), str(error)
        fields = [(error.field, error.message)] if error.field else []
    elif isinstance(error, RequestValidationError):
        listed = error.errors()[:_MOST_ERRORS]
        fields = errors.describe({**each, "loc": each["loc"][1:] or each["loc"]} for each in listed)
        status, detail = 422, "; ".join(f"{field}: {message}" for field, message in fields)
    elif isinstance(error, HTTPException):
        status, detail, headers = error.status_code, error.detail, error.headers
    elif isinstance(error, ClientDisconnect):
        status, detail = 400, "the request was cut off"
    elif isinstance(error, UNAVAILABLE):
        log.warning("%s: the database did not answer", _logged(request))
        status, detail, headers = 503, "the database is not answering; try again", {"Retry-After": "2"}
    else:
        log.error("%s failed", _logged(request), exc_info=error)
        status, detail = 500, "the server failed; its log has the cause"
    document = ProblemDocument(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=_printable(detail),
        errors=[FieldError(field=_printable(field), message=_printable(message)) for field, message in fields],
        code=_CODES.get(type(error)),
    )
    return Response(document.model_dump_json(exclude_none=True), status, headers, MEDIA_TYPE), detail


def _logged(request: HTTPConnection) -> str:
    """Without a token's tag, which may be a PIN."""
    path = request.scope["path"]
    shown = TOKENS_PATH + REDACTED if path.startswith(TOKENS_PATH) else path
    return f"{request.scope.get('method', 'WebSocket')} {shown!r}"


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()


def install(app: FastAPI) -> None:
    async def handle(request: Request, error: Exception) -> Response:
        return answer(request, error)[0]

    for kind in (errors.UserError, RequestValidationError, HTTPException, *UNAVAILABLE, Exception):
        app.add_exception_handler(kind, handle)
