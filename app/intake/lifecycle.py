"""Sessions start and end here, however their messages come: twice, late, out of order or not at all."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.dialects.postgresql import insert

from app import events
from app.commands import reservations
from app.control import books
from app.intake import draw, metering, needs
from app.intake.batch import Intake, digest
from app.models import OrphanStop, Session
from app.sessions.needs import learn


def token_presented(intake: Intake, event: events.TokenPresented) -> None:
    intake.card(event.id_tag)


def session_started(intake: Intake, event: events.SessionStarted) -> None:
    key = repr((event.reference, event.connector_id, event.id_tag, event.at.text, event.meter_wh))
    at = intake.when(event.at)
    session = _latest(intake, start_key=key)
    # With a dead clock, tomorrow's session can look exactly like today's.
    if session is None or (session.ended_at and not intake.believed(event.at)):
        session = _latest(intake, reference=event.reference) if event.reference else None
        if session is None or session.start_key or at > session.started_at:
            session = _open(intake, _connector_id(intake, event.connector_id), event.reference, at)
        session.start_key, session.started_at = key, at
        metering.start(intake, session, event.meter_wh)
        _identify(intake, session, event.id_tag, event.reservation)
        _learn(intake, session)
    intake.receipt.session_id = session.id
    if event.id_tag is not None:
        # A repeated start gets the answer that the first one got.
        card = intake.receipt.card or intake.card(event.id_tag)
        card.status = session.token_status or card.status


def session_reported(intake: Intake, event: events.SessionReported) -> None:
    connector_id = _connector_id(intake, event.connector_id)
    stamps = [event.at] if event.at else [measurement.at for measurement in event.measurements]
    times = [intake.when(stamp) for stamp in stamps] or [intake.now]
    session = _find(intake, event, connector_id, min(times))
    if session is not None:
        if session.connector_id is None and connector_id is not None:
            _seat(intake, session, connector_id)
        if session.end_inferred and event.reference and max(times) > (session.ended_at or intake.now):
            _reopen(intake, session)
        _identify(intake, session, event.id_tag, event.reservation)
        if event.sequence is None or session.sequence is None or event.sequence > session.sequence:
            session.sequence = event.sequence if event.sequence is not None else session.sequence
            if event.state and session.ended_at is None:
                draw.state_changed(intake, session, event.state)
    if event.id_tag:
        intake.card(event.id_tag)
    metering.take(intake, session, session.connector_id if session else connector_id, event.measurements)


def session_ended(intake: Intake, event: events.SessionEnded) -> None:
    at = intake.when(event.at)
    if event.id_tag:
        intake.card(event.id_tag)
    session = _latest(intake, reference=event.reference) if event.reference else _only_candidate(intake, event, at)
    metering.take(intake, session, session.connector_id if session else None, event.measurements)
    if session is None:
        _keep_orphan(intake, event, at)
    elif session.ended_at is None or session.end_inferred:
        metering.finish(intake, session, event.meter_wh, at)
        _close(intake, session, at, event.reason, inferred=event.reference is None)
        if event.reference:
            books.release_session(intake.db, session.id, intake.now)


def infer_end(intake: Intake, session: Session, at: datetime, reason: str) -> None:
    """The session looks over. Its profile still counts until the charger confirms that it is gone."""
    _close(intake, session, at, reason, inferred=True)


def _latest(intake: Intake, **match: str | None) -> Session | None:
    for session in intake.active:
        if all(getattr(session, name) == value for name, value in match.items()):
            return session
    query = select(Session).filter_by(charger_id=intake.charger.id, **match).order_by(Session.id.desc())
    return intake.db.scalar(query.limit(1))


def _connector_id(intake: Intake, named: int | None) -> int | None:
    """A charger with one connector can mean no other, whatever it says."""
    if not named and len(intake.charger.connectors) == 1:
        return intake.charger.connectors[0].id
    intake.connector(named)
    return named or None


def _find(intake: Intake, event: events.SessionReported, connector_id: int | None, at: datetime) -> Session | None:
    """The session that a report is about. One that we have never heard of is adopted."""
    running = intake.session_on(connector_id)
    named = _latest(intake, reference=event.reference) if event.reference else None
    if event.at is not None:
        return named or _open(intake, connector_id, event.reference, at)
    if named is not None and connector_id in (None, named.connector_id):
        return named
    if running is not None:
        return running if at >= running.started_at.replace(microsecond=0) else None
    return _open(intake, connector_id, event.reference, at) if event.reference and connector_id else None


def _open(intake: Intake, connector_id: int | None, reference: str | None, at: datetime) -> Session:
    running = intake.active
    session = Session(
        site_id=intake.charger.site_id,
        charger_id=intake.charger.id,
        reference=reference,
        created_at=intake.now,
        started_at=at,
        metered_at=at,
    )
    intake.db.add(session)
    intake.db.flush()
    session.reference = reference or str(session.id)
    running.append(session)
    intake.batch.news[session, "session.started"] = None
    if connector_id is not None:
        _seat(intake, session, connector_id)
    return session


def _seat(intake: Intake, session: Session, connector_id: int) -> None:
    """A connector has one session at a time: the one that started last."""
    rival = intake.session_on(connector_id) if session.ended_at is None else None
    if rival is not None:
        replayed = session.started_at < rival.started_at.replace(microsecond=0)
        earlier, later = (session, rival) if replayed else (rival, session)
        infer_end(intake, earlier, later.started_at, "superseded")
    session.connector_id = connector_id
    if session.ended_at is None:
        needs.take_early_need(intake, session)
        intake.replan("arrival")


def _reopen(intake: Intake, session: Session) -> None:
    if session.end_reason != "superseded" and intake.session_on(session.connector_id) is None:
        intake.active.append(session)
        session.ended_at, session.end_reason, session.end_inferred = None, None, False
        intake.batch.news[session, "session.corrected"] = None
        intake.replan("arrival")


def _close(intake: Intake, session: Session, at: datetime, reason: str | None, *, inferred: bool) -> None:
    if session in intake.active:
        intake.active.remove(session)
    intake.batch.news[session, "session.corrected" if session.ended_at else "session.ended"] = None
    session.close(at, reason, inferred=inferred)
    intake.db.flush()
    intake.replan("departure")


def _identify(intake: Intake, session: Session, id_tag: str | None, reservation: int | None) -> None:
    """The first accepted token owns the session; a later one is somebody stopping it."""
    if reservation is not None:
        reservations.use(intake.db, session, reservation)
    if id_tag is not None and session.token_status != "accepted":
        session.id_tag, session.token_status = id_tag, intake.card(id_tag).status
        if reservation is None:
            reservations.use(intake.db, session, None)
        if session.ended_at is None and session.created_at < intake.now:
            _learn(intake, session)
            intake.replan("need")


def _learn(intake: Intake, session: Session) -> None:
    if session.ended_at is None:
        session.learned_need = learn(intake.db, intake.charger.site, session)


def _only_candidate(intake: Intake, event: events.SessionEnded, at: datetime) -> Session | None:
    """For a charger that never got our name for its session: the one running session that the stop could be for."""
    candidates = [
        session
        for session in intake.active
        if session.started_at.replace(microsecond=0) <= at
        and (event.id_tag is None or (session.id_tag or "").lower() == event.id_tag.lower())
        and (event.meter_wh is None or (session.meter_start_wh or 0) <= metering.in_wh(intake, event.meter_wh))
    ]
    return candidates[0] if len(candidates) == 1 else None


def _keep_orphan(intake: Intake, event: events.SessionEnded, at: datetime) -> None:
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
