"""What power will cost a site: its tariff, its uploaded prices, and where its billed peak stands."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial
from math import inf
from statistics import fmean
from zoneinfo import ZoneInfo

from app import series
from app.db import Db
from app.models import Price, Site
from app.sites import demand
from app.steps import Steps
from app.tariffs.tariff import BillingPeriod, Tariff, billing_period

# How many earlier periods the predicted peak is the mean of.
_REMEMBERED: dict[BillingPeriod, int] = {"month": 3, "week": 4, "day": 14}


@dataclass(frozen=True)
class Period:
    start: datetime
    end: datetime
    peak_so_far_kw: float
    predicted_peak_kw: float


@dataclass(frozen=True)
class Costs:
    prices: Steps
    currency: str | None
    demand_charge_per_kw: float
    periods: list[Period]
    """The billing periods that the times asked for fall in; the first is the present one."""


def load_costs(db: Db, site: Site, start: datetime, end: datetime) -> Costs:
    tariff, zone = site.tariff and Tariff.model_validate(site.tariff), ZoneInfo(site.timezone)
    uploaded = series.read(db, Price, {"site_id": site.id}, start, end)
    # With no tariff to fall back on, unpriced times are taken as dear, or all charging would be put off to them.
    rates = (
        tariff.prices(zone, start, end) if tariff else Steps.constant(max((span[2] for span in uploaded), default=0))
    )
    prices = Steps.spans(uploaded, elsewhere=inf).combine(rates, lambda price, rate: rate if price == inf else price)
    periods = billing_periods(
        tariff.billing_period if tariff else "month", zone, start, end, partial(demand.peak_kw, db, site.id)
    )
    if not tariff:
        return Costs(prices, None, 0.0, periods)
    return Costs(prices, tariff.currency, float(tariff.demand_charge_per_kw), periods)


def billing_periods(
    kind: BillingPeriod, zone: ZoneInfo, start: datetime, end: datetime, peak_kw: Callable[[datetime, datetime], float]
) -> list[Period]:
    """`peak_kw` gives the metered peak between two times."""
    present = earlier = billing_period(kind, zone, start)
    peaks = []
    for _ in range(_REMEMBERED[kind]):
        earlier = billing_period(kind, zone, earlier[0] - timedelta(seconds=1))
        peaks.append(peak_kw(*earlier))
    so_far_kw = peak_kw(*present)
    predicted_kw = fmean([peak for peak in peaks if peak] or [0.0])
    periods = [Period(*present, so_far_kw, predicted_kw)]
    while periods[-1].end < end:
        periods.append(Period(*billing_period(kind, zone, periods[-1].end), 0.0, predicted_kw or so_far_kw))
    return periods
