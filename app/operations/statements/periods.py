"""The edges of a statement's period, and how far a site's statements are closed."""

from datetime import date, datetime
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import PlainValidator, TypeAdapter, ValidationError, WithJsonSchema
from sqlalchemy import func, select
from sqlalchemy.orm import undefer

from app.core.values import Moment
from app.records.tariffs.tariff import midnight
from app.store.db import Db
from app.store.models import Closing, Site

_MOMENT = TypeAdapter[datetime](Moment)
_LONGEST_DATE = len("2030-01-31")


def _date_or_instant(given: Any) -> date:
    text = given.isoformat() if isinstance(given, date) else given
    try:
        if isinstance(text, str) and len(text) > _LONGEST_DATE:
            return _MOMENT.validate_python(text)
        if isinstance(text, str) and 2000 <= (day := date.fromisoformat(text)).year < 2200:
            return day
    except (ValidationError, ValueError):
        pass
    raise ValueError("must be a date such as 2030-01-31, or a time such as 2030-01-31T06:00:00Z, from 2000 to 2199")


Edge = Annotated[
    date,
    PlainValidator(_date_or_instant),
    WithJsonSchema({"anyOf": [{"type": "string", "format": each} for each in ("date", "date-time")]}),
]
"""An instant, or a date, which means the midnight that it starts with at the site."""


def instant(edge: date, site: Site) -> datetime:
    return edge if isinstance(edge, datetime) else midnight(edge, ZoneInfo(site.timezone))


def last_closing(db: Db, site_id: str) -> Closing | None:
    closings = select(Closing).options(undefer(Closing.booked)).filter_by(site_id=site_id)
    return db.scalar(closings.order_by(Closing.id.desc()).limit(1))


def lock(db: Db, site_id: str) -> None:
    """Until the transaction ends, nobody else closes the site's statements or changes what its drivers pay."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"statements {site_id}", 0))))
