"""Detects that the database was restored, or that a standby took over, and makes the ledger assume the worst.

Such a database may have forgotten what chargers were granted last.
"""

import logging
from datetime import datetime

from sqlalchemy import delete, exc, func, select, text

from app.live.control import books
from app.live.control.accounts import account, load_wiring
from app.store import on_commit
from app.store.db import Db, lock_site
from app.store.models import Home, Notice, Site

log = logging.getLogger(__name__)

# Chargers and readers of the feed may still know things by the numbers that were given out meanwhile.
_NUMBERED = ("sessions", "reservations", "transfers", "remote_starts", "profiles", Notice.__tablename__)
_SKIPPED_NUMBERS = 100_000

_CLUSTER = "SELECT system_identifier FROM pg_control_system()"
# A promotion starts a new timeline. The name of the WAL file shows it at once; the last checkpoint shows it later.
_TIMELINE = "SELECT ('x' || left(pg_walfile_name(pg_current_wal_lsn()), 8))::bit(32)::bigint"
_STARTED = "SELECT extract(epoch FROM pg_postmaster_start_time())"
_TABLE = "SELECT 'home'::regclass::oid"


def notice_a_restore(db: Db, now: datetime) -> bool:
    """Call this on each new connection. Every connector then counts at its rating until it has taken new profiles."""
    here = _place(db)
    if db.scalar(select(Home.place)) == here:
        return False
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("home", 0))))
    before = db.scalar(select(Home.place))
    if before == here:
        return False
    db.execute(delete(Home))
    db.add(Home(place=here))
    if before is None:
        return False
    for site in db.scalars(select(Site).order_by(Site.id)).all():
        lock_site(db, site.id)
        wiring = load_wiring(db, site, now)
        for charger in wiring.chargers:
            books.assume_the_worst(db, [account(wiring, charger, each) for each in charger.connectors], now)
        on_commit.replan(db, site.id, "availability")
    for table in _NUMBERED:
        sequence = func.pg_get_serial_sequence(table, "id")
        db.execute(select(func.setval(sequence, func.nextval(sequence) + _SKIPPED_NUMBERS)))
    log.warning("this database was restored or moved: chargers count at their ratings until they reconnect")
    return True


def _place(db: Db) -> str:
    """Where a managed service keeps the timeline from us, any restart may have been a takeover."""
    cluster, timeline = _if_allowed(db, _CLUSTER), _if_allowed(db, _TIMELINE)
    started = db.scalar(text(_STARTED)) if timeline is None else None
    return " ".join(str(part) for part in (cluster, timeline, started, db.scalar(text(_TABLE))) if part is not None)


def _if_allowed(db: Db, query: str) -> object:
    try:
        with db.connection().begin_nested():
            return db.connection().scalar(text(query))
    except exc.DBAPIError as error:
        if error.connection_invalidated:
            raise
        return None
