"""Routes for a site's solar panels and wind turbines, and their forecasts."""

import asyncio
from typing import Annotated

from fastapi import Query, Request

from app.api.access import Id, OnlyNew, Pages, Server
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, Uploaded, page_of_spans, read_file, uploaded
from app.api.wiring import ForecastView
from app.files.generation import GenerationOptions, read_generation
from app.operations.setup import sites
from app.operations.setup.names import only_if_new
from app.records.sites import generators, parts
from app.records.sites.generators import GeneratorBody, GeneratorView
from app.store.models import GenerationForecast, Generator
from app.store.paging import Between, Page

router = router_of("/sites/{site}/generators", "solar and wind")


@router.get("")
async def list_generators(server: Server, site: Id, paging: Pages) -> Page[GeneratorView]:
    return await server.database.run(lambda db: parts.list_all(db, Generator, GeneratorView, site, paging))


@router.put("/{generator}")
async def put_generator(
    server: Server, site: Id, generator: Id, body: GeneratorBody, new: OnlyNew = False
) -> GeneratorView:
    """Its forecast lowers the bill that is planned for, and never counts as capacity."""
    put = only_if_new(new, Generator, (site, generator), generators.put)
    return await server.database.run(put, site, generator, body)


@router.get("/{generator}")
async def read_generator(server: Server, site: Id, generator: Id) -> GeneratorView:
    return await server.database.run(lambda db: parts.read(db, Generator, GeneratorView, site, generator))


@router.delete("/{generator}", status_code=204)
async def delete_generator(server: Server, site: Id, generator: Id) -> None:
    await server.database.run(lambda db: parts.delete(db, Generator, site, generator))


@router.put("/{generator}/forecast", openapi_extra=FILE_BODY | needs("operator"))
async def put_generation(
    server: Server, site: Id, generator: Id, request: Request, options: Annotated[GenerationOptions, Query()]
) -> Uploaded:
    """Power, irradiance or wind speed. It takes the place of earlier uploads for the times that it covers."""
    kind = (await read_generator(server, site, generator)).kind
    zone = (await server.database.run(sites.read, site)).timezone
    upload, source = await asyncio.to_thread(read_generation, await read_file(request), options, zone, kind)
    return uploaded(upload, await server.database.run(generators.put_forecast, site, generator, upload.spans, source))


@router.get("/{generator}/forecast")
async def list_generation(
    server: Server, site: Id, generator: Id, wanted: Annotated[Between, Query()]
) -> Page[ForecastView]:
    spans, cursor = await server.database.run(
        lambda db: page_of_spans(db, GenerationForecast, generators.forecast_owner(db, site, generator), wanted)
    )
    return Page(items=[ForecastView(start=s.start, end=s.end, power_kw=float(s.value)) for s in spans], next=cursor)


@router.delete("/{generator}/forecast", status_code=204, openapi_extra=needs("operator"))
async def delete_generation(server: Server, site: Id, generator: Id) -> None:
    await server.database.run(generators.delete_forecast, site, generator)
