"""A session's progress: what it has taken, when it should finish, and why it is charging or waiting."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from math import inf
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.core.values import Amount
from app.live.control.accounts import latest_plan, read_grants
from app.live.control.grants import Reason, accepted_amps
from app.live.planning.outlook import CarView, SlotView
from app.operations.status.reasons import Situation, why
from app.records.chargers.electrics import electrics
from app.records.needs.batteries import round_trip
from app.records.sessions import curve, pricing, views
from app.records.sessions.views import SessionView
from app.store.db import Db
from app.store.models import Charger, Connector, Profile, Reading, Session, Site, Tracking

_MOST_POINTS = 400


class Point(BaseModel):
    at: datetime
    energy_kwh: float


class Progress(BaseModel):
    session: SessionView
    why: str = Field(description="Why it is charging or waiting now, in plain words. It names no other car.")
    limit_kw: float | None = Field(description="What its charger has accepted for now. Discharge is negative.")
    expected_finish: datetime | None
    shortfall_kwh: float
    expected_cost: Amount | None = Field(description="Of all its energy, if the plan holds.")
    currency: str | None
    delivered: list[Point] = Field(description="By its meter. Both are net of discharge.")
    planned: list[Point] = Field(description="By the limits that its charger accepted, and from now on by the plan.")


def read(db: Db, session_id: int, now: datetime) -> Progress:
    view, session = views.read(db, session_id), db.get_one(Session, session_id)
    charger = db.get(Charger, session.charger_id)
    connector = charger.connector(session.connector_id) if charger else None
    granted_kw, was_cut = _granted_kw(db, session, charger, connector, now)
    until = session.ended_at or now
    most_kwh = view.need.energy_kwh if view.need else session.net_kwh
    planned = _accumulated(
        _as_gain(granted_kw, session), session.started_at, until, 0, inf if min(granted_kw.values) < 0 else most_kwh
    )
    progress = Progress(
        session=view,
        why="It has ended.",
        limit_kw=None,
        expected_finish=None,
        shortfall_kwh=0,
        expected_cost=session.cost,
        currency=session.currency,
        delivered=_delivered(db, session),
        planned=planned if any(granted_kw.values) else [],
    )
    site = db.get(Site, session.site_id)
    if session.ended_at is not None or site is None or charger is None:
        return progress

    plan = latest_plan(db, site.id)
    outlook = plan.outlook if plan else {"cars": [], "slots": []}
    car = next((CarView.model_validate(each) for each in outlook["cars"] if each["session"] == session.id), None)
    slots = [SlotView.model_validate(each) for each in outlook["slots"]] if car else []
    progress.limit_kw = round(granted_kw.at(now.timestamp()), 3)
    is_limited = bool(connector and connector.is_limited(now.timestamp()))
    progress.why = why(
        Situation(
            now=now,
            zone=ZoneInfo(site.timezone),
            session=session,
            car=car,
            slots=[slot for slot in slots if slot.end > now],
            limit_kw=progress.limit_kw,
            is_online=charger.online,
            was_cut=was_cut,
            follows_setpoint=bool((tracking := db.get(Tracking, site.id)) and tracking.memory),
            operators_amps=connector.limit_amps if connector and is_limited else None,
            has_demand_charge=bool(
                site.tariff and (site.tariff["demand_charge_per_kw"] or site.tariff["demand_charges"])
            ),
            strategy=plan.strategy if plan else site.strategy,
        )
    )
    cost, progress.currency = pricing.cost_so_far(db, session, charger, now)
    if car is not None:
        progress.expected_finish, progress.shortfall_kwh = car.expected_finish, car.shortfall_kwh
        starts = [period.start.timestamp() for period in car.periods[1:]]
        power_kw = Steps.of(starts, [period.power_kw for period in car.periods])
        so_far_kwh = max(session.net_kwh, min(planned[-1].energy_kwh, car.delivered_kwh + car.planned_kwh))
        if car.discharge_kwh or session.exported_wh:
            so_far_kwh = session.net_kwh
        most_kwh = inf if car.discharge_kwh else car.delivered_kwh + car.planned_kwh
        ahead = _accumulated(_as_gain(power_kw, session), now, max(now, slots[-1].end), so_far_kwh, most_kwh)
        progress.planned = [*planned, *ahead]
        is_priced = site.tariff or any(slot.price_source == "uploaded" for slot in slots)
        progress.expected_cost = None if cost is None or not is_priced else cost + _cost(ahead, slots, session)
    return progress


def _granted_kw(
    db: Db, session: Session, charger: Charger | None, connector: Connector | None, now: datetime
) -> tuple[Steps, bool]:
    """With whether its latest profile is less than was planned."""
    if charger is None or connector is None:
        return ZERO, False
    own = (Profile.charger_id == charger.id, Profile.connector_id == connector.id, Profile.outcome == "accepted")
    counted = Profile.released_at.is_(None) | (Profile.released_at > session.started_at)
    grants = read_grants(db, *own, counted, Profile.sent_at <= (session.ended_at or now))[charger.id, connector.id]
    terminals = session.terminals if connector.phases == 3 else None
    kw_per_amp = electrics(charger.site, connector, terminals).meter_kw_per_amp
    was_cut = any(grant.session_id == session.id and grant.reason == Reason.CUT for grant in grants[-1:])
    amps = accepted_amps(grants, session.id).less(accepted_amps(grants, session.id, discharge=True))
    return amps.map(lambda each: each * kw_per_amp), was_cut


def _as_gain(power_kw: Steps, session: Session) -> Steps:
    return power_kw.map(lambda kw: kw if kw >= 0 else kw / round_trip(session))


def _accumulated(
    power_kw: Steps, start: datetime, end: datetime, from_kwh: float, most_kwh: float = inf
) -> list[Point]:
    points, since = [Point(at=start, energy_kwh=round(from_kwh, 3))], start.timestamp()
    for until in (*power_kw.during(since, end.timestamp()).times, end.timestamp()):
        kw = power_kw.at(since)
        if from_kwh >= most_kwh:
            break
        reached = min(until, since + (most_kwh - from_kwh) / kw * 3600) if kw > 0 else until
        from_kwh, since = min(most_kwh, from_kwh + kw * (until - since) / 3600), until
        points.append(Point(at=moment(reached), energy_kwh=round(from_kwh, 3)))
    return points


def _cost(ahead: Sequence[Point], slots: Sequence[SlotView], session: Session) -> Decimal:
    """What is not metered yet is taken to come at the first slot's price."""
    times, energy_kwh = [point.at.timestamp() for point in ahead], [point.energy_kwh for point in ahead]
    by_then = np.interp([slot.end.timestamp() for slot in slots], times, energy_kwh)
    gains = np.diff(by_then, prepend=session.net_kwh)
    cost = np.maximum(gains, 0) @ [slot.price_per_kwh for slot in slots]
    cost += np.minimum(gains, 0) @ [slot.export_price_per_kwh for slot in slots] * round_trip(session)
    return Decimal(f"{cost:.4f}")


def _delivered(db: Db, session: Session) -> list[Point]:
    if session.correction is not None:
        points = curve.load_curve(db, session)
        return [
            Point(at=moment(at), energy_kwh=wh / 1000)
            for at, wh in (*points[: -1 : len(points) // _MOST_POINTS + 1], points[-1])
        ]
    counted_at = func.coalesce(Reading.counted_at, Reading.taken_at)
    net_wh = Reading.session_wh - func.coalesce(Reading.exported_wh, 0) / round_trip(session)
    query = select(counted_at, net_wh).filter_by(session_id=session.id)
    read = db.execute(query.where(Reading.session_wh.is_not(None)).order_by(counted_at, Reading.id)).all()
    thinned = [(at, wh or 0) for at, wh in read[:: len(read) // _MOST_POINTS + 1]]
    ends = (session.started_at, 0), (session.ended_at or session.metered_at, session.net_kwh * 1000)
    return [Point(at=at, energy_kwh=wh / 1000) for at, wh in (ends[0], *thinned, ends[1])]
