"""Handles the events that are about a charger itself, and not about one of its sessions."""

from datetime import timedelta
from typing import Any

from sqlalchemy import select

from app.live.control import books, refusals
from app.live.intake import charger_events, metering, signs, statuses
from app.live.intake.batch import Intake
from app.records.chargers import passwords, reservations, transfers
from app.store import on_commit
from app.store.models import Notice

_BOOT_LOOP = timedelta(minutes=10)
_SEEN_RESOLUTION = timedelta(seconds=30)
_REPEATS_WITHIN = 25

status_changed = statuses.status_changed


def connected(intake: Intake, event: charger_events.Connected) -> None:
    charger = intake.charger
    charger.gateway_id, charger.connection_id, charger.protocol = event.gateway_id, event.connection_id, event.protocol
    charger.first_seen_at = charger.first_seen_at or intake.now
    charger.released_at = charger.refusal = None
    if event.password_hash in charger.next_password_hashes:
        passwords.confirm(charger, event.password_hash)
    on_commit.suspect(intake.db, charger.site_id)
    intake.receipt.is_new = not intake.active and charger.id not in intake.batch.holding_ours
    intake.receipt.ever_booted = charger.booted_at is not None
    intake.batch.doubt(charger)


def disconnected(intake: Intake, event: charger_events.Disconnected) -> None:
    charger = intake.charger
    # The end of an old socket says nothing about a newer one.
    if charger.connection_id == event.connection_id:
        charger.gateway_id = charger.connection_id = None
        intake.redispatch()
        on_commit.suspect(intake.db, charger.site_id)
        if intake.active:
            intake.replan("availability")


def booted(intake: Intake, event: charger_events.Booted) -> None:
    """A boot does not prove that sessions ended, but it may have cost the charger its profiles."""
    booted_at = intake.charger.booted_at
    intake.receipt.boot_loop = booted_at is not None and intake.now - booted_at < _BOOT_LOOP
    refusals.booted(intake.charger, event.details)
    intake.charger.details, intake.charger.booted_at = event.details, intake.now
    for connector in intake.charger.connectors:
        # Its clock may have gone back, so that nothing it says from now on would look newer.
        connector.status_at = None
    for session in intake.active:
        metering.booted(intake, session)
    intake.batch.doubt(intake.charger)


def heard(intake: Intake, event: charger_events.Heard) -> None:
    seen_at = intake.charger.last_seen_at
    if seen_at is None or intake.now - seen_at >= _SEEN_RESOLUTION:
        intake.charger.last_seen_at = intake.now


def heartbeat(intake: Intake, event: charger_events.Heard) -> None:
    signs.of_silence(intake)


def deviated(intake: Intake, event: charger_events.Deviated) -> None:
    intake.deviation(event.how)


def capabilities_read(intake: Intake, event: charger_events.CapabilitiesRead) -> None:
    reported = intake.charger.reported | event.reported.model_dump(exclude_none=True)
    if reported != intake.charger.reported:
        intake.charger.reported = reported
        intake.redispatch()


def profile_answered(intake: Intake, event: charger_events.ProfileAnswered) -> None:
    intake.batch.answer(books.Answer(intake.charger, event.connector_id, event.grant_id, event.outcome, intake.now))
    signs.of_an_answer(intake, event)


def fault_reported(intake: Intake, event: charger_events.FaultReported) -> None:
    fault = {"connector": event.connector_id, "code": event.code, "info": event.info}
    _publish_once(intake, "charger.fault", event.at, fault)


def security_reported(intake: Intake, event: charger_events.SecurityReported) -> None:
    _publish_once(intake, "charger.security", event.at, {"source": "charger", "type": event.kind, "info": event.info})


def _publish_once(intake: Intake, kind: on_commit.Kind, at: charger_events.Stamp, data: dict[str, Any]) -> None:
    """A charger that missed our reply sends the same again."""
    data = data | {"charger_time": at.text}
    latest = select(Notice.data).filter_by(charger_id=intake.charger.id).order_by(Notice.id.desc())
    if data not in intake.db.scalars(latest.limit(_REPEATS_WITHIN)).all():
        intake.publish(kind, intake.when(at), data)


def transfer_reported(intake: Intake, event: charger_events.TransferReported) -> None:
    transfers.reported(intake.db, intake.charger, event.kind, event.number, event.status, intake.now)


def reservation_ended(intake: Intake, event: charger_events.ReservationEnded) -> None:
    reservations.ended(intake.db, intake.charger, event.number, "expired" if event.expired else "removed")
