"""Stores what chargers report, each event by its own handler. Many reports share one transaction."""

from collections.abc import Callable, Sequence
from typing import Any

from app.live.intake import charger_events, chargers, clocks, identity, lifecycle, needs, registers, statuses
from app.live.intake.batch import Batch, Intake
from app.live.intake.charger_events import Receipt, Report
from app.store.db import Db

_HANDLERS: dict[type, Callable[[Intake, Any], None]] = {
    charger_events.Connected: chargers.connected,
    charger_events.Disconnected: chargers.disconnected,
    charger_events.Booted: chargers.booted,
    charger_events.Heard: chargers.heartbeat,
    charger_events.Deviated: chargers.deviated,
    charger_events.CapabilitiesRead: chargers.capabilities_read,
    charger_events.StatusChanged: statuses.status_changed,
    charger_events.FaultReported: chargers.fault_reported,
    charger_events.SecurityReported: chargers.security_reported,
    charger_events.TransferReported: chargers.transfer_reported,
    charger_events.ReservationEnded: chargers.reservation_ended,
    charger_events.ProfileAnswered: chargers.profile_answered,
    charger_events.TokenPresented: lifecycle.token_presented,
    charger_events.SessionStarted: lifecycle.session_started,
    charger_events.SessionReported: lifecycle.session_reported,
    charger_events.SessionEnded: lifecycle.session_ended,
    charger_events.NeedReported: needs.need_reported,
}


def store(db: Db, reports: Sequence[Report]) -> list[Receipt | None]:
    """A receipt for each report, or None if its charger is no longer registered."""
    batch = Batch(db, reports)
    receipts: list[Receipt | None] = []
    for report in reports:
        charger = batch.chargers.get(report.charger_id)
        if charger is None:
            receipts.append(None)
            continue
        intake = Intake(batch, charger, report.received_at, report.in_real_time)
        chargers.heard(intake, charger_events.Heard())
        for event in report.events:
            batch.write_ledger(before=charger, is_an_answer=isinstance(event, charger_events.ProfileAnswered))
            clocks.observe(intake, event)
            _HANDLERS[type(event)](intake, identity.without_pin(intake, event))
        receipts.append(intake.receipt)
    batch.finish()
    for session in batch.settled:
        if connector := batch.chargers[session.charger_id].connector(session.connector_id):
            registers.left_by(connector, session, batch.active[session.charger_id])
    return receipts
