"""Deletes what is older than it is to be kept. Sessions, their costs and the billed peaks are kept for ever."""

import asyncio
import logging
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, and_, delete, exists, select

from app.core.settings import Settings
from app.operations.allocation.bodies import OPEN
from app.records.fleet import seen_tags
from app.store.db import Database, Db, try_lock
from app.store.models import (
    AuditEntry,
    Delivery,
    Letter,
    Message,
    Notice,
    Profile,
    Reading,
    Revision,
    SeenTag,
    Session,
    StoredPlan,
    Ticket,
)

log = logging.getLogger(__name__)

EVERY_SECONDS = 3600.0

_AT_ONCE = 5000


def _expired(settings: Settings, now: datetime) -> list[tuple[Any, ColumnElement[bool]]]:
    running = select(Session.id).where(Session.ended_at.is_(None))
    in_force = exists().where(Revision.site_id == StoredPlan.site_id, Revision.planned_revision == StoredPlan.revision)
    undelivered = exists().where(Delivery.notice_id == Notice.id, Delivery.next_at.is_not(None))
    # The ledger reads a day back, to tell what a session has been granted.
    settled = Profile.released_at < now - timedelta(1)
    rules: list[tuple[Any, Any, float | None, list[ColumnElement[bool]]]] = [
        (Reading, Reading.received_at, settings.keep_readings_days, [~_of(Reading, running)]),
        (StoredPlan, StoredPlan.created_at, settings.keep_plans_days, [~in_force]),
        (Profile, Profile.sent_at, settings.keep_plans_days, [settled, ~_of(Profile, running)]),
        (Message, Message.at, settings.keep_messages_days, []),
        (Notice, Notice.at, settings.keep_events_days, [~undelivered]),
        (Letter, Letter.created_at, settings.keep_events_days, [Letter.next_at.is_(None)]),
        (Ticket, Ticket.created_at, settings.keep_events_days, [Ticket.status.not_in(OPEN)]),
        (SeenTag, SeenTag.seen_at, seen_tags.KEPT.days, []),
        (AuditEntry, AuditEntry.at, settings.keep_audit_days, []),
    ]
    return [
        (table, and_(at < now - timedelta(days), *unless_needed))
        for table, at, days, unless_needed in rules
        if days is not None
    ]


def _of(table: type[Reading] | type[Profile], sessions: Any) -> ColumnElement[bool]:
    return table.session_id.is_not(None) & table.session_id.in_(sessions)


async def prune(database: Database, settings: Settings, now: datetime) -> None:
    """In short transactions, so that nothing waits behind it."""
    for table, expired in _expired(settings, now):
        total = 0
        while deleted := await database.run(_delete_some, table, expired):
            total += deleted
            await asyncio.sleep(0.05)
        if total:
            log.info("deleted %d old rows of %s", total, table.__tablename__)


def _delete_some(db: Db, table: Any, expired: ColumnElement[bool]) -> int:
    if not try_lock(db, "retention"):
        return 0
    ids = db.scalars(select(table.id).where(expired).limit(_AT_ONCE)).all()
    db.connection().execute(delete(table).where(table.id.in_(ids)))
    return len(ids)
