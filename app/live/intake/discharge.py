"""Counts the energy that a car gives back to the site."""

from datetime import datetime

from app.live.control.grants import accepted_amps
from app.live.intake.batch import Intake
from app.live.intake.charger_events import Measurement
from app.live.intake.obedience import is_wild, overdrawn
from app.records.chargers.electrics import electrics
from app.records.needs.batteries import round_trip
from app.store.models import Session

_OVER_BY_PART, _OVER_BY_KW = 1.1, 0.7


def count(intake: Intake, session: Session, measurement: Measurement, at: datetime) -> float:
    """Gives by how many kWh it is behind its profile. With no export register, it is taken to have obeyed."""
    connector = intake.charger.connector(session.connector_id)
    since = session.export_metered_at or session.started_at
    if connector is None or at < since.replace(microsecond=0):
        return 0.0
    grants, site = intake.grants_on(connector), intake.charger.site
    kw_per_amp = electrics(site, connector).meter_kw_per_amp
    asked_wh = (
        accepted_amps(grants, session.id, discharge=True).hours(since.timestamp(), at.timestamp()) * kw_per_amp * 1000
    )

    possible_wh = 1.5 * (connector.max_discharge_kw or 0) * max(0.0, (at - since).total_seconds()) / 3.6 + 1000
    gained_wh: float | None = asked_wh if session.export_register_wh is None else None
    if measurement.export_wh is not None:
        gained_wh = _by_register(session, measurement.export_wh, asked_wh, possible_wh)
    elif measurement.export_interval_wh is not None and session.export_register_wh is None:
        is_new = at > since and 0 <= measurement.export_interval_wh <= possible_wh
        gained_wh = measurement.export_interval_wh if is_new else None
    if gained_wh is None:
        return 0.0
    session.export_metered_at = at
    if gained_wh:
        session.exported_wh += gained_wh
        session.drained_wh += gained_wh / round_trip(session)
        session.resting_from = None
        intake.batch.demand.add(session.site_id, since, at, charging_kwh=-gained_wh / 1000)

    is_believed = measurement.export_w and not is_wild(intake, connector, measurement.export_w / 1000 / kw_per_amp)
    if measurement.export_w and is_believed and intake.is_live(at):
        start, end = (at.timestamp() + side * max(site.clock_skew_seconds, 5) for side in (-1, 1))
        allowed = max((max(each.discharge.between(start, end)) for each in grants if each.counts(start)), default=0)
        if measurement.export_w / 1000 > allowed * kw_per_amp * _OVER_BY_PART + _OVER_BY_KW:
            overdrawn(intake, connector, measurement.export_w / 1000 / kw_per_amp)
    return (asked_wh - gained_wh) / 1000


def _by_register(session: Session, register_wh: float, asked_wh: float, possible_wh: float) -> float | None:
    """None for a reading that is set aside. If the next goes on from it, the register has a new scale."""
    last_wh, doubted_wh = session.export_register_wh, session.export_doubted_wh
    if last_wh is None or 0 <= register_wh - last_wh <= possible_wh:
        gained_wh = asked_wh if last_wh is None else register_wh - last_wh
    elif doubted_wh is not None and register_wh > 0 and 0 <= register_wh - doubted_wh <= possible_wh:
        has_restarted = register_wh < last_wh and register_wh <= possible_wh
        gained_wh = register_wh if has_restarted else register_wh - doubted_wh
    else:
        session.export_doubted_wh = register_wh
        return None
    session.export_register_wh, session.export_doubted_wh = register_wh, None
    return gained_wh
