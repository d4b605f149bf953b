"""Writes to the ledger. Nothing else adds or changes a row of `profiles`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from sqlalchemy import Executable, or_, select, update
from sqlalchemy.dialects.postgresql import Insert

from app.core.clock import moment
from app.core.steps import Steps
from app.live.control import refusals
from app.live.control.accounts import as_time, read_grants
from app.live.control.dispatch import Order
from app.live.control.grants import Grant, Outcome, Purpose, Reason, book
from app.live.control.ledger import Account
from app.store import on_commit
from app.store.db import Db, among, insert_many, update_many
from app.store.models import Charger, Profile


def enter_orders(db: Db, orders: Sequence[Order]) -> list[Order]:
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
                on_commit.replan(db, answer.charger.site_id, "availability")
            on_commit.redispatch(db, answer.charger.site_id)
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
    on_commit.redispatch(db, charger.site_id)


def doubt_all(db: Db, chargers: Collection[Charger]) -> None:
    """The same for every profile of many chargers."""
    held = among(Profile.charger_id, [each.id for each in chargers]), Profile.released_at.is_(None), ~Profile.doubted
    db.execute(update(Profile).where(*held).values(doubted=True), execution_options={"synchronize_session": False})
    for charger in chargers:
        on_commit.redispatch(db, charger.site_id)


def assume_the_worst(db: Db, accounts: Sequence[Account], now: datetime) -> None:
    """Enter an unanswered profile at its rating, of each purpose, for connectors that could be holding anything."""
    orders = []
    for account in accounts:
        for purpose in Purpose:
            worst = Grant(
                0, purpose, Reason.UNKNOWN, Steps.constant(account.rating_amps), account.form, now.timestamp()
            )
            orders.append(Order(account, replace(worst, outcome=Outcome.UNANSWERED, doubted=True), urgent=False))
    enter_orders(db, orders)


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
