"""Routes for a site's circuits, curtailments and other loads."""

from datetime import datetime
from typing import Annotated

from fastapi import Query, Request
from pydantic import BaseModel

from app.api.access import Id, OnlyNew, Pages, Server
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, Uploaded, page_of_spans, read_upload, uploaded
from app.files.series import POWER, SeriesOptions
from app.live.intake import load_meters
from app.live.intake.load_meters import ReadingBody
from app.operations.setup import circuits
from app.operations.setup.names import only_if_new
from app.records.sites import loads, parts
from app.records.sites.circuits import CircuitBody, CircuitView, CurtailmentBody, CurtailmentView
from app.records.sites.loads import LoadBody, LoadView
from app.store.models import Circuit, Curtailment, Load, LoadForecast
from app.store.paging import Between, Page

router = router_of("/sites/{site}", "circuits and other load")


class ForecastView(BaseModel):
    start: datetime
    end: datetime
    power_kw: float


@router.get("/circuits")
async def list_circuits(server: Server, site: Id, paging: Pages) -> Page[CircuitView]:
    return await server.database.run(lambda db: parts.list_all(db, Circuit, CircuitView, site, paging))


@router.put("/circuits/{circuit}")
async def put_circuit(server: Server, site: Id, circuit: Id, body: CircuitBody, new: OnlyNew = False) -> CircuitView:
    put = only_if_new(new, Circuit, (site, circuit), circuits.put_circuit)
    return await server.database.run(put, site, circuit, body, server.clock.now())


@router.get("/circuits/{circuit}")
async def read_circuit(server: Server, site: Id, circuit: Id) -> CircuitView:
    return await server.database.run(lambda db: parts.read(db, Circuit, CircuitView, site, circuit))


@router.delete("/circuits/{circuit}", status_code=204)
async def delete_circuit(server: Server, site: Id, circuit: Id) -> None:
    """Refused while anything is on it."""
    await server.database.run(circuits.delete_circuit, site, circuit)


@router.get("/curtailments")
async def list_curtailments(server: Server, site: Id, paging: Pages) -> Page[CurtailmentView]:
    return await server.database.run(lambda db: parts.list_all(db, Curtailment, CurtailmentView, site, paging))


@router.put("/curtailments/{curtailment}", openapi_extra=needs("operator"))
async def put_curtailment(
    server: Server, site: Id, curtailment: Id, body: CurtailmentBody, new: OnlyNew = False
) -> CurtailmentView:
    """A window in which the supply, or one circuit, may carry less. Where windows overlap, the lowest applies."""
    put = only_if_new(new, Curtailment, (site, curtailment), circuits.put_curtailment)
    return await server.database.run(put, site, curtailment, body)


@router.get("/curtailments/{curtailment}")
async def read_curtailment(server: Server, site: Id, curtailment: Id) -> CurtailmentView:
    return await server.database.run(lambda db: parts.read(db, Curtailment, CurtailmentView, site, curtailment))


@router.delete("/curtailments/{curtailment}", status_code=204, openapi_extra=needs("operator"))
async def delete_curtailment(server: Server, site: Id, curtailment: Id) -> None:
    await server.database.run(lambda db: parts.delete(db, Curtailment, site, curtailment))


@router.get("/loads")
async def list_loads(server: Server, site: Id, paging: Pages) -> Page[LoadView]:
    return await server.database.run(lambda db: parts.list_all(db, Load, LoadView, site, paging))


@router.put("/loads/{load}")
async def put_load(server: Server, site: Id, load: Id, body: LoadBody, new: OnlyNew = False) -> LoadView:
    """Something other than a charger that draws from the site, such as a building."""
    return await server.database.run(only_if_new(new, Load, (site, load), loads.put), site, load, body)


@router.get("/loads/{load}")
async def read_load(server: Server, site: Id, load: Id) -> LoadView:
    return await server.database.run(lambda db: parts.read(db, Load, LoadView, site, load))


@router.delete("/loads/{load}", status_code=204)
async def delete_load(server: Server, site: Id, load: Id) -> None:
    await server.database.run(lambda db: parts.delete(db, Load, site, load))


@router.put("/loads/{load}/reading", openapi_extra=needs("operator", audited=False))
async def put_reading(server: Server, site: Id, load: Id, body: ReadingBody) -> LoadView:
    """What the load's meter shows now. Send one more often than its `stale_seconds`."""
    return await server.database.run(load_meters.put_reading, site, load, body, server.clock)


@router.put("/loads/{load}/forecast", openapi_extra=FILE_BODY | needs("operator"))
async def put_forecast(
    server: Server, site: Id, load: Id, request: Request, options: Annotated[SeriesOptions, Query()]
) -> Uploaded:
    """It takes the place of earlier uploads for the times that it covers."""
    upload = await read_upload(server, request, site, POWER, options)
    await server.database.run(loads.put_forecast, site, load, upload.spans)
    return uploaded(upload, upload.spans)


@router.get("/loads/{load}/forecast")
async def list_forecast(server: Server, site: Id, load: Id, wanted: Annotated[Between, Query()]) -> Page[ForecastView]:
    spans, cursor = await server.database.run(
        lambda db: page_of_spans(db, LoadForecast, loads.forecast_owner(db, site, load), wanted)
    )
    return Page(items=[ForecastView(start=s.start, end=s.end, power_kw=float(s.value)) for s in spans], next=cursor)


@router.delete("/loads/{load}/forecast", status_code=204, openapi_extra=needs("operator"))
async def delete_forecast(server: Server, site: Id, load: Id) -> None:
    await server.database.run(loads.delete_forecast, site, load)
