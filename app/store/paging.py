"""Cursor paging for lists. The cursor is the last key of the page before, so rows added meanwhile shift nothing."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import InstrumentedAttribute

from app.core.errors import InvalidError
from app.core.values import Moment
from app.store.db import Db

Key = TypeVar("Key")
Row = TypeVar("Row")
View = TypeVar("View")


class Paging(BaseModel):
    limit: int = Field(200, ge=1, le=5000)
    cursor: str | None = Field(None, description="The `next` of the page before.")


class Between(Paging):
    start: Moment | None = Field(None, alias="from")
    end: Moment | None = Field(None, alias="to", description="Exclusive.")

    def narrow(self, query: Select[Row], time: InstrumentedAttribute[Any]) -> Select[Row]:
        query = query if self.start is None else query.where(time >= self.start)
        return query if self.end is None else query.where(time < self.end)


class Page(BaseModel, Generic[View]):
    items: list[View]
    next: str | None


def rows(
    db: Db, query: Select[Row], key: InstrumentedAttribute[Any], paging: Paging, *, newest_first: bool = False
) -> tuple[list[Row], str | None]:
    if paging.cursor is not None:
        after = key_of(paging.cursor, key.type.python_type)
        query = query.where(key < after if newest_first else key > after)
    found = list(db.scalars(query.order_by(key.desc() if newest_first else key).limit(paging.limit + 1)))
    if len(found) <= paging.limit:
        return found, None
    return found[:-1], cursor_after(getattr(found[-2], key.key))


def page(
    db: Db,
    query: Select[Row],
    key: InstrumentedAttribute[Any],
    paging: Paging,
    view: Callable[[Row], View],
    *,
    newest_first: bool = False,
) -> Page[View]:
    found, cursor = rows(db, query, key, paging, newest_first=newest_first)
    return Page(items=[view(row) for row in found], next=cursor)


def cursor_after(key: object) -> str:
    return str(key).encode().hex()


def key_of(cursor: str, kind: Callable[[str], Key]) -> Key:
    try:
        text = bytes.fromhex(cursor).decode()
        if not text.isprintable() or (kind is int and len(text) > 18):
            raise ValueError(text)
        return kind(text)
    except ValueError:
        raise InvalidError("is not the `next` of an earlier page", "cursor") from None
