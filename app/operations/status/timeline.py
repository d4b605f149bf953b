"""A site around now: the load that it has had, and the prices and capacity to come."""

from datetime import datetime
from math import inf
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field

from app.core.clock import moment
from app.core.steps import Steps
from app.live.control.accounts import load_wiring
from app.records.sites.demand import QUARTER_SECONDS, load_metered
from app.records.sites.lookup import get_site
from app.records.tariffs.costs import DAY_SECONDS, load_costs
from app.records.tariffs.tariff import Tariff
from app.store.db import Db

_AHEAD_SECONDS = 7 * DAY_SECONDS


class Level(BaseModel):
    start: datetime
    value: float


class Timeline(BaseModel):
    time: datetime
    currency: str | None
    load_kw: list[Level] = Field(description="Each whole quarter of an hour of the last day, chargers and other load.")
    capacity_kw: list[Level] = Field(description="This and the prices run for a week. Each holds until the next.")
    price_per_kwh: list[Level] = Field(description="Empty if the site has no prices.")
    other_load_kw: list[Level] = Field([], description="As it is likely to be, by meters and forecasts.")
    held_kw: list[Level] = Field([], description="Kept from the cars on top of that, as a stale meter's worst case.")


def levels(steps: Steps, start: float, end: float) -> list[Level]:
    steps = steps.during(start, end)
    return [
        Level(start=moment(int(at)), value=round(value, 6))
        for at, value in zip((start, *steps.times), steps.values, strict=True)
    ]


def read(db: Db, site_id: str, now: datetime) -> Timeline:
    site, start, end = get_site(db, site_id), now.timestamp(), now.timestamp() + _AHEAD_SECONDS
    costs, metered = load_costs(db, site, start, end), load_metered(db, site_id, start - DAY_SECONDS, start)
    wiring = load_wiring(db, site, now)
    has_prices = site.tariff is not None or min(costs.uploaded.values) < inf
    return Timeline(
        time=now,
        currency=costs.currency,
        load_kw=[
            Level(start=moment(metered.start + index * QUARTER_SECONDS), value=round(kwh * 3600 / QUARTER_SECONDS, 3))
            for index, kwh in enumerate(metered.kwh[:-1])
        ],
        capacity_kw=levels(wiring.usable_kw(), start, end),
        price_per_kwh=levels(costs.prices, start, end) if has_prices else [],
        other_load_kw=levels(wiring.expected_load_kw(), start, end),
        held_kw=levels(wiring.held_for_stale_meters_kw(), start, end),
    )


def week_of(db: Db, site_id: str, tariff: Tariff, now: datetime) -> list[Level]:
    start, end = now.timestamp(), now.timestamp() + _AHEAD_SECONDS
    return levels(tariff.prices(ZoneInfo(get_site(db, site_id).timezone), now, moment(end)), start, end)
