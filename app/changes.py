"""Says that a site has changed, in the transaction that changed it.

The site's revision rises just before the commit, so its row is always the last one locked, and Postgres tells every
gateway as the commit lands.
"""

from sqlalchemy import String, cast, event, func, select, update

from app.db import Db
from app.models import Revision

CHANNEL = "chargeloom_site"


def replan(db: Db, site_id: str, trigger: str) -> None:
    """The site needs a new plan, for this reason."""
    _pending(db).setdefault(site_id, set()).add(trigger)


def redispatch(db: Db, site_id: str) -> None:
    """The site's ledger has moved, so there may be profiles to send."""
    _pending(db).setdefault(site_id, set())


def _pending(db: Db) -> dict[str, set[str]]:
    pending: dict[str, set[str]] = db.info.setdefault("changes", {})
    return pending


@event.listens_for(Db, "before_commit")
def _announce(db: Db) -> None:
    changes: dict[str, set[str]] = db.info.pop("changes", {})
    if changes:
        db.flush()
    for site_id, triggers in sorted(changes.items()):
        if triggers:
            raised = Revision.revision + 1
            pairs = [part for trigger in sorted(triggers) for part in (cast(trigger, String), raised)]
            db.execute(
                update(Revision)
                .where(Revision.site_id == site_id)
                .values(revision=raised, triggers=Revision.triggers.op("||")(func.jsonb_build_object(*pairs))),
                execution_options={"synchronize_session": False},
            )
        db.execute(select(func.pg_notify(CHANNEL, site_id)))
