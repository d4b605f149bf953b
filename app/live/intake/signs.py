"""Infers from readings, refusals and silence whether a session has begun or ended, for the state machine."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from app.core.slices import sliced
from app.live.control.grants import Outcome, Purpose, Reason, accepted_amps
from app.live.intake import charger_events, metering, moves, registers
from app.live.intake.batch import Intake
from app.live.intake.charger_events import Measurement
from app.records.energy.tab import Tab
from app.records.sessions import stages
from app.records.sessions.stages import Signal
from app.store.models import Connector, Session

# Less than this is a charger's own electronics.
_DRAWING_W, _DRAWING_AMPS, _DRAWN_WH = 200, 1, 50
_STILL_FOR = timedelta(seconds=30)


class Before(NamedTuple):
    """A session as it was before a report's readings."""

    wh: float
    metered_at: datetime | None

    @classmethod
    def of(cls, session: Session | None) -> "Before":
        return cls(session.energy_wh, session.metered_at) if session else cls(0.0, None)


def _shows_power(measurement: Measurement) -> bool:
    is_drawing = (measurement.power_w or 0) > _DRAWING_W or max(amps or 0 for amps in measurement.amps) > _DRAWING_AMPS
    return is_drawing and not measurement.draw_is_shared


def of_idle_readings(intake: Intake, connector: Connector, measurements: Sequence[Measurement]) -> None:
    """Readings of a connector that has no session."""
    for measurement in sliced(measurements):
        at = intake.when(measurement.at)
        register_wh = None if measurement.register_is_shared else measurement.energy_wh
        register_wh = register_wh and metering.in_wh(intake, register_wh)
        if intake.is_live(at):
            is_drawing = _shows_power(measurement) or (register_wh and registers.has_risen(connector, register_wh))
            is_news = is_drawing and not registers.is_from_last_session(connector, at)
            moves.signal(intake, connector, Signal.DRAWS if is_news else Signal.WAITS, at)
        if intake.session_on(connector.id) is not None:
            return
        if register_wh:
            if stages.stage(connector, None) == stages.Stage.PRESUMED_OVER:
                registers.pass_back(intake, registers.last_session(intake, connector), register_wh, at)
            registers.read_idle(connector, register_wh, at)


def of_session_readings(
    intake: Intake, session: Session, event: charger_events.SessionReported, before: Before
) -> None:
    connector = intake.charger.connector(session.connector_id)
    if connector is None or not event.measurements:
        return
    is_denied = event.at is None and stages.is_said_to_be_free(connector, session)
    is_drawing = (session.awaits_token or is_denied) and any(map(_shows_power, event.measurements))
    if session.awaits_token and (is_drawing or session.energy_wh > before.wh + _DRAWN_WH):
        moves.signal(intake, connector, Signal.DRAWS, intake.now)
    if before.metered_at and is_denied and not is_drawing:
        since, until = before.metered_at, session.metered_at
        offered = accepted_amps(intake.grants_on(connector), session.id).between(since.timestamp(), until.timestamp())
        if session.energy_wh == before.wh and until - since >= _STILL_FOR and min(offered):
            moves.signal(intake, connector, Signal.ABANDONED, since)


def is_alive(intake: Intake, connector: Connector, session: Session, event: charger_events.SessionReported) -> bool:
    """Whether a report that names a session that looked over is more than the echo of one."""
    is_in_doubt = connector.status == "available" and event.at is None and connector.last_end != "presumed_paused"
    if not (is_in_doubt or session.end_reason == "superseded"):
        return True
    position = Tab.from_json(session.tab).position if session.tab else None
    stood_wh = position.register_wh if position and position.zeros else session.meter_start_wh or 0
    return event.state == "charging" or any(
        _shows_power(each) or each.interval_wh or metering.in_wh(intake, each.energy_wh or 0) > stood_wh
        for each in sliced(event.measurements)
        if intake.is_live(intake.when(each.at))
    )


def of_an_answer(intake: Intake, event: charger_events.ProfileAnswered) -> None:
    connector, session = intake.charger.connector(event.connector_id), intake.session_on(event.connector_id)
    if connector is None or event.outcome != Outcome.REJECTED:
        return
    if session is None:
        if connector.unproven:
            moves.signal(intake, connector, Signal.DISOWNED, intake.now)
    elif intake.has_booted_since(session.heard_at or session.metered_at):
        refused = next((each for each in intake.grants_on(connector) if each.id == event.grant_id), None)
        if refused and refused.purpose == Purpose.SESSION and refused.reason != Reason.CLEAR and refused.attempt > 1:
            moves.signal(intake, connector, Signal.DISOWNED, intake.now)


def of_silence(intake: Intake) -> None:
    """A free charger may say nothing but that a car is plugged in, and heartbeats."""
    for connector in intake.batch.kept_waiting(intake.charger, intake.now):
        moves.signal(intake, connector, Signal.WAITS, intake.now)
