"""Carries out the moves of a connector's state machine, which `stages` decides."""

from datetime import datetime, timedelta

from app.live.intake import metering, needs, registers
from app.live.intake.batch import Intake
from app.records.energy.evidence import Sample
from app.records.sessions import recount, stages
from app.records.sessions.needs import learn
from app.records.sessions.stages import Move, Signal
from app.store.db import lock_site
from app.store.models import Connector, Session

_PRESUMED_BECAUSE = {Signal.FREED: "connector_available", Signal.ABANDONED: "abandoned", Signal.DISOWNED: "disowned"}
_STAMPS_DIFFER = timedelta(minutes=2)


def signal(intake: Intake, connector: Connector, what: Signal, at: datetime, about: Session | None = None) -> None:
    """`about` is the session that a report names, where that need not be the running one."""
    running = intake.session_on(connector.id)
    match stages.move(connector, running, what):
        case Move.PROVE:
            connector.unproven = False
            intake.replan("wiring")
            signal(intake, connector, what, at, about)
        case Move.DROP:
            # The dispatcher may be entering a profile for it.
            lock_site(intake.db, intake.charger.site_id)
            intake.charger.connectors.remove(connector)
            intake.deviation(f"it reported connector {connector.id}, and refuses profiles for it")
            intake.replan("wiring")
        case Move.OPEN if about is not None:
            _take_seat(intake, about, connector)
        case Move.SUPERSEDE if about is not None and running is not None:
            _supersede(intake, about, running)
            _take_seat(intake, about, connector)
        case Move.OPEN_IF_FREE if intake.charger.is_free:
            _open_unannounced(intake, connector, at)
        case Move.OPEN_IF_FREE:
            intake.suspect()
        case Move.AUTHORISE if running is not None and running.awaits_token:
            running.awaits_token = False
            intake.replan("need")
        case Move.PRESUME_END if running is not None:
            close(intake, running, at, _PRESUMED_BECAUSE[what], inferred=True)
        case Move.REOPEN:
            _reopen(intake, connector, about or registers.last_session(intake, connector))
        case Move.FORGET_END:
            connector.last_end = None


def create(intake: Intake, reference: str | None, at: datetime, *, is_named: bool = True) -> Session:
    """A session that is on no connector yet. One that its charger has not named takes our number as its name."""
    running = intake.active
    start = Sample(at.timestamp(), intake.now.timestamp(), role="start")
    session = Session(
        site_id=intake.charger.site_id,
        charger_id=intake.charger.id,
        reference=reference,
        created_at=intake.now,
        heard_at=intake.now,
        started_at=at,
        metered_at=at,
        meter_facts={"start": start._asdict(), "start_was_reported": False},
    )
    intake.db.add(session)
    intake.db.flush()
    session.reference = reference or (str(session.id) if is_named else None)
    running.append(session)
    intake.batch.news[session, "session.started"] = None
    return session


def seat(intake: Intake, session: Session, connector_id: int) -> None:
    connector = intake.charger.connector(connector_id)
    if connector is None or session.ended_at is not None:
        session.connector_id = connector_id
    else:
        signal(intake, connector, Signal.STARTS, session.started_at, session)
    metering.begin(intake, session)


def close(intake: Intake, session: Session, at: datetime, reason: str | None, *, inferred: bool) -> None:
    connector = intake.charger.connector(session.connector_id)
    if connector is not None and intake.session_on(connector.id) in (None, session):
        if inferred:
            connector.last_end = "presumed_paused" if session.state == "paused_by_charger" else "presumed"
        else:
            connector.last_end = "stopped" if connector.status in stages.HAS_A_CAR else None
    if session in intake.active:
        intake.active.remove(session)
    intake.batch.news[session, "session.corrected" if session.ended_at else "session.ended"] = None
    session.close(at, reason, inferred=inferred)
    intake.db.flush()
    intake.replan("departure")


def learn_need(intake: Intake, session: Session) -> None:
    if session.ended_at is None:
        session.learned_need = learn(intake.db, intake.charger.site, session)


def take_back(intake: Intake, session: Session, running: Session) -> None:
    """The running session was the ghost: it is the other that the charger goes on reporting."""
    close(intake, running, intake.now, "superseded", inferred=True)
    if connector := intake.charger.connector(session.connector_id):
        signal(intake, connector, Signal.NAMED, intake.now, session)


def _take_seat(intake: Intake, session: Session, connector: Connector) -> None:
    session.connector_id = connector.id
    recount.note(
        session,
        before_wh=registers.before_wh(connector, session.started_at),
        has_siblings=len(intake.charger.connectors) > 1 or None,
    )
    registers.pass_back(intake, registers.last_session(intake, connector), session.meter_start_wh, session.started_at)
    if session.ended_at is None:
        connector.last_end = None
        registers.forget(connector)
        needs.take_early_need(intake, session)
        intake.replan("arrival")


def _supersede(intake: Intake, new: Session, running: Session) -> None:
    """A connector has one session at a time: the one that started last, which is not always the one stamped last."""
    if _is_replayed(intake, new, running):
        close(intake, new, running.started_at, "superseded", inferred=True)
        return
    if running.reference and new.started_at < max(running.started_at, running.metered_at) - _STAMPS_DIFFER:
        _set_clock_right(intake, new)
    close(intake, running, new.started_at, "superseded", inferred=True)
    registers.pass_back(intake, running, new.meter_start_wh, new.started_at)


def _is_replayed(intake: Intake, new: Session, running: Session) -> bool:
    """Of two starts stamped out of order, the register says which came first. Failing that, a boot explains it."""
    if new.started_at >= running.started_at.replace(microsecond=0) or not running.reference:
        return False
    if new.meter_start_wh and running.meter_start_wh not in (None, new.meter_start_wh):
        return new.meter_start_wh < (running.meter_start_wh or 0)
    return not intake.has_booted_since(running.created_at)


def _set_clock_right(intake: Intake, session: Session) -> None:
    """Its start is stamped before things that came ahead of it, so the charger's clock has stepped back."""
    behind = (intake.now - session.started_at).total_seconds()
    if (clock := recount.facts_of(session)["start"]["clock"]) is not None:
        intake.charger.clock_offset_seconds = round(intake.now.timestamp() - clock)
    intake.deviation(f"its clock stepped back by about {behind / 60:.0f} minutes")
    session.started_at = intake.now
    recount.note(session, start=recount.facts_of(session)["start"] | {"at": intake.now.timestamp()})
    for connector in intake.charger.connectors:
        connector.status_at = None


def _open_unannounced(intake: Intake, connector: Connector, at: datetime) -> None:
    session = create(intake, None, at, is_named=False)
    session.token_status, session.state = "accepted", connector.status
    recount.note(session, start_was_reported=None)
    seat(intake, session, connector.id)
    learn_need(intake, session)


def _reopen(intake: Intake, connector: Connector, session: Session | None) -> None:
    connector.last_end = None
    if session is not None and session.end_inferred:
        intake.active.append(session)
        registers.forget(connector)
        session.ended_at, session.end_reason, session.end_inferred = None, None, False
        recount.note(session, stop=None, after_wh=None)
        if session.correction is not None:
            session.correction = session.correction | {"goes_on": True}
        intake.batch.news[session, "session.corrected"] = None
        intake.replan("arrival")
