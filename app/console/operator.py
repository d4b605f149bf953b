"""The console's page. All that it shows and changes goes through the API."""

from importlib.resources import files
from typing import Any

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.responses import JSONResponse
from starlette.staticfiles import StaticFiles

from app.console import pages, signing_in

router = APIRouter(include_in_schema=False)


class _Assets(StaticFiles):
    def file_response(self, *arguments: Any, **more: Any) -> Response:
        """A browser asks again each time, so that it never mixes two versions' scripts."""
        response = super().file_response(*arguments, **more)
        response.headers.update({"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff"})
        return response


def install(app: FastAPI) -> None:
    app.include_router(router)
    app.include_router(signing_in.router)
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
