"""Which chargers are online. A charger is online while the gateway that holds its socket is alive."""

from collections.abc import Mapping
from datetime import timedelta
from uuid import UUID

from sqlalchemy import delete, func, select, tuple_, update

from app.store import on_commit
from app.store.db import Db
from app.store.models import Charger, Gateway

BEAT_SECONDS = 2.0
_DEAD_AFTER = timedelta(seconds=10)
_OUTAGE_AFTER, _BACK_WITHIN = timedelta(seconds=5), timedelta(seconds=15)


def excuse_outage(db: Db, gateway_id: UUID) -> bool:
    """If no gateway has been heard for a while, it is the database that was away, and all get time to come back.

    Or the first one back would take the others' chargers offline, and every site would be planned twice for nothing.
    Gives whether that was so. A gateway that is new has seen no outage.
    """
    is_known = func.bool_or(Gateway.id == gateway_id)
    if not db.scalar(select(is_known & (func.max(Gateway.seen_at) < func.now() - _OUTAGE_AFTER))):
        return False
    unlocked = select(Gateway.id).with_for_update(key_share=True, skip_locked=True)
    db.execute(update(Gateway).where(Gateway.id.in_(unlocked)).values(seen_at=func.now() + _BACK_WITHIN - _DEAD_AFTER))
    return True


def beat(db: Db, gateway_id: UUID, sockets: Mapping[str, UUID]) -> None:
    """Say that this gateway lives, and take the chargers of those that have stopped saying so offline."""
    if not db.scalar(update(Gateway).filter_by(id=gateway_id).values(seen_at=func.now()).returning(Gateway.id)):
        # It is new, or was taken for dead while the database was away.
        db.add(Gateway(id=gateway_id, seen_at=func.now()))
        db.flush()
        still_ours = tuple_(Charger.id, Charger.connection_id).in_(list(sockets.items()))
        for site_id in db.scalars(
            update(Charger).where(still_ours).values(gateway_id=gateway_id).returning(Charger.site_id)
        ):
            on_commit.redispatch(db, site_id)
    dead = select(Gateway.id).where(Gateway.seen_at < func.now() - _DEAD_AFTER).with_for_update(skip_locked=True)
    for dead_id in db.scalars(dead).all():
        leave(db, dead_id)


def leave(db: Db, gateway_id: UUID) -> None:
    for site_id in db.scalars(select(Charger.site_id).filter_by(gateway_id=gateway_id).distinct()):
        on_commit.replan(db, site_id, "availability")
        on_commit.suspect(db, site_id)
    db.execute(delete(Gateway).filter_by(id=gateway_id))
