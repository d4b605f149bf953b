"""Routes for the queue of cars that ask for a connector, and for a site's model of how cars come."""

import asyncio
from typing import Annotated

from fastapi import Query, Request

from app.api.access import Id, Number, Server
from app.api.guard import needs, router_of
from app.operations.allocation import tickets
from app.operations.allocation.bodies import AllocationBody, AllocationFilter, AllocationView
from app.store.paging import Page
from app.studies.behaviour import history
from app.studies.behaviour.model import Behaviour

router = router_of("/sites/{site}", "allocation")


@router.post("/allocations", status_code=201, openapi_extra=needs("operator"))
async def ask_for_a_connector(server: Server, request: Request, site: Id, body: AllocationBody) -> AllocationView:
    """The answer is a connector now, one after a wait, or a refusal with its reason."""
    number = await server.database.run(tickets.ask, site, body, server.clock)
    await request.app.state.usher.run_errands(site)
    return await server.database.run(tickets.read, site, number)


@router.get("/allocations")
async def list_allocations(
    server: Server, site: Id, wanted: Annotated[AllocationFilter, Query()]
) -> Page[AllocationView]:
    """Newest first. The open ones are the queue."""
    return await server.database.run(tickets.list_all, site, wanted)


@router.get("/allocations/{allocation}")
async def read_allocation(server: Server, site: Id, allocation: Number) -> AllocationView:
    return await server.database.run(tickets.read, site, allocation)


@router.delete("/allocations/{allocation}", status_code=204, openapi_extra=needs("operator"))
async def cancel_allocation(server: Server, request: Request, site: Id, allocation: Number) -> None:
    await server.database.run(tickets.cancel, site, allocation, server.clock)
    await request.app.state.usher.run_errands(site)


@router.get("/behaviour", openapi_extra=needs("operator"))
async def fit_behaviour(server: Server, site: Id) -> Behaviour:
    """A model of how cars come to the site, from its latest sessions, for `chargeloom size` and `behaviour sample`."""
    visits, zone = await server.database.run(history.load, site)
    return await asyncio.to_thread(history.fit, visits, zone)
