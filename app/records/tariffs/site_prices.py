"""A site's tariff and uploaded prices, as operators set them."""

from collections.abc import Sequence
from datetime import datetime

from app.core.errors import NotFoundError
from app.core.span import Span
from app.records.sites.lookup import get_site, rewire
from app.records.tariffs.costs import site_tariff
from app.records.tariffs.history import retire_tariff
from app.records.tariffs.tariff import Tariff
from app.store import on_commit, span_tables
from app.store.db import Db
from app.store.models import Price


def put_tariff(db: Db, site_id: str, tariff: Tariff, now: datetime) -> Tariff:
    retire_tariff(db, site := rewire(db, site_id), now)
    site.tariff = tariff.model_dump(mode="json", exclude_none=True)
    on_commit.replan(db, site_id, "tariff")
    return tariff


def read_tariff(db: Db, site_id: str) -> Tariff:
    stored = get_site(db, site_id).tariff
    if stored is None:
        raise NotFoundError(f"site {site_id!r} has no tariff")
    return Tariff.model_validate(stored)


def delete_tariff(db: Db, site_id: str, now: datetime) -> None:
    retire_tariff(db, site := rewire(db, site_id), now)
    read_tariff(db, site_id)
    site.tariff = None
    on_commit.replan(db, site_id, "tariff")


def put_prices(db: Db, site_id: str, spans: Sequence[Span]) -> str | None:
    """Gives the tariff's currency, which the prices are taken to be in."""
    site = rewire(db, site_id)
    span_tables.merge(db, Price, price_owner(db, site_id), spans)
    on_commit.replan(db, site_id, "prices")
    return tariff.currency if (tariff := site_tariff(site)) else None


def delete_prices(db: Db, site_id: str) -> None:
    span_tables.clear(db, Price, price_owner(db, site_id))
    on_commit.replan(db, site_id, "prices")


def price_owner(db: Db, site_id: str) -> span_tables.Owner:
    return {"site_id": get_site(db, site_id).id}
