"""What keeps a car from charging as the driver page would otherwise promise, as far as its driver can act on it."""

from datetime import datetime, timedelta
from typing import Literal

from sqlalchemy import select

from app.operations.drivers.claims import Scan
from app.records.sessions import stages
from app.store.db import Db
from app.store.models import Session

Trouble = Literal["offline", "faulted", "out_of_service", "reserved", "needs_tag", "refused", "just_refused"]

_JUST_NOW = timedelta(minutes=5)


def trouble(db: Db, scan: Scan, now: datetime) -> Trouble | None:
    charger, connector, session = scan.charger, scan.connector, scan.session
    if not charger.online:
        return "offline"
    if "faulted" in (charger.status, connector.status):
        return "faulted"
    if session is not None:
        if not session.refused:
            return None
        return "refused" if session.id_tag else "needs_tag"
    if "unavailable" in (charger.status, connector.status):
        return "out_of_service"
    if _has_just_refused(db, scan, now):
        return "just_refused"
    if connector.status == "reserved":
        return "reserved"
    return "needs_tag" if not charger.is_free and stages.stage(connector, None) == stages.Stage.PLUGGED else None


def _has_just_refused(db: Db, scan: Scan, now: datetime) -> bool:
    """Most chargers end a session at once when its tag is refused, so the driver finds the connector idle."""
    here = select(Session).filter_by(charger_id=scan.charger.id, connector_id=scan.connector.id)
    last = max(db.scalars(here.where(Session.ended_at > now - _JUST_NOW)), key=lambda each: each.id, default=None)
    return last is not None and bool(last.id_tag) and last.refused
