"""Routes for vehicles, their rosters and their readiness."""

import asyncio
from typing import Annotated

from fastapi import Query, Request

from app.api.access import Id, OnlyNew, Server, Who
from app.api.exports import CsvResponse
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, read_file
from app.files.spreadsheet import as_csv
from app.operations.status import readiness
from app.operations.status.readiness import Board
from app.records.access.tokens import Imported
from app.records.fleet import roster_file, roster_import, vehicles
from app.records.fleet.roster_file import RosterOptions
from app.records.fleet.vehicles import VehicleBody, VehicleFilter, VehicleView
from app.records.sites.lookup import get_site
from app.store.paging import Page

router = router_of("", "vehicles")

MoveTags = Annotated[bool, Query(description="Take a tag from the vehicle that has it, in place of refusing.")]


@router.get("/vehicles", openapi_extra=needs(own_sites=True))
async def list_vehicles(server: Server, caller: Who, wanted: Annotated[VehicleFilter, Query()]) -> Page[VehicleView]:
    return await server.database.run(vehicles.list_all, caller, wanted)


@router.put("/vehicles/{vehicle}", openapi_extra=needs("operator", own_sites=True))
async def put_vehicle(
    server: Server,
    request: Request,
    caller: Who,
    vehicle: Id,
    body: VehicleBody,
    move_tags: MoveTags = False,
    new: OnlyNew = False,
) -> VehicleView:
    """Its next departure becomes the need of each session that one of its tags starts at its site."""
    view = await server.database.run(
        vehicles.put, vehicle, body, server.clock.now(), caller, move_tags=move_tags, only_new=new
    )
    request.state.site_id = view.site
    return view


@router.get("/vehicles/{vehicle}", openapi_extra=needs(own_sites=True))
async def read_vehicle(server: Server, caller: Who, vehicle: Id) -> VehicleView:
    return await server.database.run(vehicles.read, vehicle, caller)


@router.delete("/vehicles/{vehicle}", status_code=204, openapi_extra=needs("operator", own_sites=True))
async def delete_vehicle(server: Server, request: Request, caller: Who, vehicle: Id) -> None:
    """Its past sessions stay its own. The tokens that were made for its tags go with it."""
    request.state.site_id = (await read_vehicle(server, caller, vehicle)).site
    await server.database.run(vehicles.delete, vehicle, server.clock.now(), caller)


@router.post("/sites/{site}/roster", openapi_extra=FILE_BODY | needs("operator"))
async def import_roster(
    server: Server, request: Request, caller: Who, site: Id, options: Annotated[RosterOptions, Query()]
) -> Imported:
    """Add or update the vehicles in a table. One that exists changes only in the columns that the table has."""
    # The reason may quote any cell of the file.
    request.state.outcome = "the roster was refused"
    read = await asyncio.to_thread(roster_file.read_roster, await read_file(request), options)
    done = await server.database.run(roster_import.put, site, read, server.clock.now(), caller, options.move_tags)
    request.state.outcome = f"{done.added} added, {done.updated} updated"
    return done


@router.get("/sites/{site}/roster.csv", response_class=CsvResponse)
async def export_roster(server: Server, site: Id) -> CsvResponse:
    """As the import reads it."""
    found = await server.database.run(lambda db: vehicles.of_site(db, get_site(db, site).id))
    text = "\ufeff" + as_csv(roster_import.as_rows(found))
    return CsvResponse(iter([text]), headers={"Content-Disposition": 'attachment; filename="roster.csv"'})


@router.get("/sites/{site}/readiness")
async def read_readiness(server: Server, site: Id) -> Board:
    """Every vehicle's next departure, and whether it will be ready for it."""
    return await server.database.run(readiness.read, site, server.clock.now())
