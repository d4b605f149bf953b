"""Routes for sessions: their readings, energy, cost, need and progress."""

from typing import Annotated

from fastapi import Query

from app.api.access import Number, Pages, Server, Who
from app.api.exports import CsvResponse, export
from app.api.guard import needs, router_of
from app.operations.status import progress
from app.operations.status.progress import Progress
from app.records.sessions import corrections, views
from app.records.sessions.corrections import EnergyBody
from app.records.sessions.needs import Need, NeedBody
from app.records.sessions.views import CostView, PriorityBody, ReadingView, Record, SessionFilter, SessionView
from app.store.paging import Page

router = router_of("/sessions", "sessions")


@router.get("", openapi_extra=needs(own_sites=True))
async def list_sessions(server: Server, caller: Who, wanted: Annotated[SessionFilter, Query()]) -> Page[SessionView]:
    """Newest first."""
    return await server.database.run(views.list_all, caller, wanted)


@router.get(".csv", response_class=CsvResponse, openapi_extra=needs(own_sites=True))
async def export_sessions(server: Server, caller: Who, wanted: Annotated[SessionFilter, Query()]) -> CsvResponse:
    return await export("sessions", Record, wanted, lambda page: server.database.run(views.list_all, caller, page))


@router.get("/{id}")
async def read_session(server: Server, id: Number) -> SessionView:
    return await server.database.run(views.read, id)


@router.delete("/{id}", status_code=204)
async def delete_session(server: Server, id: Number) -> None:
    """Erase a finished session and its readings."""
    await server.database.run(views.delete, id)


@router.get("/{id}/cost")
async def read_cost(server: Server, id: Number) -> CostView:
    """A finished session's energy at each price that was then in force."""
    return await server.database.run(views.read_cost, id)


@router.put("/{id}/energy", openapi_extra=needs("operator"))
async def correct_energy(server: Server, caller: Who, id: Number, body: EnergyBody) -> SessionView:
    """Its cost, the site's peaks, learned needs and the plan follow. The meter's figure is kept as `metered_kwh`."""
    return await server.database.run(corrections.put, id, body, caller.name, server.clock.now())


@router.delete("/{id}/energy", status_code=204, openapi_extra=needs("operator"))
async def restore_energy(server: Server, id: Number) -> None:
    """Go back to the meter's figure."""
    await server.database.run(corrections.delete, id, server.clock.now())


@router.get("/{id}/readings")
async def list_readings(server: Server, id: Number, paging: Pages) -> Page[ReadingView]:
    return await server.database.run(views.list_readings, id, paging)


@router.put("/{id}/need", openapi_extra=needs("operator"))
async def put_need(server: Server, id: Number, body: NeedBody) -> Need:
    """Answers with the need now in force, and where each part of it comes from."""
    return await server.database.run(views.put_need, id, body, server.clock.now())


@router.get("/{id}/need")
async def read_need(server: Server, id: Number) -> Need:
    return await server.database.run(views.read_need, id)


@router.delete("/{id}/need", status_code=204, openapi_extra=needs("operator"))
async def delete_need(server: Server, id: Number) -> None:
    """Go back to what the car, the token or the site says."""
    await server.database.run(views.put_need, id, None, server.clock.now())


@router.put("/{id}/priority", openapi_extra=needs("operator"))
async def put_priority(server: Server, id: Number, body: PriorityBody) -> SessionView:
    """Its need stays as it is, and its driver may still change that."""
    return await server.database.run(views.put_priority, id, body)


@router.put("/{id}/charge-now", status_code=204, openapi_extra=needs("operator"))
async def charge_now(server: Server, id: Number) -> None:
    """Charge it as soon as can be without leaving another car short, whatever that costs."""
    await server.database.run(views.set_charge_now, id, wanted=True)


@router.delete("/{id}/charge-now", status_code=204, openapi_extra=needs("operator"))
async def stop_charging_now(server: Server, id: Number) -> None:
    await server.database.run(views.set_charge_now, id, wanted=False)


@router.get("/{id}/progress")
async def read_progress(server: Server, id: Number) -> Progress:
    """Planned against delivered, the expected finish and cost, and why the car is charging or waiting."""
    return await server.database.run(progress.read, id, server.clock.now())
