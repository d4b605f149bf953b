"""Updates a session's cost and its site's billed peaks, and publishes notices, as it starts, ends or is corrected."""

import logging
from datetime import datetime

from sqlalchemy import select

from app.records.fleet import owners
from app.records.sessions import pricing
from app.records.sessions.recount import recount
from app.records.sessions.views import record_of
from app.records.sites.demand import Tally
from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Session, Site

log = logging.getLogger(__name__)


def announce(db: Db, session: Session, kind: on_commit.Kind, charger: Charger, now: datetime) -> None:
    """Call this after its readings are stored."""
    tally = Tally()
    settle(db, session, [kind], charger, now, tally)
    tally.save(db)


def settle(
    db: Db,
    session: Session,
    kinds: list[on_commit.Kind],
    charger: Charger,
    now: datetime,
    tally: Tally,
    *,
    again: bool = False,
) -> None:
    """Counts its energy if it has ended or is to be counted `again`, prices it, and publishes what there is to say."""
    was = session.energy_wh, session.energy_quality, session.cost
    has_turned = any(kind != "session.started" for kind in kinds)
    has_changed = (has_turned or again) and recount(db, session, charger, tally)
    if (has_turned or again) and session.ended_at is not None:
        session.priced_at = now
    if has_turned or (has_changed and session.ended_at is not None):
        reprice(db, session, charger, charger.site)
        if not has_turned and was != (session.energy_wh, session.energy_quality, session.cost):
            kinds = [*kinds, "session.corrected"]
            on_commit.replan(db, session.site_id, "energy")
    for kind in kinds:
        publish(db, session, kind, now)
    is_untold = session.energy_quality == "doubtful" and (was[1] != "doubtful" or session.doubted_at is not None)
    session.doubted_at = (session.doubted_at or now) if is_untold and session.end_inferred else None
    if session.doubted_at is not None:
        on_commit.suspect(db, session.site_id)
    elif is_untold:
        publish(db, session, "session.doubtful", now)


def announce_doubts(db: Db, site_id: str, now: datetime, after_seconds: float) -> list[float]:
    """Of the sessions whose stop has not come in that time. Gives the seconds that each of the others has left."""
    held_back = select(Session).filter_by(site_id=site_id).where(Session.doubted_at.is_not(None))
    waits = []
    for session in db.scalars(held_back.with_for_update(key_share=True, skip_locked=True)).all():
        if (left := after_seconds - (now - (session.doubted_at or now)).total_seconds()) > 0:
            waits.append(left)
            continue
        session.doubted_at = None
        if session.energy_quality == "doubtful":
            publish(db, session, "session.doubtful", now)
    return waits


def reprice(db: Db, session: Session, charger: Charger | None, site: Site) -> None:
    session.cost = session.cost_lines = session.uncontrolled_cost = None
    try:
        if session.ended_at is not None:
            pricing.price(db, session, charger, session.ended_at, site)
    except (ArithmeticError, ValueError):
        # A session with no cost is better than a stop that can never be stored.
        log.exception("session %d could not be priced", session.id)


def publish(db: Db, session: Session, kind: on_commit.Kind, now: datetime) -> None:
    record = record_of(session, owners.of_session(db, session))
    on_commit.publish(db, kind, now, session.site_id, session.charger_id, record.model_dump(mode="json"))
