"""What keeps a car from charging as the driver page would otherwise promise, as far as its driver can act on it."""

from datetime import datetime, timedelta
from typing import Literal

from sqlalchemy import func, select

from app.operations.drivers.claims import Scan
from app.records.sessions import stages
from app.store.db import Db
from app.store.models import SeenTag, Session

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
    """A charger starts no session for a refused tag, or ends it at once, so its driver finds the connector idle.

    It does not say which connector the tag was meant for. The refusal is past once a charge has started on any.
    """
    refused = (
        select(func.max(SeenTag.seen_at)).filter_by(charger_id=scan.charger.id).where(SeenTag.status != "accepted")
    )
    refused_at = db.scalar(refused.where(SeenTag.seen_at > now - _JUST_NOW))
    if refused_at is None:
        return False
    since = select(Session.id).filter_by(charger_id=scan.charger.id, token_status="accepted")
    return not db.scalar(select(since.where(Session.created_at >= refused_at).exists()))
