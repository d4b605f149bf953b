"""Reports about a charger itself."""

from datetime import timedelta
from typing import Any

from sqlalchemy import select

from app import changes, events
from app.chargers import passwords
from app.commands import reservations, transfers
from app.control import books
from app.intake import draw, lifecycle
from app.intake.batch import Intake
from app.models import Notice

_BOOT_LOOP = timedelta(minutes=10)
_SEEN_RESOLUTION = timedelta(seconds=30)
_REPEATS_WITHIN = 25


def connected(intake: Intake, event: events.Connected) -> None:
    charger = intake.charger
    charger.gateway_id, charger.connection_id, charger.protocol = event.gateway_id, event.connection_id, event.protocol
    charger.first_seen_at = charger.first_seen_at or intake.now
    charger.released_at = None
    if event.password_hash in charger.next_password_hashes:
        passwords.confirm(charger, event.password_hash)
    changes.suspect(intake.db, charger.site_id)
    intake.receipt.is_new = not intake.active and charger.id not in intake.batch.holding_ours
    intake.receipt.ever_booted = charger.booted_at is not None
    intake.batch.doubt(charger)


def disconnected(intake: Intake, event: events.Disconnected) -> None:
    charger = intake.charger
    # The end of an old socket says nothing about a newer one.
    if charger.connection_id == event.connection_id:
        charger.gateway_id = charger.connection_id = None
        intake.redispatch()
        changes.suspect(intake.db, charger.site_id)
        if intake.active:
            intake.replan("availability")


def booted(intake: Intake, event: events.Booted) -> None:
    """A boot does not prove that sessions ended, but it may have cost the charger its profiles."""
    booted_at = intake.charger.booted_at
    intake.receipt.boot_loop = booted_at is not None and intake.now - booted_at < _BOOT_LOOP
    intake.charger.details, intake.charger.booted_at = event.details, intake.now
    intake.batch.doubt(intake.charger)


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
    intake.batch.answer(books.Answer(intake.charger, event.connector_id, event.grant_id, event.outcome, intake.now))


def status_changed(intake: Intake, event: events.StatusChanged) -> None:
    if event.connector_id is None:
        _note_status(intake, event, intake.charger.status, intake.charger.error_code)
        intake.charger.status, intake.charger.error_code = event.status, event.error_code
        return
    connector = intake.connector(event.connector_id)
    # Chargers stamp whole seconds, so a time that we filled in ourselves must not look later than theirs.
    at = intake.when(event.at).replace(microsecond=0)
    if connector is None or (connector.status_at and at < connector.status_at):
        return
    was = connector.status
    _note_status(intake, event, was, connector.error_code)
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


def _note_status(intake: Intake, event: events.StatusChanged, status: str | None, error_code: str | None) -> None:
    """Given the status and the error that it had before."""
    if (event.status, event.error_code) != (status, error_code):
        changes.show(intake.db, intake.charger.site_id)
    if (event.status == "faulted" and status != "faulted") or event.error_code not in (None, error_code):
        code = event.error_code or "Faulted"
        fault = {"connector": event.connector_id, "code": code, "info": event.info}
        intake.publish("charger.fault", intake.when(event.at), fault)


def fault_reported(intake: Intake, event: events.FaultReported) -> None:
    fault = {"connector": event.connector_id, "code": event.code, "info": event.info}
    _publish_once(intake, "charger.fault", event.at, fault)


def security_reported(intake: Intake, event: events.SecurityReported) -> None:
    _publish_once(intake, "charger.security", event.at, {"source": "charger", "type": event.kind, "info": event.info})


def _publish_once(intake: Intake, kind: changes.Kind, at: events.Stamp, data: dict[str, Any]) -> None:
    """A charger that missed our reply sends the same again."""
    data = data | {"charger_time": at.text}
    latest = select(Notice.data).filter_by(charger_id=intake.charger.id).order_by(Notice.id.desc())
    if data not in intake.db.scalars(latest.limit(_REPEATS_WITHIN)).all():
        intake.publish(kind, intake.when(at), data)


def transfer_reported(intake: Intake, event: events.TransferReported) -> None:
    transfers.reported(intake.db, intake.charger, event.kind, event.number, event.status, intake.now)


def reservation_ended(intake: Intake, event: events.ReservationEnded) -> None:
    reservations.ended(intake.db, intake.charger, event.number, "expired" if event.expired else "removed")
