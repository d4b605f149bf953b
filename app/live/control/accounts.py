"""Reads a site's ledger out of the database."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from math import floor
from typing import Any

from pydantic_core import from_json
from sqlalchemy import ColumnElement, Text, bindparam, cast, or_, select
from sqlalchemy.orm import joinedload, lazyload

from app.core.clock import Clock, moment
from app.core.lately import cached_lately
from app.core.steps import ZERO, Steps
from app.live.control import trials
from app.live.control.dispatch import NEED_WAITS_AT_MOST_PATIENCES
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason
from app.live.control.ledger import Account, Ledger, Occupant, Timing
from app.live.control.wiring import Wiring, meter_is_stale
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.records.chargers.timekeeping import Timekeeping
from app.records.sessions.needs import Policy, load_policies
from app.store import span_tables
from app.store.db import Db, among
from app.store.models import (
    Charger,
    Circuit,
    Connector,
    Curtailment,
    GenerationForecast,
    Generator,
    Load,
    LoadForecast,
    Profile,
    Revision,
    Session,
    Site,
    StoredPlan,
    Tracking,
)

Place = tuple[str, int]
"""A charger and one of its connectors."""

PATIENCE_WALL_SECONDS = 5.0
FORESIGHT = timedelta(days=8)
_TWILIGHT = timedelta(minutes=30)

_GRANTS = select(
    *(Profile.charger_id, Profile.connector_id, Profile.id, Profile.purpose, Profile.reason),
    *(cast(Profile.amps, Text), cast(Profile.form, Text), Profile.sent_at, Profile.session_id, Profile.attempt),
    *(Profile.outcome, Profile.answered_at, Profile.doubted, Profile.released_at),
).order_by(Profile.id)

# Every dispatch, plan and status runs these, and building a statement costs about as much as running it.
_SITE = bindparam("site", type_=Text)
_CHARGERS = (
    select(Charger)
    .options(lazyload(Charger.site), joinedload(Charger.connectors))
    .filter_by(site_id=_SITE)
    .order_by(Charger.id)
)
_CIRCUITS = select(Circuit).filter_by(site_id=_SITE).order_by(Circuit.id)
_CURTAILMENTS = select(Curtailment).filter_by(site_id=_SITE).where(Curtailment.end > bindparam("now"))
_LOADS = select(Load).filter_by(site_id=_SITE)
_ACTIVE_SESSIONS = select(Session).filter_by(site_id=_SITE, ended_at=None)
_LATEST_PLAN = select(StoredPlan).filter_by(site_id=_SITE).order_by(StoredPlan.revision.desc()).limit(1)


@dataclass(frozen=True)
class SiteState:
    wiring: Wiring
    ledger: Ledger
    sessions: dict[int, Session]
    """The active ones, by id."""
    policies: dict[int, Policy]
    plan: StoredPlan | None

    def basis(self, of_chargers: str) -> str:
        """What a plan assumes that can change unannounced: which chargers answer, and which meters are stale."""
        stale = sorted(load.id for load in self.wiring.loads if meter_is_stale(load, self.ledger.now))
        return " ".join((of_chargers, *stale))

    def place(self, account: Account) -> tuple[Charger, Connector]:
        return self._places[account.charger_id, account.connector_id]

    @cached_property
    def _places(self) -> dict[Place, tuple[Charger, Connector]]:
        return {(one.id, each.id): (one, each) for one in self.wiring.chargers for each in one.connectors}


def load_state(db: Db, site: Site, clock: Clock) -> SiteState:
    now = clock.now()
    wiring = load_wiring(db, site, now)
    timing = Timing(site.settle_seconds, site.clock_skew_seconds, PATIENCE_WALL_SECONDS * clock.speed)
    # Read before the plan, which may be stored in between.
    waiting, need_is_planned = _waiting_for_schedules(db, wiring, timing)
    plan = latest_plan(db, site.id)
    active = db.scalars(_ACTIVE_SESSIONS, {"site": site.id}).all()
    policies = load_policies(db, site, active, now)
    sessions = {(session.charger_id, session.connector_id): session for session in active}
    grants = load_grants(db, [charger.id for charger in wiring.chargers], since=now)

    accounts = []
    for charger in wiring.chargers:
        # One that has never connected is not in service yet, and a released one is so no longer.
        if charger.first_seen_at and not charger.released_at:
            for connector in charger.connectors:
                session = sessions.get((charger.id, connector.id))
                occupant = (
                    _occupant(wiring, charger, connector, session, policies[session.id], plan) if session else None
                )
                if occupant and (need_at := waiting.get((charger.id, connector.id))):
                    occupant = replace(occupant, need_at=need_at, need_is_planned=need_is_planned)
                accounts.append(account(wiring, charger, connector, grants[charger.id, connector.id], occupant))
    accounts = trials.applied(db, wiring, accounts)
    ledger = Ledger(wiring.bounds, accounts, timing, now.timestamp())
    return SiteState(wiring, ledger, {session.id: session for session in active}, policies, plan)


def _waiting_for_schedules(db: Db, wiring: Wiring, timing: Timing) -> tuple[dict[Place, float], bool]:
    """When cars have just reported their needs, and whether the plan knows of them."""
    since = moment(wiring.now - NEED_WAITS_AT_MOST_PATIENCES * timing.patience_seconds)
    waiting = {
        (charger.id, connector.id): connector.need_at.timestamp()
        for charger in wiring.chargers
        for connector in charger.connectors
        if connector.need_at and connector.need_at > since
    }
    unplanned = db.scalar(select(Revision.triggers).filter_by(site_id=wiring.site.id)) if waiting else None
    return waiting, "need" not in (unplanned or ())


def latest_plan(db: Db, site_id: str) -> StoredPlan | None:
    return db.scalar(_LATEST_PLAN, {"site": site_id})


def load_wiring(db: Db, site: Site, now: datetime) -> Wiring:
    here = {"site": site.id}
    loads = db.scalars(_LOADS, here).all()
    return Wiring(
        site,
        circuits=db.scalars(_CIRCUITS, here).all(),
        chargers=db.scalars(_CHARGERS, here).unique().all(),
        curtailments=db.scalars(_CURTAILMENTS, here | {"now": now}).all(),
        loads=loads,
        forecasts={
            load.id: Steps.spans(
                span_tables.read(db, LoadForecast, {"site_id": site.id, "load_id": load.id}, now, now + FORESIGHT),
                elsewhere=-1,
            )
            for load in loads
        },
        now=now.timestamp(),
        tracking=db.get(Tracking, site.id),
        generators=_generators(db, site, now) if site.export_limit_kw else (),
    )


def _generators(db: Db, site: Site, now: datetime) -> list[tuple[str | None, Steps]]:
    """Each counts at its rating, but for solar panels at times that their forecast says are well into the night."""
    listed = []
    for each in db.scalars(select(Generator).filter_by(site_id=site.id)).all():
        most_kw = Steps.constant(each.rated_kw)
        if each.kind == "solar":
            owner = {"site_id": site.id, "generator_id": each.id}
            spans = span_tables.read(db, GenerationForecast, owner, now - _TWILIGHT, now + FORESIGHT)
            lit = [(start, end, each.rated_kw * (kw > 0)) for start, end, kw in spans]
            most_kw = Steps.spans(lit, elsewhere=each.rated_kw).widened(_TWILIGHT.seconds)
        listed.append((each.circuit, most_kw))
    return listed


def load_grants(db: Db, charger_ids: Collection[str], since: datetime) -> dict[Place, list[Grant]]:
    """The grants that counted at some time from `since` on."""
    counted = or_(Profile.released_at.is_(None), Profile.released_at > since)
    return read_grants(db, among(Profile.charger_id, charger_ids), counted)


def read_grants(db: Db, *conditions: ColumnElement[bool]) -> dict[Place, list[Grant]]:
    grants = defaultdict(list)
    rows: Sequence[Sequence[Any]] = db.connection().execute(_GRANTS.where(*conditions)).all()
    for charger_id, connector_id, *stored in rows:
        grants[charger_id, connector_id].append(_as_grant(*stored))
    return grants


@cached_lately(most=1 << 15)
def _as_grant(
    number: int,
    purpose: str,
    reason: str,
    amps: str,
    form: str,
    sent_at: datetime,
    session_id: int | None,
    attempt: int,
    outcome: str,
    answered_at: datetime | None,
    doubted: bool,
    released_at: datetime | None,
) -> Grant:
    """Nearly all of a site's rows are the same from one look to the next."""
    charge, discharge = Steps.from_json(from_json(amps)).parts()
    return Grant(
        id=number,
        purpose=Purpose(purpose),
        reason=Reason(reason),
        amps=charge,
        discharge=discharge,
        form=Form(**from_json(form)),
        sent_at=sent_at.timestamp(),
        session_id=session_id,
        attempt=attempt,
        outcome=Outcome(outcome),
        answered_at=answered_at.timestamp() if answered_at else None,
        doubted=doubted,
        released_at=released_at.timestamp() if released_at else None,
    )


def as_time(seconds: float | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def account(
    wiring: Wiring,
    charger: Charger,
    connector: Connector,
    grants: Sequence[Grant] = (),
    session: Occupant | None = None,
) -> Account:
    feed, chosen = electrics(wiring.site, connector), capabilities.overrides(charger)
    in_watts = capabilities.rate_unit(charger, connector) == "W"
    default_amps = 0 if connector.unproven else floor(min(wiring.site.fallback_amps, feed.rating_amps))
    weights, watts_per_amp = wiring.weights(charger, connector, feed), round(feed.meter_kw_per_amp * 1000, 3)
    # A session's own profile has to name it, which it cannot if the charger never started one.
    default_only = capabilities.is_default_only(charger) or (session is not None and not session.reference)
    is_untimed = default_only or (session is not None and not session.has_known_start)
    if session is not None and in_watts and session.weights != weights:
        # Its phases were counted while it was sent amps. Watts may be put on any of them.
        session = replace(session, weights=weights)
    return Account(
        charger_id=charger.id,
        connector_id=connector.id,
        weights=(0.0,) * len(weights) if connector.unproven else weights,
        rating_amps=feed.rating_amps,
        min_amps=connector.min_amps,
        default_amps=default_amps if default_amps >= connector.min_amps else 0,
        form=Form(
            watts_per_amp=watts_per_amp if in_watts else None,
            phases=None if connector.kind == "dc" else connector.phases,
            relative=capabilities.is_relative(charger),
            stack_level=chosen.stack_level,
        ),
        max_periods=1 if is_untimed else capabilities.max_periods(charger),
        default_only=default_only,
        can_pause=chosen.can_pause,
        zero_default=chosen.zero_default,
        trusted=not (chosen.forgets_profiles or connector.overdrawn_at),
        managed=chosen.managed,
        online=charger.online,
        clock_lag_seconds=wiring.site.clock_skew_seconds + max(0, charger.clock_offset_seconds or 0),
        grants=tuple(grants),
        session=session,
        discharge_amps=min(feed.rating_amps, (connector.max_discharge_kw or 0) / feed.meter_kw_per_amp),
        commands_discharge=capabilities.commands_discharge(charger, connector),
        clock=capabilities.clock_state(charger),
        has_shown_time=Timekeeping.of(charger).has_been_shown,
        steady_default=True,
        needs_date=capabilities.learned(charger).dated,
        watts_per_amp=watts_per_amp,
    )


def _occupant(
    wiring: Wiring, charger: Charger, connector: Connector, session: Session, policy: Policy, plan: StoredPlan | None
) -> Occupant:
    targets = plan.targets if plan else {}
    stored = targets.get(str(session.id))
    target, discharge = Steps.from_json(stored).parts() if stored else (None, ZERO)
    return Occupant(
        id=session.id,
        reference=session.reference or "",
        weights=wiring.weights(charger, connector, electrics(wiring.site, connector, session.terminals)),
        arrived_at=session.created_at.timestamp(),
        priority=policy.priority,
        refused=session.refused,
        planned=str(session.id) in targets,
        target=target,
        discharge=discharge,
        started_at=session.started_at.timestamp(),
        has_known_start=bool(session.start_key)
        and session.created_at.timestamp() > Timekeeping.of(charger).odd_start_at,
    )
