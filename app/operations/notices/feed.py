"""Stored notices, as operators read them."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import func, select

from app.core.values import Name
from app.records.access.callers import Caller
from app.store.db import Db
from app.store.models import Notice
from app.store.on_commit import Kind
from app.store.paging import Between, Page, page

_MOST_AT_ONCE = 500


class EventFilter(Between):
    site: Name | None = None
    charger: Name | None = None
    kind: Kind | None = None


class Event(BaseModel):
    model_config = ConfigDict(from_attributes=True, validate_by_name=True)

    id: int
    at: datetime
    kind: str
    site: str | None = Field(validation_alias="site_id")
    charger: str | None = Field(validation_alias="charger_id")
    data: dict[str, Any]


def list_all(db: Db, caller: Caller, wanted: EventFilter) -> Page[Event]:
    query = wanted.narrow(caller.within(select(Notice), Notice.site_id, wanted.site), Notice.at)
    if wanted.charger is not None:
        query = query.filter_by(charger_id=wanted.charger)
    if wanted.kind is not None:
        query = query.filter_by(kind=wanted.kind)
    return page(db, query, Notice.id, wanted, Event.model_validate, newest_first=True)


def latest_id(db: Db) -> int:
    return db.scalar(select(func.max(Notice.id))) or 0


def after(db: Db, caller: Caller, site_id: str | None, last_id: int) -> list[Event]:
    query = caller.within(select(Notice), Notice.site_id, site_id).where(Notice.id > last_id)
    return [Event.model_validate(each) for each in db.scalars(query.order_by(Notice.id).limit(_MOST_AT_ONCE))]
