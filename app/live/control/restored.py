"""Detects that the database was restored from a backup, and makes the ledger assume the worst.

A restored database has forgotten what chargers were granted after its backup was taken.
"""

from datetime import datetime

from sqlalchemy import delete, func, select, text

from app.live.control import books
from app.live.control.accounts import account, load_wiring
from app.store import on_commit
from app.store.db import Db, lock_site
from app.store.models import Home, Site

# Chargers may still know sessions and reservations by the numbers that were given out meanwhile.
_SKIPPED_NUMBERS = 100_000


def notice_a_restore(db: Db, now: datetime) -> bool:
    """Call this before serving. Every connector then counts at its rating until its charger has taken new profiles."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("home", 0))))
    here = db.scalar(
        text(
            "SELECT concat_ws(' ', system_identifier, timeline_id, 'home'::regclass::oid) "
            "FROM pg_control_system(), pg_control_checkpoint()"
        )
    )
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
    for table in ("sessions", "reservations", "transfers", "remote_starts"):
        sequence = func.pg_get_serial_sequence(table, "id")
        db.execute(select(func.setval(sequence, func.nextval(sequence) + _SKIPPED_NUMBERS)))
    return True
