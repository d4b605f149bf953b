"""Routes for drivers, their data, and the tags that are waiting for an owner."""

from typing import Annotated

from fastapi import Query, Request, Response

from app.api.access import Id, Number, OnlyNew, Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.operations.drivers import erasure
from app.operations.drivers import export as driver_export
from app.operations.drivers.erasure import Erased
from app.operations.drivers.export import DriverExport
from app.records.access.callers import Caller
from app.records.fleet import drivers, seen_tags
from app.records.fleet.drivers import DriverBody, DriverFilter, DriverView
from app.records.fleet.seen_tags import Given, Recipient, SeenTagView
from app.store.paging import Page

router = router_of("", "drivers")

Wanted = Annotated[DriverFilter, Query()]
Move = Annotated[bool, Query(description="Take tags that another driver holds. Their past sessions stay theirs.")]

_COLUMNS = ("id", "name", "department", "id_tags", "sites")


def _audit_at_own_site(request: Request, caller: Caller) -> None:
    """The path names no site, and the site's own admin should see the change."""
    if caller.sites is not None and len(caller.sites) == 1:
        request.state.site_id = caller.sites[0]


@router.get("/drivers", openapi_extra=needs(own_sites=True))
async def list_drivers(server: Server, caller: Who, wanted: Wanted) -> Page[DriverView]:
    """A key with `sites` gets the drivers who are known there and nowhere else."""
    return await server.database.run(drivers.list_all, wanted, caller)


@router.get("/drivers.csv", response_class=CsvResponse, openapi_extra=needs(own_sites=True))
async def export_drivers(server: Server, caller: Who, wanted: Wanted) -> CsvResponse:
    return await export("drivers", _COLUMNS, wanted, lambda page: server.database.run(drivers.list_all, page, caller))


@router.put("/drivers/{driver}", openapi_extra=needs("operator", own_sites=True))
async def put_driver(
    server: Server,
    request: Request,
    caller: Who,
    driver: Id,
    body: DriverBody,
    move_tags: Move = False,
    new: OnlyNew = False,
) -> DriverView:
    """Create or replace a driver. A tag that is left out is taken back."""
    view = await server.database.run(
        drivers.put, driver, body, server.clock.now(), caller, move=move_tags, only_new=new
    )
    _audit_at_own_site(request, caller)
    return view


@router.get("/drivers/{driver}", openapi_extra=needs(own_sites=True))
async def read_driver(server: Server, caller: Who, driver: Id) -> DriverView:
    return await server.database.run(drivers.read, driver, caller)


@router.delete("/drivers/{driver}", status_code=204, openapi_extra=needs("operator", own_sites=True))
async def delete_driver(server: Server, request: Request, caller: Who, driver: Id) -> None:
    """Their tags are taken back. Past sessions and statements keep their name."""
    await server.database.run(drivers.delete, driver, server.clock.now(), caller)
    _audit_at_own_site(request, caller)


@router.get("/drivers/{driver}/export", openapi_extra=needs("operator", own_sites=True))
async def export_driver(server: Server, response: Response, caller: Who, driver: Id) -> DriverExport:
    """All that is stored of a driver, also of one who has been deleted."""
    response.headers["Content-Disposition"] = 'attachment; filename="driver.json"'
    return await server.database.run(driver_export.read, driver, caller, server.clock.now())


@router.post("/drivers/{driver}/erase", openapi_extra=needs(own_sites=True))
async def erase_driver(server: Server, request: Request, caller: Who, driver: Id) -> Erased:
    """Erase their id, name and tags from every record, for good. Every sum stays as it is."""
    erased = await erasure.erase(server.database, driver, caller, server.clock)
    _audit_at_own_site(request, caller)
    return erased


@router.get("/sites/{site}/seen-tags")
async def list_seen_tags(server: Server, site: Id) -> Page[SeenTagView]:
    """Tags of nobody that were refused in the last week, or shown at a free charger. Newest first, in one page."""
    return await server.database.run(seen_tags.list_all, site, server.clock.now())


@router.post("/sites/{site}/seen-tags/{seen}/give", openapi_extra=needs("operator"))
async def give_tag(server: Server, request: Request, caller: Who, site: Id, seen: Number, body: Recipient) -> Given:
    """The tag works at this site from now on, and a car that is waiting under it is let in."""
    given = await server.database.run(seen_tags.give, site, seen, body, server.clock.now(), caller)
    request.state.outcome = f"given to driver {given.driver!r}" if given.driver else None
    return given
