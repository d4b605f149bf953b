"""What a transaction leaves to be done as it commits: replanning, dispatching, looking for alerts, publishing notices.

All of it is written just before the commit and in one order, so these rows are always the last ones locked, and
Postgres tells every gateway as the commit lands.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal

from sqlalchemy import ARRAY, String, Text, any_, cast, event, func, literal, or_, select, update
from sqlalchemy.dialects.postgresql import insert

from app.store.db import Db, among
from app.store.models import Delivery, Notice, Revision, Site, Watch, Webhook

CHANNEL = "chargeloom_site"
"""There may be profiles to send, or a plan to make."""
PRESSING_CHANNEL = "chargeloom_pressing"
"""The same, and some of them may be cuts."""
NEWS_CHANNEL = "chargeloom_news"
"""There is only something to show."""
OUTBOX_CHANNEL = "chargeloom_outbox"

Kind = Literal[
    "session.started",
    "session.ended",
    "session.corrected",
    "session.doubtful",
    "charger.fault",
    "charger.security",
    "charger.transfer",
    "alert.offline",
    "alert.shortfall",
    "alert.overload_risk",
    "alert.overdraw",
    "alert.uncontrolled",
    "alert.stale_meter",
    "alert.not_authorised",
    "alert.vehicle_at_risk",
    "alert.cleared",
    "webhook.test",
]

_MAY_CUT = {"capacity", "load", "wiring", "limit", "site", "overdraw", "phases", "generation"}
# Long enough for a burst of changes to be looked at once.
_LOOK_WITHIN = timedelta(seconds=2)


@dataclass
class _Pending:
    triggers: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    pressing: set[str] = field(default_factory=set)
    shown: set[str] = field(default_factory=set)
    suspected: set[str] = field(default_factory=set)
    notices: list[tuple[Notice, str | None]] = field(default_factory=list)


def replan(db: Db, site_id: str, trigger: str) -> None:
    """The site needs a new plan, for this reason."""
    _pending(db).triggers[site_id].add(trigger)
    if trigger in _MAY_CUT:
        _pending(db).pressing.add(site_id)


def redispatch(db: Db, site_id: str, *, pressing: bool = False) -> None:
    """The site's ledger has moved, so there may be profiles to send."""
    _pending(db).triggers.setdefault(site_id, set())
    if pressing:
        _pending(db).pressing.add(site_id)


def show(db: Db, site_id: str) -> None:
    """Nothing follows from the change, but whoever is watching the site should see it."""
    _pending(db).shown.add(site_id)


def suspect(db: Db, site_id: str) -> None:
    """The site may have an alert that nobody has been told of, or no longer have one."""
    _pending(db).suspected.add(site_id)


def publish(
    db: Db,
    kind: Kind,
    at: datetime,
    site_id: str | None,
    charger_id: str | None,
    data: Mapping[str, Any],
    only_webhook: str | None = None,
) -> None:
    """Into the feed, and into the outbox of each webhook that wants it."""
    notice = Notice(at=at, kind=kind, site_id=site_id, charger_id=charger_id, data=dict(data))
    _pending(db).notices.append((notice, only_webhook))
    show(db, site_id or "")


def _pending(db: Db) -> _Pending:
    pending: _Pending = db.info.setdefault("on_commit", _Pending())
    return pending


@event.listens_for(Db, "before_commit")
def _announce(db: Db) -> None:
    pending: _Pending | None = db.info.pop("on_commit", None)
    if pending is None:
        return
    db.flush()
    for site_id, triggers in sorted(pending.triggers.items()):
        if triggers:
            _raise_revision(db, site_id, triggers)
    if pending.suspected:
        _look_soon(db, pending.suspected)
    told = {
        PRESSING_CHANNEL: pending.pressing,
        CHANNEL: pending.triggers.keys() - pending.pressing,
        NEWS_CHANNEL: pending.shown - pending.triggers.keys(),
    }
    for channel, site_ids in told.items():
        if site_ids:
            db.execute(select(func.pg_notify(channel, func.unnest(literal(list(site_ids), ARRAY(Text))))))
    if pending.notices:
        _store_notices(db, pending.notices)


def _raise_revision(db: Db, site_id: str, triggers: set[str]) -> None:
    raised = Revision.revision + 1
    pairs = [part for trigger in sorted(triggers) for part in (cast(trigger, String), raised)]
    db.execute(
        update(Revision)
        .where(Revision.site_id == site_id)
        .values(revision=raised, triggers=Revision.triggers.op("||")(func.jsonb_build_object(*pairs))),
        execution_options={"synchronize_session": False},
    )


def _look_soon(db: Db, site_ids: set[str]) -> None:
    soon = func.now() + _LOOK_WITHIN
    site = select(Site.id, soon, func.jsonb_build_object()).where(among(Site.id, site_ids)).order_by(Site.id)
    new = insert(Watch).from_select([Watch.site_id, Watch.check_at, Watch.seen], site)
    later = or_(Watch.check_at.is_(None), Watch.check_at > soon)
    db.execute(new.on_conflict_do_update(constraint="pk_watches", set_={"check_at": soon}, where=later))


def _store_notices(db: Db, notices: list[tuple[Notice, str | None]]) -> None:
    # Held until the commit, so that a reader who has seen one id has seen all the lower ones.
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("notices", 0))))
    db.add_all(notice for notice, _ in notices)
    db.flush()
    if db.scalar(select(Webhook.id).limit(1)) is None:
        return
    for notice, only_webhook in notices:
        wanting = select(Webhook.id, literal(notice.id), literal(0), func.now()).with_for_update(
            read=True, key_share=True
        )
        if only_webhook is not None:
            wanting = wanting.filter_by(id=only_webhook)
        else:
            wanting = wanting.where(
                Webhook.enabled,
                or_(Webhook.kinds.is_(None), any_(Webhook.kinds) == notice.kind),
                or_(Webhook.sites.is_(None), any_(Webhook.sites) == (notice.site_id or "")),
            )
        columns = [Delivery.webhook_id, Delivery.notice_id, Delivery.attempts, Delivery.next_at]
        db.execute(insert(Delivery).from_select(columns, wanting))
    db.execute(select(func.pg_notify(OUTBOX_CHANNEL, "")))
