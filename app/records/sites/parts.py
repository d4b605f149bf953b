"""Reads and deletes the named parts of a site, such as its circuits and loads."""

from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy import select

from app.core.errors import NotFoundError
from app.records.sites.lookup import get_site, rewire
from app.store import on_commit
from app.store.db import Db
from app.store.models import Circuit, Curtailment, Generator, Load
from app.store.paging import Page, Paging, page

Part = TypeVar("Part", Circuit, Curtailment, Generator, Load)
View = TypeVar("View", bound=BaseModel)


def get_part(db: Db, kind: type[Part], site_id: str, part_id: str) -> Part:
    part = db.get(kind, (get_site(db, site_id).id, part_id))
    if part is None:
        raise NotFoundError(f"site {site_id!r} has no {kind.__name__.lower()} {part_id!r}")
    return part


def read(db: Db, kind: type[Part], view: type[View], site_id: str, part_id: str) -> View:
    return view.model_validate(get_part(db, kind, site_id, part_id))


def list_all(db: Db, kind: type[Part], view: type[View], site_id: str, paging: Paging) -> Page[View]:
    return page(db, select(kind).filter_by(site_id=get_site(db, site_id).id), kind.id, paging, view.model_validate)


def delete(db: Db, kind: type[Part], site_id: str, part_id: str) -> None:
    rewire(db, site_id)
    db.delete(get_part(db, kind, site_id, part_id))
    on_commit.replan(db, site_id, "capacity")
