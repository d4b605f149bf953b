"""Stores a charger's and its connectors' statuses. They are a weak signal: stale, repeated, or about another plug."""

from datetime import datetime

from app.live.intake import charger_events, draw, moves
from app.live.intake.batch import Intake
from app.records.sessions import stages
from app.records.sessions.stages import Signal
from app.store import on_commit
from app.store.models import Connector, Session

_SIGNALS = {
    "available": Signal.FREED,
    "occupied": Signal.PLUGGED_IN,
    "paused_by_charger": Signal.ASKS,
    "paused_by_car": Signal.ASKS,
    "charging": Signal.DRAWS,
}
# A connector with several plugs is as its busiest one.
_BUSIEST_FIRST = ("occupied", "reserved", "available", "faulted", "unavailable")
_MOST_PLUGS = 8


def status_changed(intake: Intake, event: charger_events.StatusChanged) -> None:
    if event.connector_id is None:
        _note_status(intake, event, intake.charger.status, intake.charger.error_code)
        intake.charger.status, intake.charger.error_code = event.status, event.error_code
        return
    connector = intake.connector(event.connector_id, by_status=True)
    # Chargers stamp whole seconds, so a time that we filled in ourselves must not look later than theirs.
    at = intake.when(event.at).replace(microsecond=0)
    if connector is None or (connector.status_at and at < connector.status_at):
        return
    session = intake.session_on(connector.id)
    was = connector.status if event.plug is None or not connector.plugs else connector.plugs.get(str(event.plug))
    _note_status(intake, event, was, connector.error_code)
    connector.status, connector.error_code = _of_all_plugs(connector, session, event), event.error_code
    if connector.status == event.status:
        connector.status_at = at
    if session is None:
        if connector.status == event.status and (what := _SIGNALS.get(event.status)):
            moves.signal(intake, connector, what, at)
            session = intake.session_on(connector.id)
        if session is None:
            return
    _during_session(intake, connector, session, event, was, at)


def _during_session(
    intake: Intake,
    connector: Connector,
    session: Session,
    event: charger_events.StatusChanged,
    was: str | None,
    at: datetime,
) -> None:
    # What a charger says after a boot is fresh, even if its clock has gone back.
    has_booted = intake.has_booted_since(session.heard_at or session.metered_at)
    if at < session.started_at.replace(microsecond=0):
        if not has_booted:
            return
        at = intake.now
    if event.status == "available":
        # Some 2.0.1 units say Available all through a session; from those it means nothing.
        is_news = event.speaks_for_session or was not in (None, "available")
        is_its_plug = session.plug == event.plug if session.plug and event.plug else was == "occupied"
        is_only_plug = len(connector.plugs or ()) < 2 and session.plug in (None, event.plug)
        if connector.status == "available" and (is_news or has_booted) and (is_its_plug or is_only_plug):
            moves.signal(intake, connector, Signal.FREED, max(at, session.metered_at))
    elif event.speaks_for_session:
        if event.status in stages.HAS_A_CAR and event.status != "occupied":
            session.heard_at = intake.now
        draw.state_changed(intake, session, event.status)


def _of_all_plugs(connector: Connector, session: Session | None, event: charger_events.StatusChanged) -> str:
    if event.plug is None or (
        len(connector.plugs or ()) >= _MOST_PLUGS and str(event.plug) not in (connector.plugs or ())
    ):
        return event.status
    plugs = connector.plugs = (connector.plugs or {}) | {str(event.plug): event.status}
    if session is not None and session.plug:
        return str(plugs.get(str(session.plug), "occupied"))
    return next((status for status in _BUSIEST_FIRST if status in plugs.values()), event.status)


def _note_status(
    intake: Intake, event: charger_events.StatusChanged, status: str | None, error_code: str | None
) -> None:
    """Given the status and the error that it had before."""
    if (event.status, event.error_code) != (status, error_code):
        on_commit.show(intake.db, intake.charger.site_id)
    if (event.status == "faulted" and status != "faulted") or event.error_code not in (None, error_code):
        code = event.error_code or "Faulted"
        fault = {"connector": event.connector_id, "code": code, "info": event.info}
        intake.publish("charger.fault", intake.when(event.at), fault)
