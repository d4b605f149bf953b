"""Routes for the console's screens: a site's timeline, previews of tariffs and prices, and driver codes."""

import asyncio
from typing import Annotated

from fastapi import Query, Request
from pydantic import BaseModel

from app.api.access import Id, Number, Server, origin
from app.api.guard import needs, router_of
from app.api.prices import PriceOptions, read_prices
from app.api.uploads import FILE_BODY, Uploaded, uploaded
from app.operations.drivers import codes
from app.operations.drivers.codes import DriverCode
from app.operations.status import timeline
from app.operations.status.timeline import Level, Timeline
from app.records.tariffs.tariff import Tariff
from app.store.paging import Page

router = router_of("", "console")

_MOST_PREVIEWED = 1000


class TariffPreview(BaseModel):
    tariff: Tariff
    price_per_kwh: list[Level]


class PricesPreview(Uploaded):
    price_per_kwh: list[Level]


@router.get("/sites/{site}/timeline")
async def read_timeline(server: Server, site: Id) -> Timeline:
    return await server.database.run(timeline.read, site, server.clock.now())


@router.post("/sites/{site}/tariff/preview", openapi_extra=needs("operator", audited=False))
async def preview_tariff(server: Server, site: Id, body: Tariff) -> TariffPreview:
    """The coming week's rates. Nothing is stored."""
    week = await server.database.run(timeline.week_of, site, body, server.clock.now())
    return TariffPreview(tariff=body, price_per_kwh=week)


@router.post("/sites/{site}/prices/preview", openapi_extra=FILE_BODY | needs("operator", audited=False))
async def preview_prices(
    server: Server, site: Id, request: Request, options: Annotated[PriceOptions, Query()]
) -> PricesPreview:
    """How a file would be read, with its last 1,000 prices. Nothing is stored."""
    upload, spans = await read_prices(server, request, site, options)
    last = [Level(start=span.start, value=float(span.value)) for span in spans[-_MOST_PREVIEWED:]]
    return PricesPreview(**dict(uploaded(upload, spans)), price_per_kwh=last)


@router.get("/sites/{site}/driver-codes", openapi_extra=needs("operator"))
async def list_driver_codes(server: Server, site: Id, request: Request) -> Page[DriverCode]:
    """Each connector's QR code, in one page."""
    listed = await server.database.run(codes.list_all, site, origin(request))
    return Page(items=await asyncio.to_thread(codes.drawn, listed), next=None)


@router.post("/chargers/{charger}/connectors/{connector}/driver-code")
async def renew_driver_code(server: Server, charger: Id, connector: Number, request: Request) -> DriverCode:
    """The old sticker stops working."""
    return codes.drawn([await server.database.run(codes.renew, charger, connector, origin(request))])[0]
