"""Past sessions as arrays: what needs are learned from, and what cars to come are imagined from."""

from collections.abc import Sequence
from datetime import datetime
from math import nan
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import and_, func, or_, select

from app.core.visit import USUAL_MAX_KW, Visit, at_least_its_mean, connector_name
from app.records.chargers.electrics import electrics
from app.store.db import Db, among
from app.store.models import Charger, Connector, Session, Site
from optimizer.problem import Ints

_SAID_KWH = func.coalesce(Session.api_need["energy_kwh"].as_float(), Session.car_need["energy_kwh"].as_float())
_NEARLY = 0.98

LEFT_WANTING = and_(
    Session.resting_from.is_(None),
    Session.power_at.is_not(None),
    or_(_SAID_KWH.is_(None), Session.corrected_need.is_not(None), Session.energy_wh < _SAID_KWH * 1000 * _NEARLY),
)
"""Of a finished session: its draw was metered, it never stopped by itself, and it got no stated need in full."""


class History:
    """It may hold visits that end after the time in question; whoever uses it must leave those out."""

    def __init__(self, visits: Sequence[Visit], zone: ZoneInfo) -> None:
        visits = sorted(visits, key=lambda visit: visit.arrival)
        self.zone = zone
        self.arrival = np.array([visit.arrival for visit in visits], dtype=float)
        self.departure = np.array([visit.departure for visit in visits], dtype=float)
        self.energy_kwh = np.array([visit.energy_kwh for visit in visits], dtype=float)
        self.max_kw = np.array([visit.max_kw for visit in visits], dtype=float)
        self.user = np.array([(visit.user or "").lower() for visit in visits], dtype=object)
        self.stated_departure = np.array([visit.stated_departure or nan for visit in visits], dtype=float)
        self.stated_energy_kwh = np.array([visit.stated_energy_kwh or nan for visit in visits], dtype=float)
        local = [datetime.fromtimestamp(visit.arrival, zone) for visit in visits]
        self.hour = np.array([each.hour + each.minute / 60 for each in local], dtype=float)
        self.weekday = np.array([each.weekday() for each in local], dtype=int)

    def ended(self, now: float, start: float = -np.inf, end: float = np.inf) -> Ints:
        """The indexes of the visits that were over by now, and that began between these times."""
        first, last = np.searchsorted(self.arrival, (start, min(end, now)))
        return int(first) + np.flatnonzero(self.departure[first:last] <= now)


def load_visits(
    db: Db,
    site: Site,
    start: datetime | None,
    end: datetime | None = None,
    *,
    latest: int | None = None,
    id_tag: str | None = None,
) -> list[Visit]:
    """A site's finished sessions that took energy, but for those whose energy is in doubt."""
    query = (
        select(
            Session.started_at,
            Session.ended_at,
            (Session.energy_wh - Session.drained_wh).label("energy_wh"),
            Session.id_tag,
            Session.api_need,
        )
        .add_columns(Session.arrival_soc_percent, Session.car_need["battery_kwh"].as_float().label("battery_kwh"))
        .add_columns(Session.charger_id, Session.connector_id, Session.terminals)
        .add_columns(LEFT_WANTING.label("left_wanting"))
        .where(
            Session.site_id == site.id, Session.energy_wh > Session.drained_wh, Session.ended_at > Session.started_at
        )
        .where(Session.energy_quality != "doubtful")
        .order_by(Session.started_at.desc())
        .limit(latest)
    )
    if start is not None:
        query = query.where(Session.started_at >= start)
    if end is not None:
        query = query.where(Session.started_at < end)
    if id_tag is not None:
        query = query.where(func.lower(Session.id_tag) == id_tag.lower())
    rows, visits = db.execute(query).all(), []
    used = (
        select(Connector)
        .join(Charger)
        .where(Charger.site_id == site.id, among(Charger.id, {row.charger_id for row in rows}))
    )
    connectors = {(each.charger_id, each.id): each for each in db.scalars(used)} if rows else {}
    for row in rows:
        connector, stated = connectors.get((row.charger_id, row.connector_id)), row.api_need or {}
        terminals = row.terminals if connector and connector.phases == 3 else None
        feed = electrics(site, connector, terminals) if connector else None
        arrival, departure, energy_kwh = row.started_at.timestamp(), row.ended_at.timestamp(), row.energy_wh / 1000
        rating_kw = feed.rating_amps * feed.meter_kw_per_amp if feed else USUAL_MAX_KW
        visits.append(
            Visit(
                arrival,
                departure,
                energy_kwh,
                at_least_its_mean(rating_kw, energy_kwh, departure - arrival),
                row.id_tag,
                datetime.fromisoformat(stated["departure"]).timestamp() if "departure" in stated else None,
                stated.get("energy_kwh"),
                row.arrival_soc_percent,
                stated.get("battery_kwh") or row.battery_kwh,
                connector_name(row.charger_id, row.connector_id),
                tuple(terminals or ()),
                row.left_wanting,
            )
        )
    return visits
