"""A site's tariff and uploaded prices, as operators set them."""

from collections.abc import Sequence
from datetime import datetime

from app import changes, series
from app.db import Db
from app.errors import NotFoundError
from app.models import Price
from app.sites.sites import get_site, rewire
from app.tariffs.costs import site_tariff
from app.tariffs.history import retire_tariff
from app.tariffs.tariff import Tariff


def put_tariff(db: Db, site_id: str, tariff: Tariff, now: datetime) -> Tariff:
    retire_tariff(db, site := rewire(db, site_id), now)
    site.tariff = tariff.model_dump(mode="json", exclude_none=True)
    changes.replan(db, site_id, "tariff")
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
    changes.replan(db, site_id, "tariff")


def put_prices(db: Db, site_id: str, spans: Sequence[series.Span]) -> str | None:
    """Gives the tariff's currency, which the prices are taken to be in."""
    site = rewire(db, site_id)
    series.merge(db, Price, price_owner(db, site_id), spans)
    changes.replan(db, site_id, "prices")
    return tariff.currency if (tariff := site_tariff(site)) else None


def delete_prices(db: Db, site_id: str) -> None:
    series.clear(db, Price, price_owner(db, site_id))
    changes.replan(db, site_id, "prices")


def price_owner(db: Db, site_id: str) -> series.Owner:
    return {"site_id": get_site(db, site_id).id}
