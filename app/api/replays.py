"""Routes for replays, which compare strategies over a site's own past sessions."""

from fastapi import Response
from fastapi.responses import HTMLResponse

from app.api.access import Id, Number, Pages, Server
from app.api.guard import needs, router_of
from app.store.paging import Page
from app.studies.replay import jobs
from app.studies.replay.jobs import ReplayBody, ReplayView

router = router_of("/sites/{site}/replays", "replays")


@router.post("", status_code=202, openapi_extra=needs("operator"))
async def create_replay(server: Server, site: Id, body: ReplayBody | None = None) -> ReplayView:
    """Compare strategies over the site's own finished sessions. Read it back until its `status` is `done`."""
    return await server.database.run(jobs.create, site, body or ReplayBody(), server.clock.now())


@router.get("")
async def list_replays(server: Server, site: Id, paging: Pages) -> Page[ReplayView]:
    """Newest first."""
    return await server.database.run(jobs.list_all, site, paging)


@router.get("/{replay}")
async def read_replay(server: Server, site: Id, replay: Number) -> ReplayView:
    return await server.database.run(jobs.read, site, replay)


@router.get("/{replay}/report", response_class=HTMLResponse)
async def read_report(server: Server, site: Id, replay: Number) -> Response:
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return HTMLResponse(
        await server.database.run(jobs.read_report, site, replay), headers={"Content-Security-Policy": policy}
    )


@router.delete("/{replay}", status_code=204, openapi_extra=needs("operator"))
async def delete_replay(server: Server, site: Id, replay: Number) -> None:
    """One that is running stops."""
    await server.database.run(jobs.delete, site, replay)
