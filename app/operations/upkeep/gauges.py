"""Prometheus metrics of the whole installation, read from the database. Every gateway gives the same."""

from collections.abc import Iterable
from typing import Any

from prometheus_client import REGISTRY, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Select, func, select

from app.store.db import Db
from app.store.models import Charger, Delivery, Revision, Session, Site, StoredPlan, Watch


def _by_site(column: Any, *values: Any) -> Select[Any]:
    return select(column, *values).group_by(column)


_RUNNING = Session.ended_at.is_(None)
_LATEST = (StoredPlan.site_id == Revision.site_id) & (StoredPlan.revision == Revision.planned_revision)
_BY_SITE: dict[str, tuple[str, Any]] = {
    "capacity_kw": ("The supply's rating.", select(Site.id, Site.capacity_kw)),
    "power_kw": ("What the cars draw.", _by_site(Session.site_id, func.sum(Session.power_kw)).where(_RUNNING)),
    "sessions": ("Running sessions.", _by_site(Session.site_id, func.count()).where(_RUNNING)),
    "chargers": ("Registered chargers.", _by_site(Charger.site_id, func.count())),
    "chargers_online": ("Connected chargers.", _by_site(Charger.site_id, func.count(Charger.gateway_id))),
    "unplanned_changes": (
        "Changes that the plan is behind by.",
        select(Revision.site_id, Revision.revision - Revision.planned_revision),
    ),
    "solve_seconds": (
        "How long the plan in force took.",
        select(Revision.site_id, StoredPlan.solve_seconds).join(StoredPlan, _LATEST),
    ),
}


class _Read(Collector):
    def __init__(self, families: list[GaugeMetricFamily]) -> None:
        self._families = families

    def collect(self) -> Iterable[GaugeMetricFamily]:
        return self._families


def exposition(db: Db) -> bytes:
    sites, families = db.scalars(select(Site.id)).all(), []
    for name, (meaning, query) in _BY_SITE.items():
        values = {site_id: value for site_id, value in db.execute(query)}  # noqa: C416
        families.append(family := GaugeMetricFamily(f"chargeloom_site_{name}", meaning, labels=["site"]))
        for site_id in sites:
            family.add_metric([site_id], values.get(site_id) or 0)
    families.append(alerts := GaugeMetricFamily("chargeloom_site_alerts", "Announced alerts.", labels=["site", "kind"]))
    for watch in db.scalars(select(Watch)):
        kinds = [seen["alert"]["kind"] for seen in watch.seen.values() if seen["announced"]]
        for kind in set(kinds):
            alerts.add_metric([watch.site_id, kind], kinds.count(kind))
    waiting = db.scalar(select(func.count()).where(Delivery.next_at.is_not(None)))
    families.append(GaugeMetricFamily("chargeloom_webhook_backlog", "Events still to be delivered.", waiting))
    return generate_latest(REGISTRY) + generate_latest(_Read(families))
