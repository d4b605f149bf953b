"""The prices that were in force at past times."""

from datetime import datetime
from math import inf
from operator import add
from zoneinfo import ZoneInfo

from sqlalchemy import select

from app.core.steps import ZERO, Steps
from app.records.tariffs.tariff import Tariff
from app.store import span_tables
from app.store.db import Db
from app.store.models import PastTariff, Price, Site


def retire_tariff(db: Db, site: Site, now: datetime) -> None:
    """Call this before the site's tariff changes. Its first one is taken to have applied all along."""
    if site.tariff is not None or db.scalar(select(PastTariff.site_id).filter_by(site_id=site.id).limit(1)):
        db.merge(PastTariff(site_id=site.id, ended_at=now, tariff=site.tariff))


def tariffs_between(db: Db, site: Site, start: datetime, end: datetime) -> list[tuple[datetime, Tariff | None]]:
    """Each with the time until which it applied."""
    later = select(PastTariff).filter_by(site_id=site.id).where(PastTariff.ended_at > start)
    during = db.scalars(later.where(PastTariff.ended_at < end).order_by(PastTariff.ended_at))
    stored = [(each.ended_at, each.tariff) for each in during]
    last = db.scalar(later.where(PastTariff.ended_at >= end).order_by(PastTariff.ended_at).limit(1)) or site
    return [(until, Tariff.model_validate(each) if each else None) for until, each in (*stored, (end, last.tariff))]


def prices_between(db: Db, site: Site, start: datetime, end: datetime) -> tuple[Steps, str | None]:
    """With their currency. They are infinite where there was no price: a forecast is never billed."""
    prices = Steps.spans(span_tables.read(db, Price, {"site_id": site.id}, start, end), elsewhere=inf)
    currency, since = None, start
    for until, tariff in tariffs_between(db, site, start, end):
        if tariff is not None:
            applies = Steps.spans([(since.timestamp(), until.timestamp(), -inf)], elsewhere=inf)
            rates = tariff.prices(ZoneInfo(site.timezone), since, until).combine(applies, max)
            prices = prices.combine(rates, lambda uploaded, rate: rate if uploaded == inf else uploaded)
            currency = tariff.currency or currency
        since = until
    return prices, currency


def export_prices_between(db: Db, site: Site, start: datetime, end: datetime, prices: Steps) -> Steps:
    """Given the import prices. With no tariff, export earns nothing."""
    earned, since = ZERO, start
    for until, tariff in tariffs_between(db, site, start, end):
        if tariff is not None:
            applies = Steps.spans([(since.timestamp(), until.timestamp(), 1)], elsewhere=0)
            during = prices.map(tariff.export_price).combine(applies, lambda price, inside: price if inside else 0)
            earned = earned.combine(during, add)
        since = until
    return earned
