"""Sessions and their readings, as operators read them, and the needs that they set."""

import json
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.errors import ConflictError, NotFoundError
from app.core.values import Amount, Body, Name, Priority
from app.records.access import pins, token_sites
from app.records.access.callers import Caller
from app.records.energy.count import Quality
from app.records.fleet import owners
from app.records.fleet.owners import NOBODY, Owner
from app.records.sessions.needs import Need, NeedBody, Policy, learn, load_policies
from app.records.sessions.pricing import CostLine
from app.store import on_commit
from app.store.db import Db
from app.store.models import Reading, Session, Site, Token
from app.store.paging import Between, Page, Paging, page, rows

_NARROW = timedelta(days=100)


class SessionFilter(Between):
    site: Name | None = None
    charger: Name | None = None
    connector: int | None = Field(None, ge=0, le=10_000)
    id_tag: Name | None = None
    driver: Name | None = None
    vehicle: Name | None = None
    group: Name | None = Field(None, description="That its token is in now.")
    active: bool | None = None
    energy_quality: Quality | None = None
    by: Literal["start", "end"] = Field("start", description="Which of its times `from` and `to` go by.")


class Record(BaseModel):
    id: int
    site: str
    charger: str
    connector: int | None
    reference: str | None = Field(description="What the charger calls it.")
    id_tag: str | None = Field(description="For a PIN, its alias.")
    token_status: str | None
    active: bool
    state: str | None
    started_at: datetime
    ended_at: datetime | None
    end_reason: str | None
    end_inferred: bool = Field(description="The end was deduced; the charger's own stop may still correct it.")
    energy_kwh: float
    exported_kwh: float = Field(description="What it gave back. Its cost is net of what that earned.")
    cost: Amount | None = Field(description="Of its energy. Null while it runs, and if any of that had no price.")
    currency: str | None
    uncontrolled_cost: Amount | None = Field(description="Had it charged flat out from its arrival.")
    energy_quality: Quality = Field("metered", description="How far `energy_kwh` can be trusted.")
    energy_notes: list[str] = Field([], description="What was repaired, and what is in doubt.")
    metered_kwh: float | None = Field(None, description="The meter's figure, if an operator has corrected it.")
    name: str | None = Field(None, description="Its driver's, or else its vehicle's. Show this in place of the tag.")
    driver: str | None = None
    department: str | None = Field(None, description="Its driver's, as it began.")
    vehicle: str | None = None


class CorrectionView(BaseModel):
    reason: str
    by: str = Field(description="The name of the key that made it.")
    at: datetime


class SessionView(Record):
    power_kw: float | None
    soc_percent: float | None
    need: Need | None = Field(description="Null once it has ended.")
    priority: int | None
    never_pause: bool | None
    charge_now: bool
    correction: CorrectionView | None = None


class PriorityBody(Body):
    priority: Priority | None = None
    """Its token's unless given."""
    never_pause: bool | None = None
    """As its token or its site says unless given."""


class CostView(BaseModel):
    energy_kwh: float
    cost: Amount | None
    currency: str | None
    lines: list[CostLine] = Field(
        description="One for each price that it took energy at. What it gave back is negative."
    )


class ReadingView(BaseModel):
    id: int
    taken_at: datetime
    charger_time: str
    received_at: datetime
    register_kwh: float | None
    session_kwh: float | None
    power_kw: float | None
    amps: list[float | None] = Field(description="On the charger's own terminals.")
    soc_percent: float | None
    samples: Any = Field(description="As the charger sent them.")
    interval_kwh: float | None = None
    meter: Literal["connector", "inlet", "station"] = Field("connector", description="Where its energy was measured.")
    set_aside: bool = Field(False, description="It is not believed, and is left out of the session's energy.")


def list_all(db: Db, caller: Caller, wanted: SessionFilter) -> Page[SessionView]:
    query = caller.within(select(Session), Session.site_id, wanted.site)
    query = wanted.narrow(query, Session.started_at if wanted.by == "start" else Session.ended_at)
    if wanted.connector is not None:
        query = query.filter_by(connector_id=wanted.connector)
    if wanted.id_tag is not None:
        # Anyone but an admin must give a PIN's alias, or they could find the PIN by trying them all.
        typed = pins.typed_before(db, [wanted.id_tag]) if caller.role == "admin" else {}
        query = query.where(func.lower(Session.id_tag).in_([wanted.id_tag.lower(), *typed.values()]))
    if wanted.driver is not None or wanted.vehicle is not None:
        query = query.where(Session.id.in_(owners.sessions_of(wanted.driver, wanted.vehicle)))
    if wanted.group is not None:
        members = select(Token.key).where(func.lower(Token.group) == wanted.group.lower())
        if caller.sites is not None:
            members = members.where(token_sites.holds_at(Session.site_id))
        query = query.where(func.lower(Session.id_tag).in_(members))
    if wanted.charger is not None:
        query = query.filter_by(charger_id=wanted.charger)
    if wanted.energy_quality is not None:
        query = query.filter_by(energy_quality=wanted.energy_quality)
    if wanted.active is not None:
        query = query.where(Session.ended_at.is_(None) if wanted.active else Session.ended_at.is_not(None))
    if wanted.start and wanted.end and wanted.end - wanted.start < _NARROW and wanted.cursor is None:
        # Postgres would walk back to an old month from the newest id. The sum makes it go by the times.
        query = query.where(Session.id <= (db.scalar(query.with_only_columns(func.max(Session.id + 0))) or 0))
    sessions, cursor = rows(db, query, Session.id, wanted, newest_first=True)
    return Page(items=_views(db, sessions), next=cursor)


def read(db: Db, session_id: int) -> SessionView:
    return _views(db, [_get(db, session_id)])[0]


def read_cost(db: Db, session_id: int) -> CostView:
    session = _get(db, session_id)
    if session.ended_at is None:
        raise ConflictError(f"session {session_id} is still running")
    lines = (session.cost_lines or {"lines": []})["lines"]
    return CostView(energy_kwh=round(session.energy_kwh, 4), cost=session.cost, currency=session.currency, lines=lines)


def delete(db: Db, session_id: int) -> None:
    session = _get(db, session_id)
    if session.ended_at is None:
        raise ConflictError(f"session {session_id} is still running")
    db.delete(session)


def read_need(db: Db, session_id: int) -> Need:
    return _policies(db, [_running(db, session_id)])[session_id].need


def put_need(db: Db, session_id: int, body: NeedBody | None, now: datetime) -> Need:
    """With no body, the need goes back to the next source."""
    session = _running(db, session_id)
    stated = body.stated(session, now) if body else None
    said = stated.model_dump(mode="json", exclude_none=True) if stated else None
    # A body that gives only a priority says nothing against what the driver asked for.
    if said or body is None or not (session.api_need or {}).get("by_driver"):
        session.api_need = said or None
        session.corrected_need = (
            learn(db, db.get_one(Site, session.site_id), session, stated) if body and body.estimate else None
        )
    session.priority, session.never_pause = (body.priority, body.never_pause) if body else (None, None)
    on_commit.replan(db, session.site_id, "need")
    return read_need(db, session_id)


def put_priority(db: Db, session_id: int, body: PriorityBody) -> SessionView:
    session = _running(db, session_id)
    session.priority, session.never_pause = body.priority, body.never_pause
    on_commit.replan(db, session.site_id, "need")
    return read(db, session_id)


def set_charge_now(db: Db, session_id: int, *, wanted: bool) -> None:
    session = _running(db, session_id)
    session.charge_now = "operator" if wanted else None
    on_commit.replan(db, session.site_id, "need")


def list_readings(db: Db, session_id: int, paging: Paging) -> Page[ReadingView]:
    return page(db, select(Reading).filter_by(session_id=_get(db, session_id).id), Reading.id, paging, _reading_view)


def _get(db: Db, session_id: int) -> Session:
    session = db.get(Session, session_id)
    if session is None:
        raise NotFoundError(f"there is no session {session_id}")
    return session


def _running(db: Db, session_id: int) -> Session:
    session = _get(db, session_id)
    if session.ended_at is not None:
        raise ConflictError(f"session {session_id} has ended")
    return session


def _policies(db: Db, sessions: Sequence[Session]) -> dict[int, Policy]:
    active = [session for session in sessions if session.ended_at is None]
    policies: dict[int, Policy] = {}
    for site_id in {session.site_id for session in active}:
        policies |= load_policies(db, db.get_one(Site, site_id), [each for each in active if each.site_id == site_id])
    return policies


def _views(db: Db, sessions: Sequence[Session]) -> list[SessionView]:
    policies = _policies(db, sessions)
    owned = owners.of_sessions(db, [session.id for session in sessions if session.id_tag])
    return [_view(session, policies.get(session.id), owned.get(session.id, NOBODY)) for session in sessions]


def record_of(session: Session, owner: Owner = NOBODY) -> Record:
    return Record(
        **owner._asdict(),
        id=session.id,
        site=session.site_id,
        charger=session.charger_id,
        connector=session.connector_id,
        reference=session.reference,
        id_tag=session.id_tag,
        token_status=session.token_status,
        active=session.ended_at is None,
        state=session.state,
        started_at=session.started_at,
        ended_at=session.ended_at,
        end_reason=session.end_reason,
        end_inferred=session.end_inferred,
        energy_kwh=round(session.energy_kwh, 4),
        exported_kwh=round(session.exported_wh / 1000, 4),
        cost=session.cost,
        currency=session.currency,
        uncontrolled_cost=session.uncontrolled_cost,
        energy_quality=session.energy_quality,
        energy_notes=session.energy_notes,
        metered_kwh=round(session.metered_wh / 1000, 4) if session.correction else None,
    )


def _view(session: Session, policy: Policy | None, owner: Owner) -> SessionView:
    return SessionView(
        **dict(record_of(session, owner)),
        power_kw=session.power_kw,
        soc_percent=session.soc_percent,
        charge_now=bool(session.charge_now),
        correction=session.correction,
        need=policy.need if policy else None,
        priority=policy.priority if policy else session.priority,
        never_pause=policy.never_pause if policy else session.never_pause,
    )


def _reading_view(reading: Reading) -> ReadingView:
    return ReadingView(
        id=reading.id,
        taken_at=reading.taken_at,
        charger_time=reading.charger_time,
        received_at=reading.received_at,
        register_kwh=None if reading.energy_wh is None else reading.energy_wh / 1000,
        session_kwh=None if reading.session_wh is None else reading.session_wh / 1000,
        power_kw=None if reading.power_w is None else reading.power_w / 1000,
        amps=[reading.l1_amps, reading.l2_amps, reading.l3_amps],
        soc_percent=reading.soc_percent,
        samples=json.loads(reading.samples, parse_constant=str),
        interval_kwh=None if reading.interval_wh is None else reading.interval_wh / 1000,
        meter=reading.meter or "connector",
        set_aside=reading.set_aside,
    )
