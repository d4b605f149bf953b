"""Reads the readings, answers and history that a commissioning test judges out of the database."""

from collections.abc import Collection
from datetime import datetime, timedelta
from itertools import accumulate
from math import floor
from typing import Literal

from sqlalchemy import func, select

from app.core.steps import Steps
from app.live.control.accounts import SiteState
from app.live.control.grants import Outcome, Purpose
from app.live.control.ledger import Account
from app.operations.commissioning.draws import Sample
from app.operations.commissioning.history import Call, History, PastSession
from app.operations.commissioning.subject import Shape, Subject
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.store.db import Db, among
from app.store.models import Charger, Connector, Message, Profile, Reading, Session
from optimizer.rounding import DEFAULT_MAX_PERIODS

Answer = Literal["accepted", "refused", "unanswered"]

_ANSWERS: dict[str, Answer] = {
    Outcome.ACCEPTED: "accepted",
    Outcome.REJECTED: "refused",
    Outcome.UNANSWERED: "unanswered",
}
_MOST_READINGS, _MOST_CALLS, _MOST_VISITS = 400, 1500, 10
_LATELY = timedelta(hours=1)
_CALL_CHARACTERS = 400
_READING = (
    *(Reading.received_at, Reading.charger_time, Reading.energy_wh, Reading.interval_wh, Reading.is_aligned),
    *(Reading.power_w, Reading.l1_amps, Reading.l2_amps, Reading.l3_amps),
)


def subject(db: Db, state: SiteState, account: Account, session: Session, *, may_reset: bool) -> Subject:
    (charger, connector), site, policy = state.place(account), state.wiring.site, state.policies[session.id]
    chosen, reported = capabilities.overrides(charger), capabilities.Reported.model_validate(charger.reported)
    return Subject(
        protocol=charger.protocol or "",
        overrides=chosen,
        reported=reported,
        shape=Shape(
            rate_unit=capabilities.rate_unit(_unlearned(charger), connector),
            relative=chosen.relative,
            stack_level=chosen.stack_level,
            default_profile_only=chosen.default_profile_only,
        ),
        periods=_usual_periods(charger, account),
        kind="dc" if connector.kind == "dc" else "ac",
        phases=connector.phases,
        line_to_line=connector.line_to_line,
        lines=connector.rotation,
        rating_amps=account.rating_amps,
        min_amps=min(floor(account.rating_amps), max(account.min_amps, int(policy.car.min_amps or 0))),
        kw_per_amp=electrics(site, connector).meter_kw_per_amp,
        site_zone=site.timezone,
        settle_seconds=site.settle_seconds,
        skew_seconds=site.clock_skew_seconds,
        patience_seconds=state.ledger.timing.patience_seconds,
        may_pause=not policy.never_pause,
        began_under_zero=_began_under_zero(db, session),
        may_reset=may_reset,
        has_other_connectors=len(charger.connectors) > 1,
    )


def _usual_periods(charger: Charger, account: Account) -> int:
    """One where its clock or its session's start is in doubt, as it is then sent no timed steps whatever it can do."""
    session = account.session
    if account.clock != "right" or not (session and session.reference and session.has_known_start):
        return 1
    claimed = min(charger.reported.get("max_periods") or DEFAULT_MAX_PERIODS, DEFAULT_MAX_PERIODS)
    return capabilities.overrides(charger).max_periods or claimed


def _unlearned(charger: Charger) -> Charger:
    """A copy, never stored, without what was learned from its refusals."""
    return Charger(overrides=charger.overrides, reported=charger.reported, protocol=charger.protocol)


def samples(db: Db, charger: Charger, session_ids: Collection[int]) -> list[Sample]:
    """Oldest first. A meter that other connectors are behind says nothing sure of this one."""
    query = select(*_READING).where(among(Reading.session_id, session_ids))
    if len(charger.connectors) > 1:
        query = query.where(Reading.meter.is_(None))
    rows = db.execute(query.order_by(Reading.id.desc()).limit(_MOST_READINGS)).all()[::-1]
    registers = [row.energy_wh for row in rows]
    if all(each is None for each in registers):
        # It reports only what each interval added. Those aligned to the clock overlap the others.
        added = [None if row.is_aligned else row.interval_wh for row in rows]
        totals = accumulate(each or 0 for each in added)
        registers = [None if each is None else total for each, total in zip(added, totals, strict=True)]
    return [
        Sample(row.received_at.timestamp(), row.charger_time, wh, row.power_w, (row.l1_amps, row.l2_amps, row.l3_amps))
        for row, wh in zip(rows, registers, strict=True)
    ]


def last_profile_id(db: Db, session_id: int) -> int:
    return db.scalar(select(func.max(Profile.id)).filter_by(session_id=session_id)) or 0


def answer(db: Db, session_id: int, after_profile_id: int) -> tuple[Answer, float] | None:
    """To the session's profiles since that one. An acceptance goes before a refusal, and that before silence."""
    sent = select(Profile.outcome, Profile.answered_at).filter_by(session_id=session_id)
    rows = db.execute(sent.where(Profile.id > after_profile_id).order_by(Profile.id)).all()
    found = ((word, at.timestamp()) for wanted, word in _ANSWERS.items() for was, at in rows if was == wanted and at)
    return next(found, None)


def history(db: Db, charger: Charger, connector: Connector, now: datetime) -> History:
    said, replied = (func.left(column, _CALL_CHARACTERS) for column in (Message.call, Message.reply))
    logged = select(Message.at, Message.sender, Message.action, said, replied, Message.failed).filter_by(
        charger_id=charger.id
    )
    calls = [
        Call(at.timestamp(), sender == "server", action or "", call or "", reply, failed)
        for at, sender, action, call, reply, failed in db.execute(logged.order_by(Message.id.desc()).limit(_MOST_CALLS))
        if now - at <= _LATELY
    ]
    recent = select(Session).filter_by(charger_id=charger.id, connector_id=connector.id).order_by(Session.id.desc())
    visits = [
        PastSession(
            seconds=((each.ended_at or now) - each.started_at).total_seconds(),
            energy_wh=each.energy_wh,
            began_under_zero=_began_under_zero(db, each),
            has_ended=each.ended_at is not None,
            end_reason=each.end_reason,
        )
        for each in db.scalars(recent.where(Session.created_at >= now - _LATELY).limit(_MOST_VISITS)).all()
        if not each.refused
    ]
    overrides = capabilities.overrides(charger)
    return History(charger.protocol, overrides, calls[::-1], visits[::-1], charger.last_deviation, has_car(connector))


def has_car(connector: Connector) -> bool:
    return connector.status in ("occupied", "charging", "paused_by_car", "paused_by_charger")


def _began_under_zero(db: Db, session: Session) -> bool:
    """A session that we took up in the middle began under nobody knows what."""
    defaults = select(Profile.amps).filter_by(
        charger_id=session.charger_id,
        connector_id=session.connector_id,
        purpose=Purpose.DEFAULT.value,
        outcome=Outcome.ACCEPTED.value,
    )
    held = db.scalar(defaults.where(Profile.answered_at <= session.created_at).order_by(Profile.id.desc()).limit(1))
    return bool(session.start_key and held and not Steps.from_json(held).at(session.created_at.timestamp()))
