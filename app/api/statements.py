"""Routes for what drivers are charged: the driver tariff, statements, and closing them."""

from types import SimpleNamespace
from typing import Annotated, Any

from fastapi import Query

from app.api.access import Id, Pages, Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.operations.statements import closings, driver_tariffs, views
from app.operations.statements.closings import ClosingBody, ClosingView
from app.operations.statements.driver_tariffs import DriverTariffBody, DriverTariffView
from app.operations.statements.views import Item, Line, LineFilter, Statement, StatementFilter
from app.store.paging import Page, Paging

router = router_of("", "statements")

Wanted = Annotated[StatementFilter, Query()]
WantedLine = Annotated[LineFilter, Query()]


@router.put("/sites/{site}/driver-tariff", openapi_extra=needs("operator"))
async def put_driver_tariff(server: Server, site: Id, body: DriverTariffBody) -> DriverTariffView:
    """Sessions that have begun keep the tariff that they began under. A site's first also covers earlier sessions."""
    return await server.database.run(driver_tariffs.put, site, body, server.clock.now())


@router.get("/sites/{site}/driver-tariff")
async def read_driver_tariff(server: Server, site: Id) -> DriverTariffView:
    return await server.database.run(driver_tariffs.read, site, server.clock.now())


@router.get("/statements", openapi_extra=needs(own_sites=True))
async def read_statement(server: Server, caller: Who, wanted: Wanted) -> Statement:
    """A line for each driver, vehicle or department, of the sessions that ended in the period."""
    return await server.database.run(views.read, caller, wanted, server.clock.now())


@router.get("/statements.csv", response_class=CsvResponse, openapi_extra=needs(own_sites=True))
async def export_statement(server: Server, caller: Who, wanted: Wanted) -> CsvResponse:
    """It has no row for the total, so that a spreadsheet can add its columns up."""
    statement = await server.database.run(views.read, caller, wanted, server.clock.now())
    shared = {"currency": statement.currency, "site": statement.site, "from": statement.start, "to": statement.end}

    async def read(paging: Paging) -> Page[Any]:
        return Page[Any](items=[SimpleNamespace(**dict(line), **shared) for line in statement.items], next=None)

    return await export("statements", [*Line.model_fields, *shared], Paging(), read)


@router.get("/statements/sessions", openapi_extra=needs(own_sites=True))
async def list_statement_sessions(server: Server, caller: Who, wanted: WantedLine) -> Page[Item]:
    """What one line of a statement is made of, oldest first."""
    return views.page_of(await server.database.run(views.parts_of_line, caller, wanted, server.clock.now()), wanted)


@router.get("/statements/sessions.csv", response_class=CsvResponse, openapi_extra=needs(own_sites=True))
async def export_statement_sessions(server: Server, caller: Who, wanted: WantedLine) -> CsvResponse:
    parts = await server.database.run(views.parts_of_line, caller, wanted, server.clock.now())

    async def read(paging: LineFilter) -> Page[Item]:
        return views.page_of(parts, paging)

    return await export("statement", Item, wanted, read)


@router.post("/sites/{site}/closings", status_code=201)
async def close_statements(server: Server, caller: Who, site: Id, body: ClosingBody) -> ClosingView:
    """Statements before `to` never change again. What comes late for them is carried to the first open period."""
    return await server.database.run(closings.close, site, body, caller.name, server.clock.now())


@router.get("/sites/{site}/closings")
async def list_closings(server: Server, site: Id, paging: Pages) -> Page[ClosingView]:
    """Newest first."""
    return await server.database.run(closings.list_all, site, paging)
