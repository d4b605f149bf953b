from fastapi import APIRouter

from app.api.access import Id, JsonRoute, Pages, Server
from app.paging import Page
from app.sites import sites, status
from app.sites.sites import SiteBody, SiteView
from app.sites.status import SiteStatus

router = APIRouter(prefix="/sites", tags=["sites"], route_class=JsonRoute)


@router.get("")
async def list_sites(server: Server, paging: Pages) -> Page[SiteView]:
    return await server.database.run(sites.list_all, paging)


@router.put("/{site}")
async def put_site(server: Server, site: Id, body: SiteBody) -> SiteView:
    """Create a site, or replace its settings. Its tariff, prices, circuits and loads stay."""
    return await server.database.run(sites.put, site, body, server.clock.now())


@router.get("/{site}")
async def read_site(server: Server, site: Id) -> SiteView:
    return await server.database.run(sites.read, site)


@router.delete("/{site}", status_code=204)
async def delete_site(server: Server, site: Id) -> None:
    """Refused while it has chargers. Its sessions are kept."""
    await server.database.run(sites.delete, site)


@router.get("/{site}/status")
async def read_status(server: Server, site: Id) -> SiteStatus:
    """What is reserved on each circuit and phase, the billed peak, and alerts."""
    return await server.database.run(status.read, site, server.clock)
