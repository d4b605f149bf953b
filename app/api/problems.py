"""Every error as an RFC 9457 problem document."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from app.db import UNAVAILABLE
from app.errors import ConflictError, NotFoundError, TooLargeError, UserError, describe

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"

_STATUSES: dict[type[Exception], int] = {NotFoundError: 404, ConflictError: 409, TooLargeError: 413}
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


RESPONSES: dict[int | str, dict[str, Any]] = {
    code: {
        "model": ProblemDocument,
        "description": description,
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}},
    }
    for code, description in (("4XX", "The request is refused, and nothing changed"), (503, "The database is down"))
}


def problem(
    status: int, detail: str, errors: Sequence[tuple[str, str]] = (), headers: Mapping[str, str] | None = None
) -> Response:
    def printable(text: str) -> str:
        return text.encode(errors="replace").decode()

    document = ProblemDocument(
        title=HTTPStatus(status).phrase,
        status=status,
        detail=printable(detail),
        errors=[FieldError(field=printable(field), message=printable(message)) for field, message in errors],
    )
    return Response(document.model_dump_json(), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    @app.exception_handler(UserError)
    async def _refused(request: Request, error: UserError) -> Response:
        return problem(
            _STATUSES.get(type(error), 422), str(error), [(error.field, error.message)] if error.field else []
        )

    @app.exception_handler(RequestValidationError)
    async def _invalid(request: Request, error: RequestValidationError) -> Response:
        errors = describe({**each, "loc": each["loc"][1:] or each["loc"]} for each in error.errors()[:_MOST_ERRORS])
        return problem(422, "; ".join(f"{field}: {message}" for field, message in errors), errors)

    @app.exception_handler(HTTPException)
    async def _http(request: Request, error: HTTPException) -> Response:
        return problem(error.status_code, error.detail, headers=error.headers)

    async def _unavailable(request: Request, error: Exception) -> Response:
        log.warning("%s %s: the database did not answer", request.method, request.url.path)
        return problem(503, "the database is not answering; try again", headers={"Retry-After": "2"})

    for kind in UNAVAILABLE:
        app.add_exception_handler(kind, _unavailable)

    @app.exception_handler(Exception)
    async def _failed(request: Request, error: Exception) -> Response:
        return problem(500, "the server failed; its log has the cause")
