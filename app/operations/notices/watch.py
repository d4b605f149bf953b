"""Publishes a notice when an alert has lasted, and when it ends. Only sites that may have a new alert are looked at."""

from datetime import datetime, timedelta
from typing import Any, cast

from sqlalchemy import case, func, select, update

from app.core.clock import Clock
from app.live.alerts import ANNOUNCED, Alert, alerts, named
from app.live.control.accounts import load_state
from app.operations.status import readiness
from app.records.fleet import owners
from app.records.sessions import closing
from app.store import on_commit
from app.store.db import Db, try_lock
from app.store.models import Site, Watch

# If the process that claimed a look dies, another takes it after this long.
_LEASE = timedelta(seconds=20)
_AGAIN_SECONDS = 30.0
_MOST_OVERLOAD_SECONDS = 10.0

# Built once, as even an idle server asks twice a second.
_DUE = select(Watch.site_id).where(Watch.check_at <= func.now()).limit(20).with_for_update(skip_locked=True)
_CLAIM = (
    update(Watch)
    .where(Watch.site_id.in_(_DUE))
    .values(check_at=func.now() + _LEASE)
    .returning(Watch.site_id, Watch.check_at)
)


def claim(db: Db) -> list[tuple[str, datetime | None]]:
    return [(site_id, lease) for site_id, lease in db.connection().execute(_CLAIM)]


def look(db: Db, site_id: str, lease: datetime | None, clock: Clock, alert_seconds: float) -> None:
    # The share lock keeps the site from being deleted between two of the queries.
    site = (
        db.get(Site, site_id, with_for_update={"read": True, "key_share": True})
        if try_lock(db, f"watch {site_id}")
        else None
    )
    if site is None:
        return
    now, before = clock.now(), db.get_one(Watch, site_id).seen
    vehicles = readiness.read(db, site_id, now)
    found = alerts(load_state(db, site, clock), readiness.alerts(vehicles, site))
    present = {_key(alert): alert for alert in found if alert.kind in ANNOUNCED}
    seen: dict[str, Any] = {}
    waits = [left / clock.speed for left in closing.announce_doubts(db, site_id, now, alert_seconds)]
    if vehicles.items:
        # Nothing happens to say that a vehicle has not come.
        waits.append(max(1.0, _AGAIN_SECONDS / clock.speed))
    for key, alert in present.items():
        entry = seen[key] = before.get(key, {"since": now.timestamp(), "announced": False}) | {
            "alert": alert.model_dump()
        }
        # A cut takes its settling time to count, and until then looks like a risk.
        overload_seconds = site.settle_seconds + min(alert_seconds, _MOST_OVERLOAD_SECONDS)
        left = entry["since"] + (overload_seconds if alert.kind == "overload_risk" else alert_seconds) - now.timestamp()
        if left <= 0 and not entry["announced"]:
            entry["announced"] = True
            (told,) = named([alert], owners.of_sessions(db, [alert.session] if alert.session else []))
            on_commit.publish(
                db, cast(on_commit.Kind, f"alert.{alert.kind}"), now, site_id, alert.charger, told.model_dump()
            )
        waits.append(_AGAIN_SECONDS if entry["announced"] else left / clock.speed)
    for key, entry in before.items():
        if key not in present and entry["announced"]:
            on_commit.publish(db, "alert.cleared", now, site_id, entry["alert"]["charger"], entry["alert"])
    again = func.now() + timedelta(seconds=min(waits)) if waits else None
    # A suspicion raised while we looked has brought the time forward, and stands.
    check_at = case((Watch.check_at == lease, again), else_=func.least(Watch.check_at, again))
    db.execute(
        update(Watch).filter_by(site_id=site_id).values(seen=seen, check_at=check_at),
        execution_options={"synchronize_session": False},
    )


def _key(alert: Alert) -> str:
    if alert.vehicle is not None:
        # It is one alert for as long as the vehicle is at risk, wherever it is moved to.
        return repr((alert.kind, alert.vehicle))
    return repr((alert.kind, alert.charger, alert.connector, alert.session, alert.load, alert.circuit))
