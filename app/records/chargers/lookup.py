"""Finds a charger, to read it or to change it."""

from typing import Any

from sqlalchemy import select

from app.core.errors import NotFoundError
from app.store.db import Db, lock_site
from app.store.models import Charger

_LOCK: dict[str, Any] = {"of": Charger, "key_share": True}


def get_charger(db: Db, charger_id: str, *, lock: bool = False) -> Charger:
    charger = db.get(Charger, charger_id, with_for_update=_LOCK if lock else None)
    if charger is None:
        raise NotFoundError(f"there is no charger {charger_id!r}")
    return charger


def find_locked(db: Db, charger_id: str, also_site: str | None = None) -> Charger | None:
    present_site = db.scalar(select(Charger.site_id).filter_by(id=charger_id))
    for site_id in sorted({site for site in (present_site, also_site) if site}):
        lock_site(db, site_id)
    return db.get(Charger, charger_id, with_for_update=_LOCK)


def locked_charger(db: Db, charger_id: str) -> Charger:
    """With its site locked against the dispatcher."""
    return find_locked(db, charger_id) or get_charger(db, charger_id)
