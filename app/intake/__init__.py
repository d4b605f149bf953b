"""Stores what chargers report. Many reports share one transaction."""

from collections.abc import Callable, Sequence
from typing import Any

from app import events
from app.db import Db
from app.events import Receipt, Report
from app.intake import chargers, clocks, lifecycle, needs, registers, statuses
from app.intake.batch import Batch, Intake

_HANDLERS: dict[type, Callable[[Intake, Any], None]] = {
    events.Connected: chargers.connected,
    events.Disconnected: chargers.disconnected,
    events.Booted: chargers.booted,
    events.Heard: chargers.heartbeat,
    events.Deviated: chargers.deviated,
    events.CapabilitiesRead: chargers.capabilities_read,
    events.StatusChanged: statuses.status_changed,
    events.FaultReported: chargers.fault_reported,
    events.SecurityReported: chargers.security_reported,
    events.TransferReported: chargers.transfer_reported,
    events.ReservationEnded: chargers.reservation_ended,
    events.ProfileAnswered: chargers.profile_answered,
    events.TokenPresented: lifecycle.token_presented,
    events.SessionStarted: lifecycle.session_started,
    events.SessionReported: lifecycle.session_reported,
    events.SessionEnded: lifecycle.session_ended,
    events.NeedReported: needs.need_reported,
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
        chargers.heard(intake, events.Heard())
        for event in report.events:
            batch.write_ledger(before=charger, is_an_answer=isinstance(event, events.ProfileAnswered))
            clocks.observe(intake, event)
            _HANDLERS[type(event)](intake, event)
        receipts.append(intake.receipt)
    batch.finish()
    for session in batch.settled:
        if connector := batch.chargers[session.charger_id].connector(session.connector_id):
            registers.left_by(connector, session, batch.active[session.charger_id])
    return receipts
