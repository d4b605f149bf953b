"""Routes for a site's tariff and uploaded prices."""

from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Annotated

from fastapi import Query, Request
from pydantic import BaseModel, Field

from app.api.access import Id, Server
from app.api.guard import needs, router_of
from app.api.uploads import FILE_BODY, Uploaded, page_of_spans, read_upload, uploaded
from app.core.slices import in_slices, sliced
from app.core.span import Span
from app.files.series import PRICE, Series, SeriesOptions
from app.operations.runtime import Runtime
from app.records.tariffs import site_prices
from app.records.tariffs.tariff import Money, Tariff
from app.store.models import Price
from app.store.paging import Between, Page

router = router_of("/sites/{site}", "tariffs and prices")


class PriceOptions(SeriesOptions):
    adder_per_kwh: Money = Decimal(0)
    """Grid fees and the supplier's margin, added to each price."""
    tax_factor: Annotated[Money, Field(gt=0, le=10)] = Decimal(1)
    """Applied after the adder: 1.21 for 21% VAT."""


class PriceView(BaseModel):
    start: datetime
    end: datetime
    price_per_kwh: float


async def read_prices(server: Runtime, request: Request, site: str, options: PriceOptions) -> tuple[Series, list[Span]]:
    upload = await read_upload(server, request, site, PRICE, options)
    priced = (replace(span, value=(span.value + options.adder_per_kwh) * options.tax_factor) for span in upload.spans)
    return upload, await in_slices(lambda: list(sliced(priced)))


@router.put("/tariff", response_model_exclude_none=True, openapi_extra=needs("operator"))
async def put_tariff(server: Server, site: Id, body: Tariff) -> Tariff:
    return await server.database.run(site_prices.put_tariff, site, body, server.clock.now())


@router.get("/tariff", response_model_exclude_none=True)
async def read_tariff(server: Server, site: Id) -> Tariff:
    return await server.database.run(site_prices.read_tariff, site)


@router.delete("/tariff", status_code=204, openapi_extra=needs("operator"))
async def delete_tariff(server: Server, site: Id) -> None:
    await server.database.run(site_prices.delete_tariff, site, server.clock.now())


@router.put("/prices", openapi_extra=FILE_BODY | needs("operator"))
async def put_prices(server: Server, site: Id, request: Request, options: Annotated[PriceOptions, Query()]) -> Uploaded:
    """The prices take the place of the tariff's rate, and of earlier uploads, for the times that they cover."""
    upload, spans = await read_prices(server, request, site, options)
    currency = await server.database.run(site_prices.put_prices, site, spans)
    mixed = currency and upload.currency and currency.upper() != upload.currency
    note = f"the file is in {upload.currency} and the tariff in {currency}; nothing was converted"
    return uploaded(upload, spans, [note] if mixed else [])


@router.get("/prices")
async def list_prices(server: Server, site: Id, wanted: Annotated[Between, Query()]) -> Page[PriceView]:
    spans, cursor = await server.database.run(
        lambda db: page_of_spans(db, Price, site_prices.price_owner(db, site), wanted)
    )
    return Page(items=[PriceView(start=s.start, end=s.end, price_per_kwh=float(s.value)) for s in spans], next=cursor)


@router.delete("/prices", status_code=204, openapi_extra=needs("operator"))
async def delete_prices(server: Server, site: Id) -> None:
    await server.database.run(site_prices.delete_prices, site)
