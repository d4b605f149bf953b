"""Starts, updates and ends sessions, however their reports come: twice, late, out of order or not at all."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert

from app.core.slices import sliced
from app.live.control import books
from app.live.intake import charger_events, draw, identity, metering, moves, signs
from app.live.intake.batch import Intake, digest
from app.records.sessions.stages import Signal
from app.store.db import allow_long_work
from app.store.models import OrphanStop, Session

# A charger sends a session from its past all at once. One that is still reported after this long is the present one.
_REPLAYS_TAKE = timedelta(seconds=20)
# An entry of a Postgres index takes 2,704 bytes at most.
_MOST_KEY_BYTES = 2000
_MANY_READINGS = 100


def token_presented(intake: Intake, event: charger_events.TokenPresented) -> None:
    intake.card(event.id_tag)


def session_started(intake: Intake, event: charger_events.SessionStarted) -> None:
    key, at = _start_key(event), intake.when(event.at)
    session = _latest(intake, start_key=key)
    # With a dead clock, tomorrow's session can look exactly like today's.
    if session is None or (session.ended_at and not intake.believed(event.at)):
        connector_id = _connector_id(intake, event.connector_id)
        session = _latest(intake, reference=event.reference) if event.reference else None
        if session is None or session.start_key or not _is_its_late_start(intake, session, event, at):
            session = _open(intake, connector_id, event.reference, at)
        session.start_key, session.started_at = key, at
        metering.start(intake, session, event.meter_wh, event.at, shared=event.meter_is_shared)
        if session.connector_id is None and connector_id is not None:
            moves.seat(intake, session, connector_id)
        identity.started(intake, session, event)
        moves.learn_need(intake, session)
    intake.receipt.session_id = session.id
    if event.id_tag is not None:
        # A repeated start gets the answer that the first one got.
        card = intake.receipt.card or intake.card(event.id_tag)
        card.status = session.token_status or card.status


def session_reported(intake: Intake, event: charger_events.SessionReported) -> None:
    _allow_for(intake, event.measurements)
    of_station = event.at is None and event.connector_id == 0
    connector_id = _connector_id(intake, event.connector_id)
    stamps = [event.at] if event.at else [measurement.at for measurement in event.measurements]
    times = [intake.when(stamp) for stamp in sliced(stamps)] or [intake.now]
    session, connector = _find(intake, event, connector_id, times), intake.charger.connector(connector_id)
    if session is None and connector is not None and not of_station:
        signs.of_idle_readings(intake, connector, event.measurements)
        session = _running_by(intake, connector_id, times)
    if session is not None:
        if session.connector_id is None and connector_id is not None:
            moves.seat(intake, session, connector_id)
        if session.end_inferred and event.reference and not (event.is_last or of_station):
            _reconsider_end(intake, session, event, max(times))
        session.heard_at, session.plug = intake.now, event.plug or session.plug
        identity.reported(intake, session, event, max(times))
        if event.sequence is None or session.sequence is None or event.sequence > session.sequence:
            session.sequence = event.sequence if event.sequence is not None else session.sequence
            if event.state and session.ended_at is None:
                draw.state_changed(intake, session, event.state)
    if event.id_tag:
        intake.card(event.id_tag)
    before = signs.Before.of(session)
    connector_id = session.connector_id if session else connector_id
    metering.take(intake, session, connector_id, event.measurements, of_station=of_station)
    if session is not None and session.ended_at is None and not of_station:
        signs.of_session_readings(intake, session, event, before)


def session_ended(intake: Intake, event: charger_events.SessionEnded) -> None:
    _allow_for(intake, event.measurements)
    at = intake.when(event.at)
    if event.id_tag:
        intake.card(event.id_tag)
    session = _latest(intake, reference=event.reference) if event.reference else _only_candidate(intake, event, at)
    metering.take(intake, session, session.connector_id if session else None, event.measurements)
    if session is None:
        _keep_orphan(intake, event, at)
    elif session.ended_at is None or session.end_inferred:
        metering.finish(intake, session, event.meter_wh, at, event.at, shared=event.meter_is_shared)
        moves.close(intake, session, at, event.reason, inferred=event.reference is None)
        if event.reference:
            books.release_session(intake.db, session.id, intake.now)


def infer_end(intake: Intake, session: Session, at: datetime, reason: str) -> None:
    """The session looks over. Its profile still counts until the charger confirms that it is gone."""
    moves.close(intake, session, at, reason, inferred=True)


def _allow_for(intake: Intake, measurements: Sequence[charger_events.Measurement]) -> None:
    if len(measurements) > _MANY_READINGS:
        allow_long_work(intake.db)


def _start_key(event: charger_events.SessionStarted) -> str:
    key = repr((event.reference, event.connector_id, event.id_tag, event.at.text, event.meter_wh))
    return key if len(key.encode()) <= _MOST_KEY_BYTES else str(digest(key))


def _latest(intake: Intake, **match: str | None) -> Session | None:
    for session in intake.active:
        if all(getattr(session, name) == value for name, value in match.items()):
            return session
    query = select(Session).filter_by(charger_id=intake.charger.id, **match).order_by(Session.id.desc())
    return intake.db.scalar(query.limit(1))


def _is_its_late_start(intake: Intake, adopted: Session, event: charger_events.SessionStarted, at: datetime) -> bool:
    """Or else the charger is using the name again. With a dead clock, only an end tells the two apart."""
    return at <= adopted.started_at or (adopted.ended_at is None and not intake.believed(event.at))


def _connector_id(intake: Intake, named: int | None) -> int | None:
    """A charger with one connector can mean no other, whatever it says."""
    real = [each for each in intake.charger.connectors if not each.unproven]
    if not named and len(real) == 1:
        return real[0].id
    intake.connector(named)
    return named or None


def _open(intake: Intake, connector_id: int | None, reference: str | None, at: datetime) -> Session:
    """On a free charger we may have opened the car's session ourselves, a moment before the charger did."""
    ours = intake.session_on(connector_id)
    if ours is None or ours.reference or ours.energy_wh:
        return moves.create(intake, reference, at)
    ours.reference = reference or str(ours.id)
    intake.replan("arrival")
    return ours


def _find(
    intake: Intake, event: charger_events.SessionReported, connector_id: int | None, times: Sequence[datetime]
) -> Session | None:
    """The session that a report is about. One that we have never heard of is adopted."""
    named = _latest(intake, reference=event.reference) if event.reference else None
    if event.at is not None:
        return named or _open(intake, connector_id, event.reference, min(times))
    running = _running_by(intake, connector_id, times)
    connector = intake.charger.connector(connector_id)
    if named is not None and (connector is None or connector.unproven or connector.id == named.connector_id):
        # Some chargers go on naming the last session in the readings of the next.
        is_outdated = named.ended_at and named.ended_at < min(times) and running and named.id < running.id
        return running if is_outdated and running and running.reference else named
    if intake.session_on(connector_id) is not None:
        return running
    return moves.create(intake, event.reference, min(times)) if event.reference and connector_id else None


def _running_by(intake: Intake, connector_id: int | None, times: Sequence[datetime]) -> Session | None:
    """The running session, unless these times are from before it began. A clock that has stepped back is not."""
    running = intake.session_on(connector_id)
    if running is None or max(times) >= running.started_at.replace(microsecond=0):
        return running
    return running if intake.has_booted_since(running.created_at) else None


def _reconsider_end(intake: Intake, session: Session, event: charger_events.SessionReported, at: datetime) -> None:
    """A report has named a session that looked over."""
    connector, running = intake.charger.connector(session.connector_id), intake.session_on(session.connector_id)
    if connector is None:
        return
    if running is not None:
        lives_on = session.id > running.id and intake.now - session.created_at >= _REPLAYS_TAKE
        if not running.reference or (lives_on and (running.heard_at or running.created_at) < session.created_at):
            moves.take_back(intake, session, running)
    elif at > (session.ended_at or intake.now) and signs.is_alive(intake, connector, session, event):
        moves.signal(intake, connector, Signal.NAMED, at, session)


def _only_candidate(intake: Intake, event: charger_events.SessionEnded, at: datetime) -> Session | None:
    """For a charger that never got our name for its session: the one running session that the stop could be for."""
    candidates = [
        session
        for session in intake.active
        if session.started_at.replace(microsecond=0) <= at
        and (event.id_tag is None or (session.id_tag or "").lower() == event.id_tag.lower())
        and (event.meter_wh is None or (session.meter_start_wh or 0) <= metering.in_wh(intake, event.meter_wh))
    ]
    return candidates[0] if len(candidates) == 1 else None


def _keep_orphan(intake: Intake, event: charger_events.SessionEnded, at: datetime) -> None:
    intake.db.execute(
        insert(OrphanStop)
        .values(
            charger_id=intake.charger.id,
            digest=digest(event.reference, event.at.text, event.meter_wh, event.id_tag),
            reference=event.reference,
            id_tag=event.id_tag,
            ended_at=at,
            received_at=intake.now,
            meter_wh=event.meter_wh,
        )
        .on_conflict_do_nothing()
    )
