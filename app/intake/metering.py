"""Stores readings, and turns a meter's register into a session's energy."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from app.chargers.electrics import electrics
from app.events import Measurement
from app.intake import clocks, discharge, draw
from app.intake.batch import Intake, digest
from app.models import Session

# A rise this far beyond what the connector could have delivered is another register, not energy.
_ABSURD_WH = 200_000
_UNRATED_KW = 400


def in_wh(intake: Intake, register: float) -> float:
    return register * 1000 if intake.overrides.energy_in_kwh else register


def start(intake: Intake, session: Session, register: float | None) -> None:
    if register is not None:
        start_wh = in_wh(intake, register)
        # The start can come after readings of the session, which were counted from the first of them.
        missed_wh = 0 if session.meter_start_wh is None else session.meter_start_wh - start_wh
        if 0 <= missed_wh < _ABSURD_WH:
            session.energy_wh += missed_wh
            session.meter_start_wh = start_wh


def finish(intake: Intake, session: Session, register: float | None, at: datetime) -> None:
    if register is not None:
        _count(intake, session, in_wh(intake, register), max(at, session.metered_at))


def take(
    intake: Intake, session: Session | None, connector_id: int | None, measurements: Sequence[Measurement]
) -> None:
    timed = sorted(((intake.when(each.at), each) for each in measurements), key=lambda pair: pair[0])
    connector = intake.charger.connector(connector_id)
    is_bidirectional = bool(connector and connector.max_discharge_kw)
    for at, measurement in timed:
        energy_wh = None if measurement.energy_wh is None else in_wh(intake, measurement.energy_wh)
        reading = _store(intake, session, connector_id, measurement, at, energy_wh)
        # A confirmed end is final; readings that come after it are kept, and change nothing.
        if session is not None and (session.ended_at is None or session.end_inferred):
            since, before_wh = session.metered_at, session.energy_wh
            if energy_wh is not None:
                _count(intake, session, energy_wh, at)
                late_wh = energy_wh - (session.meter_start_wh or 0)
                is_late = at < since.replace(microsecond=0)
                reading["session_wh"] = (
                    (late_wh if 0 <= late_wh <= before_wh else None) if is_late else session.energy_wh
                )
            if is_bidirectional:
                session.drift_kwh += discharge.count(intake, session, measurement, at)
                reading["exported_wh"] = session.exported_wh if at == session.export_metered_at else None
            if session.ended_at is None and at >= since.replace(microsecond=0):
                gained_kwh = None if energy_wh is None else (session.energy_wh - before_wh) / 1000
                draw.measured(intake, session, measurement, at, since, gained_kwh)
        elif session is None:
            draw.measured_idle(intake, connector_id, measurement, at)
    if session is not None and timed and intake.in_real_time:
        clocks.check(intake, session, timed[-1][1])


def _store(
    intake: Intake,
    session: Session | None,
    connector_id: int | None,
    measurement: Measurement,
    at: datetime,
    energy_wh: float | None,
) -> dict[str, Any]:
    session_id = session.id if session else None
    intake.batch.readings.append(
        {
            "charger_id": intake.charger.id,
            "connector_id": connector_id,
            "session_id": session_id,
            "digest": digest(None if session else connector_id, session_id, measurement.at.text, measurement.samples),
            "taken_at": at,
            "charger_time": measurement.at.text,
            "received_at": intake.now,
            "energy_wh": energy_wh,
            "session_wh": None,
            "exported_wh": None,
            "power_w": -measurement.export_w if measurement.export_w else measurement.power_w,
            "l1_amps": measurement.amps[0],
            "l2_amps": measurement.amps[1],
            "l3_amps": measurement.amps[2],
            "soc_percent": measurement.soc_percent,
            "samples": measurement.samples,
        }
    )
    return intake.batch.readings[-1]


def _count(intake: Intake, session: Session, register_wh: float, at: datetime) -> None:
    """A session's energy only rises. A register that falls back or leaps is taken as a second scale."""
    if session.meter_start_wh is None:
        session.meter_start_wh = register_wh - session.energy_wh
    connector = intake.charger.connector(session.connector_id)
    feed = connector and electrics(intake.charger.site, connector)
    rating_kw = feed.rating_amps * feed.meter_kw_per_amp if feed else _UNRATED_KW
    possible_wh = 1.5 * rating_kw * max(0.0, (at - session.metered_at).total_seconds()) / 3.6 + 1000

    gain_wh = register_wh - session.meter_start_wh - session.energy_wh
    gains = [gain_wh] if 0 <= gain_wh <= possible_wh + _ABSURD_WH else []
    if session.meter_other_start_wh is not None and at >= session.metered_at:
        other_wh = register_wh - session.meter_other_start_wh - session.energy_wh
        gains += [other_wh] if 0 <= other_wh <= possible_wh else []
    if not gains:
        if at < session.metered_at.replace(microsecond=0):
            return
        intake.deviation("the energy register went backwards" if gain_wh < 0 else "the energy register leapt")
        if gain_wh < 0 and register_wh > -gain_wh:
            return
        counts_from_zero = 0 <= register_wh - session.energy_wh <= possible_wh
        session.meter_other_start_wh = 0 if counts_from_zero else register_wh - session.energy_wh
        gains = [register_wh - session.meter_other_start_wh - session.energy_wh]

    gained_kwh = min(gains) / 1000
    # It cannot have come faster than the connector's rating, whatever the timestamps say.
    since = min(session.metered_at, at - timedelta(hours=gained_kwh / rating_kw))
    intake.batch.demand.add(session.site_id, since, at, charging_kwh=gained_kwh)
    session.energy_wh += min(gains)
    session.metered_at = max(session.metered_at, at)
