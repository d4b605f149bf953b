"""What follows when a session starts or ends."""

import logging
from datetime import datetime

from app import changes
from app.db import Db
from app.models import Charger, Session
from app.sessions import pricing
from app.sessions.records import record_of

log = logging.getLogger(__name__)


def announce(db: Db, session: Session, kind: changes.Kind, charger: Charger, now: datetime) -> None:
    """Call this after its readings are stored."""
    if kind != "session.started":
        session.cost = session.cost_lines = session.uncontrolled_cost = None
        try:
            if session.ended_at is not None:
                pricing.price(db, session, charger, session.ended_at)
        except (ArithmeticError, ValueError):
            # A session with no cost is better than a stop that can never be stored.
            log.exception("session %d could not be priced", session.id)
    changes.publish(db, kind, now, session.site_id, session.charger_id, record_of(session).model_dump(mode="json"))
