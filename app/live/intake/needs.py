"""Stores the needs that a car reports through its charger."""

from datetime import datetime, timedelta

from app.live.control import books, refusals
from app.live.control.grants import Purpose
from app.live.intake import charger_events
from app.live.intake.batch import Intake
from app.records.chargers import capabilities
from app.records.needs.stated import Stated
from app.store.models import Session

_EARLY_BY_AT_MOST = timedelta(minutes=10)


def need_reported(intake: Intake, event: charger_events.NeedReported) -> None:
    connector = intake.connector(event.connector_id)
    if connector is None:
        return
    session = intake.session_on(connector.id)
    delivered_kwh = session.net_kwh if session else 0
    need = Stated(
        energy_kwh=None if event.energy_kwh is None else max(0.0, delivered_kwh + event.energy_kwh),
        departure=_departure(intake, event.departure),
        battery_kwh=event.battery_kwh,
        min_amps=event.min_amps,
        max_amps=event.max_amps,
        max_kw=event.max_kw,
        max_periods=event.max_periods,
        max_discharge_kw=event.max_discharge_kw,
        floor_kwh=None if event.to_floor_kwh is None else delivered_kwh + event.to_floor_kwh,
    ).model_dump(mode="json", exclude_none=True)
    connector.need_at = intake.now
    # Some chargers refuse every profile until they have the car's need.
    refusals.start_afresh(intake.charger)
    if session is None:
        connector.early_need = {"at": intake.now.isoformat(), "need": need}
        return
    session.car_need, session.awaits_token = need, False
    session.note_soc(event.soc_percent)
    # The charger owes the car a schedule now, even if it is the same as the last.
    books.doubt(intake.db, intake.charger, connector.id, Purpose.SESSION)
    intake.replan("need")


def _departure(intake: Intake, stamp: charger_events.Stamp) -> datetime | None:
    """A car says how long it stays, and its charger adds that to its own clock."""
    departure = intake.believed(stamp)
    if departure and capabilities.clock_is_off(intake.charger):
        return departure + timedelta(seconds=intake.charger.clock_offset_seconds or 0)
    return departure


def take_early_need(intake: Intake, session: Session) -> None:
    connector = intake.charger.connector(session.connector_id)
    if connector is not None and connector.early_need is not None:
        if intake.now - datetime.fromisoformat(connector.early_need["at"]) <= _EARLY_BY_AT_MOST:
            session.car_need = connector.early_need["need"]
        connector.early_need = None
