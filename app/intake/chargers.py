"""Reports about a charger itself."""

from datetime import timedelta

from app import events
from app.control import books
from app.intake import draw, lifecycle
from app.intake.batch import Intake

_BOOT_LOOP = timedelta(minutes=10)
_SEEN_RESOLUTION = timedelta(seconds=30)


def connected(intake: Intake, event: events.Connected) -> None:
    charger = intake.charger
    charger.gateway_id, charger.connection_id, charger.protocol = event.gateway_id, event.connection_id, event.protocol
    charger.first_seen_at = charger.first_seen_at or intake.now
    charger.released_at = None
    intake.receipt.is_new = not intake.active and books.holds_nothing_of_ours(intake.db, charger.id)
    intake.receipt.ever_booted = charger.booted_at is not None
    books.doubt(intake.db, charger)


def disconnected(intake: Intake, event: events.Disconnected) -> None:
    charger = intake.charger
    # The end of an old socket says nothing about a newer one.
    if charger.connection_id == event.connection_id:
        charger.gateway_id = charger.connection_id = None
        intake.redispatch()
        if intake.active:
            intake.replan("availability")


def booted(intake: Intake, event: events.Booted) -> None:
    """A boot does not prove that sessions ended, but it may have cost the charger its profiles."""
    booted_at = intake.charger.booted_at
    intake.receipt.boot_loop = booted_at is not None and intake.now - booted_at < _BOOT_LOOP
    intake.charger.details, intake.charger.booted_at = event.details, intake.now
    books.doubt(intake.db, intake.charger)


def heard(intake: Intake, event: events.Heard) -> None:
    seen_at = intake.charger.last_seen_at
    if seen_at is None or intake.now - seen_at >= _SEEN_RESOLUTION:
        intake.charger.last_seen_at = intake.now


def deviated(intake: Intake, event: events.Deviated) -> None:
    intake.deviation(event.how)


def capabilities_read(intake: Intake, event: events.CapabilitiesRead) -> None:
    reported = intake.charger.reported | event.reported.model_dump(exclude_none=True)
    if reported != intake.charger.reported:
        intake.charger.reported = reported
        intake.redispatch()


def profile_answered(intake: Intake, event: events.ProfileAnswered) -> None:
    books.record_answer(intake.db, intake.charger, event.connector_id, event.grant_id, event.outcome, intake.now)
    intake.batch.forget_grants()


def status_changed(intake: Intake, event: events.StatusChanged) -> None:
    if event.connector_id is None:
        intake.charger.status = event.status
        return
    connector = intake.connector(event.connector_id)
    # Chargers stamp whole seconds, so a time that we filled in ourselves must not look later than theirs.
    at = intake.when(event.at).replace(microsecond=0)
    if connector is None or (connector.status_at and at < connector.status_at):
        return
    was = connector.status
    connector.status, connector.status_at, connector.error_code = event.status, at, event.error_code
    session = intake.session_on(connector.id)
    if session is None or at < session.started_at.replace(microsecond=0):
        return
    if event.status == "available":
        # Some 2.0.1 units say Available all through a session; from those it means nothing.
        if event.speaks_for_session or was not in (None, "available"):
            lifecycle.infer_end(intake, session, at, "connector_available")
    elif event.speaks_for_session:
        draw.state_changed(intake, session, event.status)
