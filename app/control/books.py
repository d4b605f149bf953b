"""Writes to the ledger. Nothing else adds or changes a row of `profiles`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any
from uuid import UUID

from sqlalchemy import Executable, or_, select, update
from sqlalchemy.dialects.postgresql import Insert

from app import changes
from app.clock import Clock, moment
from app.control import refusals
from app.control.accounts import SiteState, as_time, load_state, read_grants
from app.control.dispatch import Order, decide
from app.control.grants import Grant, Outcome, Purpose, Reason, book
from app.control.ledger import Account
from app.control.wiring import meter_expires_at
from app.db import Db, among, insert_many, lock_site, update_many
from app.models import Charger, Profile, Revision, Site
from app.steps import Steps
from app.tracking.follow import follow

_READING_LASTS = timedelta(minutes=5)


@dataclass(frozen=True)
class Round:
    """What one pass of the dispatcher came to."""

    orders: list[Order] = field(default_factory=list)
    next_at: float | None = None
    fenced: list[str] = field(default_factory=list)
    """Chargers whose socket here is no longer the one that counts."""
    unread: dict[str, list[int]] = field(default_factory=dict)
    """By charger, the connectors that may be drawing and have not been metered for a while."""
    is_pressing: bool = False
    """The site is being brought back under a limit, or follows a setpoint."""


def dispatch_site(db: Db, site_id: str, sockets: Mapping[str, UUID], ready: Collection[str], clock: Clock) -> Round:
    """Widen the envelopes for all that may be sent now to the chargers that are `ready`. Send only after the commit."""
    lock_site(db, site_id)
    site = db.get(Site, site_id)
    if site is None:
        return Round(fenced=list(sockets))
    state = load_state(db, site, clock)
    chargers = [charger for charger in state.wiring.chargers if charger.id in sockets]
    reachable = {charger.id for charger in chargers if charger.connection_id == sockets[charger.id]}
    ledger, step_at = follow(db, state)
    decision = decide(ledger, reachable.intersection(ready))

    orders = _enter(db, decision.orders)
    now = state.ledger.now
    outdated = state.plan and state.plan.basis != state.basis(decision.basis)
    if outdated and state.plan and db.get_one(Revision, site_id).revision == state.plan.revision:
        changes.replan(db, site_id, "availability")
    if decision.is_overbooked:
        changes.suspect(db, site_id)
    moments = [decision.next_at, step_at, *(meter_expires_at(load) for load in state.wiring.loads)]
    if decision.orders:
        moments.append(now + state.ledger.timing.patience_seconds)
    return Round(
        orders=orders,
        next_at=min((moment for moment in moments if moment and moment > now), default=None),
        fenced=[charger_id for charger_id in sockets if charger_id not in reachable],
        unread=_unread(state, chargers),
        is_pressing=step_at is not None or (decision.is_overbooked and any(order.urgent for order in orders)),
    )


def _unread(state: SiteState, chargers: Sequence[Charger]) -> dict[str, list[int]]:
    since = moment(state.ledger.now) - _READING_LASTS
    is_late = {(each.charger_id, each.connector_id): each.metered_at < since for each in state.sessions.values()}
    return {
        charger.id: [
            each.id for each in charger.connectors if is_late.get((charger.id, each.id), each.status == "charging")
        ]
        for charger in chargers
    }


def _enter(db: Db, orders: Sequence[Order]) -> list[Order]:
    """The same orders, their grants numbered. A connector has at most one of each purpose."""
    if not orders:
        return []
    rows = db.execute(*insert_many(Profile, [_as_row(order) for order in orders], _numbered))
    ids = {(charger_id, connector_id, purpose): number for charger_id, connector_id, purpose, number in rows}
    return [
        Order(account, replace(grant, id=ids[account.charger_id, account.connector_id, grant.purpose]), urgent)
        for account, grant, urgent in ((order.account, order.grant, order.urgent) for order in orders)
    ]


def _numbered(entry: Insert) -> Executable:
    return entry.returning(*entry.table.c["charger_id", "connector_id", "purpose", "id"])


def _as_row(order: Order) -> dict[str, Any]:
    grant = order.grant
    return {
        "charger_id": order.account.charger_id,
        "connector_id": order.account.connector_id,
        "session_id": grant.session_id,
        "purpose": grant.purpose.value,
        "reason": grant.reason.value,
        "amps": grant.amps.less(grant.discharge).to_json(),
        "form": vars(grant.form),
        "attempt": grant.attempt,
        "sent_at": moment(grant.sent_at),
        "outcome": grant.outcome.value,
        "doubted": grant.doubted,
    }


@dataclass(frozen=True)
class Answer:
    charger: Charger
    connector_id: int
    grant_id: int
    outcome: Outcome
    at: datetime


def record_answers(db: Db, answers: Sequence[Answer]) -> None:
    """In the order in which they came."""
    entries = read_grants(
        db,
        among(Profile.charger_id, {answer.charger.id for answer in answers}),
        or_(Profile.released_at.is_(None), among(Profile.id, {answer.grant_id for answer in answers})),
    )
    changed: dict[int, Grant] = {}
    for answer in answers:
        grants = [changed.get(grant.id, grant) for grant in entries[answer.charger.id, answer.connector_id]]
        if any(grant.id == answer.grant_id for grant in grants):
            booked = book(
                grants, answer.grant_id, answer.outcome, answer.at.timestamp(), answer.charger.site.settle_seconds
            )
            changed |= {grant.id: grant for grant in booked}
            # The first is the one that was answered.
            if booked and refusals.answered(
                answer.charger, answer.connector_id, booked[0], answer.outcome, answer.at.timestamp()
            ):
                changes.replan(db, answer.charger.site_id, "availability")
            changes.redispatch(db, answer.charger.site_id)
    if changed:
        rows = [
            {"id": grant.id, "outcome": grant.outcome.value, "doubted": grant.doubted}
            | {"answered_at": as_time(grant.answered_at), "released_at": as_time(grant.released_at)}
            for grant in changed.values()
        ]
        db.execute(*update_many(Profile, "id", rows))


def doubt(db: Db, charger: Charger, connector_id: int | None = None, purpose: Purpose | None = None) -> None:
    """The charger may have lost these profiles, so they are sent again. Until then they still count."""
    query = update(Profile).filter_by(charger_id=charger.id, released_at=None).values(doubted=True)
    if connector_id is not None:
        query = query.filter_by(connector_id=connector_id)
    if purpose is not None:
        query = query.filter_by(purpose=purpose.value)
    db.execute(query)
    changes.redispatch(db, charger.site_id)


def doubt_all(db: Db, chargers: Collection[Charger]) -> None:
    """The same for every profile of many chargers."""
    held = among(Profile.charger_id, [each.id for each in chargers]), Profile.released_at.is_(None), ~Profile.doubted
    db.execute(update(Profile).where(*held).values(doubted=True), execution_options={"synchronize_session": False})
    for charger in chargers:
        changes.redispatch(db, charger.site_id)


def assume_the_worst(db: Db, accounts: Sequence[Account], now: datetime) -> None:
    """Enter an unanswered profile at its rating, of each purpose, for connectors that could be holding anything."""
    orders = []
    for account in accounts:
        for purpose in Purpose:
            worst = Grant(
                0, purpose, Reason.UNKNOWN, Steps.constant(account.rating_amps), account.form, now.timestamp()
            )
            orders.append(Order(account, replace(worst, outcome=Outcome.UNANSWERED, doubted=True), urgent=False))
    _enter(db, orders)


def release_session(db: Db, session_id: int, now: datetime) -> None:
    """A session's own profiles die with it. Call this only on the charger's word that it has ended."""
    db.execute(
        update(Profile)
        .filter_by(session_id=session_id, purpose=Purpose.SESSION.value)
        .where(or_(Profile.released_at.is_(None), Profile.released_at > now))
        .values(released_at=now)
    )


def holding_ours(db: Db, charger_ids: Collection[str]) -> set[str]:
    """Those of these chargers that have accepted a profile of ours."""
    held = select(Profile.charger_id).filter_by(outcome=Outcome.ACCEPTED.value, released_at=None)
    return set(db.scalars(held.where(among(Profile.charger_id, charger_ids))))
