"""Routes for sites, their status and their bills."""

from typing import Annotated

from fastapi import Query

from app.api.access import Id, OnlyNew, Pages, Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.operations import bills
from app.operations.bills import Report, ReportFilter
from app.operations.setup import sites
from app.operations.setup.names import only_if_new
from app.operations.status import site_status
from app.operations.status.site_status import SiteStatus
from app.records.sites.bodies import SiteBody, SiteView
from app.store.models import Site
from app.store.paging import Page

router = router_of("/sites", "sites")


@router.get("", openapi_extra=needs(own_sites=True))
async def list_sites(server: Server, caller: Who, paging: Pages) -> Page[SiteView]:
    return await server.database.run(sites.list_all, caller, paging)


@router.put("/{site}")
async def put_site(server: Server, site: Id, body: SiteBody, new: OnlyNew = False) -> SiteView:
    """Create a site, or replace its settings. Its tariff, prices, circuits and loads stay."""
    return await server.database.run(only_if_new(new, Site, (site,), sites.put), site, body, server.clock.now())


@router.get("/{site}")
async def read_site(server: Server, site: Id) -> SiteView:
    return await server.database.run(sites.read, site)


@router.delete("/{site}", status_code=204)
async def delete_site(server: Server, site: Id) -> None:
    """Refused while it has chargers. Its sessions are kept."""
    await server.database.run(sites.delete, site, server.clock.now())


@router.get("/{site}/status")
async def read_status(server: Server, site: Id) -> SiteStatus:
    """What is reserved on each circuit and phase, the billed peak, and alerts."""
    return await server.database.run(site_status.read, site, server.clock)


@router.get("/{site}/reports")
async def list_reports(server: Server, site: Id, wanted: Annotated[ReportFilter, Query()]) -> Page[Report]:
    """The bill for each billing period, and the saving against uncontrolled charging. Newest first."""
    return await server.database.run(bills.list_all, site, wanted, server.clock.now())


@router.get("/{site}/reports.csv", response_class=CsvResponse)
async def export_reports(server: Server, site: Id, wanted: Annotated[ReportFilter, Query()]) -> CsvResponse:
    now = server.clock.now()
    return await export(
        "reports", Report, wanted, lambda page: server.database.run(bills.list_all, site, page, now), 12
    )
