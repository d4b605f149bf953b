"""The tags of remote starts. A charger may report such a session by the start's number alone."""

from datetime import datetime, timedelta

from sqlalchemy import delete, select

from app.store.db import Db
from app.store.models import RemoteStart

# The charger may be offline between taking the command and reporting the session.
_KEPT = timedelta(days=30)


def begin(db: Db, charger_id: str, id_tag: str, now: datetime) -> int:
    db.execute(delete(RemoteStart).filter_by(charger_id=charger_id).where(RemoteStart.created_at < now - _KEPT))
    db.add(start := RemoteStart(charger_id=charger_id, id_tag=id_tag, created_at=now))
    db.flush()
    return start.id


def tag_of(db: Db, charger_id: str, number: int) -> str | None:
    return db.scalar(select(RemoteStart.id_tag).filter_by(id=number, charger_id=charger_id))
