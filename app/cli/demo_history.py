"""Some weeks of made-up sessions behind the demo's site, charged as its own strategy would have."""

import random
from collections.abc import Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import insert, select

from app.core.clock import moment
from app.core.visit import Visit
from app.records.sessions import pricing
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.records.tariffs.costs import site_tariff
from app.store.db import Db
from app.store.models import Charger, Demand, Reading, Session, Site, Token
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.meter import Meter
from app.studies.replay.online import run_online

DAYS = 28
END_REASON = "simulated"

# The kind of car, how many come on a working day, the hour that they come, and the ranges of their kWh and hours.
_HABITS = (
    ("van", 5, 17.5, (30, 55), (11, 14)),
    ("pool", 3, 8.5, (10, 25), (4, 8)),
    ("taxi", 4, 13, (12, 20), (1, 1.5)),
)
_MAX_KW = 22.08


def add_history(db: Db, site_id: str, now: datetime) -> None:
    """Does nothing to a site that has sessions."""
    if db.scalar(select(Session.id).filter_by(site_id=site_id).limit(1)):
        return
    site, chargers = db.get_one(Site, site_id), db.scalars(select(Charger).filter_by(site_id=site_id)).all()
    zone = ZoneInfo(site.timezone)
    setting = ReplayInputs(_visits(zone, now), 0, now.timestamp(), zone, site_tariff(site), site.capacity_kw)
    meter = run_online(setting, site.strategy, Metered.empty(*setting.span), lambda: None, traced=True)
    _store_sessions(db, meter, chargers)
    quarters = [
        {"starts_at": moment(meter.site.start + int(at) * QUARTER_SECONDS), "charging_kwh": float(meter.site.kwh[at])}
        for at in np.flatnonzero(meter.site.kwh)
    ]
    db.execute(insert(Demand), [quarter | {"site_id": site_id, "other_kwh": 0.0} for quarter in quarters])
    for tag in {visit.user or "" for visit in setting.visits}:
        db.merge(Token(key=tag, id_tag=tag, status="accepted", kind="ISO14443", priority=0))


def _visits(zone: ZoneInfo, now: datetime) -> list[Visit]:
    chance, visits = random.Random(2), []
    for ago in range(DAYS, -1, -1):
        day = datetime.combine(now.astimezone(zone).date() - timedelta(ago), time(), zone)
        for kind, count, hour, energy_range, stay_range in _HABITS:
            for number in range(1, (count if day.weekday() < 5 else count - 1) + 1):
                arrival = int(day.timestamp() + chance.gauss(hour, 0.8) * 3600)
                departure = int(arrival + chance.uniform(*stay_range) * 3600)
                visits.append(
                    Visit(arrival, departure, round(chance.uniform(*energy_range), 1), _MAX_KW, f"{kind}-{number}")
                )
    return [visit for visit in visits if visit.departure < now.timestamp() - QUARTER_SECONDS]


def _store_sessions(db: Db, meter: Meter, chargers: Sequence[Charger]) -> None:
    free_at = {(charger, connector.id): 0.0 for charger in chargers for connector in charger.connectors}
    stored = []
    for visit, energy_kwh in zip(meter.visits, meter.delivered_kwh, strict=True):
        charger, connector_id = place = min(free_at, key=free_at.__getitem__)
        free_at[place], arrival, departure = visit.departure, moment(visit.arrival), moment(visit.departure)
        session = Session(site_id=charger.site_id, charger_id=charger.id, connector_id=connector_id, id_tag=visit.user)
        session.created_at = session.started_at = arrival
        session.token_status, session.metered_at, session.energy_wh = "accepted", departure, round(energy_kwh * 1000)
        session.close(departure, END_REASON, inferred=False)
        db.add(session)
        stored.append((session, charger))
    db.flush()
    readings = [
        {"charger_id": session.charger_id, "connector_id": session.connector_id, "session_id": session.id}
        | {"digest": session.id * 10_000 + index, "taken_at": moment(at), "received_at": moment(at)}
        | {"charger_time": "", "session_wh": round(kwh * 1000), "samples": "[]"}
        for car, (session, _) in enumerate(stored)
        for index, (at, kwh) in enumerate(meter.traces[car].items())
    ]
    db.execute(insert(Reading), readings)
    for (session, charger), visit in zip(stored, meter.visits, strict=True):
        pricing.price(db, session, charger, moment(visit.departure))
