"""The console's page and its sign-in. All that it shows and changes goes through the API."""

from importlib.resources import files
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse
from pydantic import Field
from starlette.staticfiles import StaticFiles

from app.api.access import Server, origin
from app.api.body_reader import read_body
from app.api.identity import COOKIE, CSRF_HEADER, check_key, signed_in
from app.console import pages
from app.core.errors import ForbiddenError
from app.core.values import Body
from app.files.text import read_model
from app.records.access import sign_ins
from app.records.access.proxies import is_encrypted

router = APIRouter(include_in_schema=False)

_MOST_SIGN_IN_BYTES = 4096


class _SignIn(Body):
    key: str = Field(min_length=1)


class _Assets(StaticFiles):
    def file_response(self, *arguments: Any, **more: Any) -> Response:
        """A browser asks again each time, so that it never mixes two versions' scripts."""
        response = super().file_response(*arguments, **more)
        response.headers.update({"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"})
        return response


def install(app: FastAPI) -> None:
    app.include_router(router)
    app.mount("/static/swagger", _Assets(directory=str(files("fastapi_offline") / "static")))
    app.mount("/static", _Assets(directory=pages.FOLDER / "static"))


@router.get("/")
async def console() -> Response:
    return pages.render("console.html")


@router.get("/docs")
async def api_docs() -> Response:
    return pages.render(
        "docs.html", policy=pages.POLICY.replace("style-src 'self'", "style-src 'self' 'unsafe-inline'")
    )


@router.get("/openapi.json")
def api_description(request: Request) -> Response:
    """In a thread, as it takes a second to make the first time, and chargers would wait for it."""
    return JSONResponse(request.app.openapi())


@router.get("/console/session")
async def read_session(request: Request) -> Response:
    caller = await signed_in(request)
    session = caller and {
        "name": caller.name,
        "role": caller.role,
        "sites": caller.sites,
        "csrf": sign_ins.csrf_token(request.cookies[COOKIE]),
        "origin": origin(request),
    }
    return JSONResponse(session, headers={"Cache-Control": "no-store"})


@router.post("/console/session")
async def sign_in(server: Server, request: Request) -> Response:
    _check_is_ours(request)
    key = read_model(await read_body(request, _MOST_SIGN_IN_BYTES), _SignIn).key.strip()
    await check_key(request, key)
    response, token = Response(status_code=204), await server.database.run(sign_ins.begin, key)
    seconds = int(sign_ins.LASTS.total_seconds())
    response.set_cookie(COOKIE, token, seconds, httponly=True, samesite="strict", secure=is_encrypted(request))
    return response


@router.delete("/console/session")
async def sign_out(server: Server, request: Request) -> Response:
    _check_is_ours(request)
    await server.database.run(sign_ins.end, request.cookies.get(COOKIE, ""))
    response = Response(status_code=204)
    response.delete_cookie(COOKIE, httponly=True, samesite="strict", secure=is_encrypted(request))
    return response


def _check_is_ours(request: Request) -> None:
    """A browser sends a page's own header to another origin only if that origin agrees, and we never do."""
    if CSRF_HEADER not in request.headers:
        raise ForbiddenError(f"send the header {CSRF_HEADER}")
