"""What power will cost a site: its tariff, its uploaded prices, and where its billed peaks stand."""

from dataclasses import dataclass
from math import ceil, inf
from zoneinfo import ZoneInfo

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.records.sites.demand import load_generation, load_metered
from app.records.tariffs.billing import Billing, Peak
from app.records.tariffs.tariff import Tariff
from app.store import span_tables
from app.store.db import Db
from app.store.models import Price, Site

DAY_SECONDS = 86_400
FORECAST_FROM_DAYS = 7
"""A series that ended longer ago than this is not repeated."""


@dataclass(frozen=True)
class Costs:
    prices: Steps
    uploaded: Steps
    """Infinite where the price is not from an uploaded series."""
    is_forecast: bool
    """Whether the other prices are a forecast, and not the tariff's rates."""
    currency: str | None
    peaks: list[Peak]
    export_prices: Steps
    generation_kw: Steps


def site_tariff(site: Site) -> Tariff | None:
    return Tariff.model_validate(site.tariff) if site.tariff else None


def load_costs(db: Db, site: Site, start: float, end: float) -> Costs:
    tariff, zone = site_tariff(site), ZoneInfo(site.timezone)
    since = start - FORECAST_FROM_DAYS * DAY_SECONDS if forecasts(tariff) else start
    uploaded = Steps.spans(span_tables.read(db, Price, {"site_id": site.id}, moment(since), moment(end)), elsewhere=inf)
    rates = tariff.prices(zone, moment(start), moment(end)) if tariff else None
    billing = Billing(tariff, zone)
    remembered = billing.remembered(start)[-1][0]
    generation_kw = load_generation(db, site.id, remembered, end)
    metered = load_metered(db, site.id, remembered, start).less(generation_kw, start)
    prices = blend(uploaded, rates, start, end, forecast=forecasts(tariff))
    return Costs(
        prices=prices,
        export_prices=prices.map(tariff.export_price) if tariff else ZERO,
        generation_kw=generation_kw.during(start, end),
        uploaded=uploaded,
        is_forecast=forecasts(tariff) and bool(uploaded.times),
        currency=tariff.currency if tariff else None,
        peaks=billing.peaks(metered, start, end),
    )


def forecasts(tariff: Tariff | None) -> bool:
    return tariff is None or tariff.price_forecast == "last-day"


def blend(uploaded: Steps, rates: Steps | None, start: float, end: float, *, forecast: bool) -> Steps:
    """The uploaded price where there is one; else, as a forecast, that of the latest day before; else the rate."""

    def fill(known: Steps, other: Steps) -> Steps:
        return known.combine(other, lambda price, instead: instead if price == inf else price)

    prices = uploaded.during(start, end)
    for days in (
        range(1, FORECAST_FROM_DAYS + ceil((end - start) / DAY_SECONDS) + 1) if forecast and uploaded.times else ()
    ):
        if inf not in prices.values:
            break
        earlier = uploaded.during(start - days * DAY_SECONDS, end - days * DAY_SECONDS)
        prices = fill(prices, Steps(tuple(time + days * DAY_SECONDS for time in earlier.times), earlier.values))
    # With nothing else to go on, unpriced times are taken as dear, or all charging would be put off to them.
    dearest = Steps.constant(max((price for price in prices.values if price != inf), default=0))
    return fill(prices, rates.during(start, end) if rates else dearest)
