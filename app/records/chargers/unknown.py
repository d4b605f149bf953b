"""Chargers that tried to connect and are not registered. Anyone can add to this list, so it is bounded."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import delete, false, func, select
from sqlalchemy.dialects.postgresql import insert

from app.core.errors import ConflictError, NotFoundError
from app.store.db import Db
from app.store.models import UnknownCharger
from app.store.paging import Page, Paging, page

MOST_LISTED = 200


class UnknownView(BaseModel):
    model_config = ConfigDict(from_attributes=True)

    id: str
    address: str
    protocols: list[str] = Field(description="Those that it offered.")
    sent_password: bool
    can_keep_password: bool = Field(False, description="It has sent one password, and nobody has sent another.")
    attempts: int
    first_seen_at: datetime
    last_seen_at: datetime


def note(
    db: Db,
    charger_id: str,
    address: str,
    protocols: Sequence[str],
    sent_password: bool,
    now: datetime,
    password_hash: str | None = None,
) -> None:
    latest = {"address": address, "protocols": list(protocols), "sent_password": sent_password, "last_seen_at": now}
    new = insert(UnknownCharger).values(
        id=charger_id, attempts=1, first_seen_at=now, password_hash=password_hash, **latest
    )
    differs = func.coalesce(UnknownCharger.password_hash != new.excluded.password_hash, false())
    again = latest | {
        "attempts": UnknownCharger.attempts + 1,
        "password_hash": func.coalesce(UnknownCharger.password_hash, new.excluded.password_hash),
        "passwords_differ": UnknownCharger.passwords_differ | differs,
    }
    db.execute(new.on_conflict_do_update(constraint="pk_unknown_chargers", set_=again))
    beyond = select(UnknownCharger.id).order_by(UnknownCharger.last_seen_at.desc()).offset(MOST_LISTED)
    unlocked = select(UnknownCharger.id).where(UnknownCharger.id.in_(beyond)).with_for_update(skip_locked=True)
    db.connection().execute(delete(UnknownCharger).where(UnknownCharger.id.in_(unlocked)))


def password_hash_of(db: Db, charger_id: str) -> str | None:
    return db.scalar(select(UnknownCharger.password_hash).filter_by(id=charger_id))


def own_password_hash(db: Db, charger_id: str) -> str:
    """For approving it with the password that it has."""
    listed = db.get(UnknownCharger, charger_id, with_for_update=True)
    if listed is None or listed.password_hash is None:
        raise ConflictError(f"no unknown charger {charger_id!r} has sent a password; give one", "keep_sent_password")
    if listed.passwords_differ:
        cause = "different passwords have been sent in its name; give the right one, or dismiss it and let it try again"
        raise ConflictError(cause, "keep_sent_password")
    return listed.password_hash


def list_all(db: Db, paging: Paging) -> Page[UnknownView]:
    return page(db, select(UnknownCharger), UnknownCharger.id, paging, _view)


def _view(listed: UnknownCharger) -> UnknownView:
    can_keep = listed.password_hash is not None and not listed.passwords_differ
    return UnknownView.model_validate(listed).model_copy(update={"can_keep_password": can_keep})


def forget(db: Db, charger_id: str) -> bool:
    return bool(db.connection().execute(delete(UnknownCharger).filter_by(id=charger_id)).rowcount)


def dismiss(db: Db, charger_id: str) -> None:
    if not forget(db, charger_id):
        raise NotFoundError(f"no unknown charger {charger_id!r} is listed")
