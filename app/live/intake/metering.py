"""Stores readings, and keeps a session's energy up to date: step by step where it can, and else by a full count."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

from app.core.clock import moment
from app.core.slices import sliced
from app.live.intake import clocks, discharge, draw
from app.live.intake.batch import Intake, digest
from app.live.intake.charger_events import Measurement, Stamp
from app.records.energy.count import count
from app.records.energy.evidence import OVER_RATING, Sample
from app.records.energy.tab import Tab
from app.records.sessions import curve, recount
from app.store.models import Session

_MOST_BOOTS = 50


def in_wh(intake: Intake, register: float) -> float:
    return register * 1000 if intake.overrides.energy_in_kwh else register


def start(
    intake: Intake, session: Session, register: float | None, stamp: Stamp | None = None, *, shared: bool = False
) -> None:
    """The start can come after readings of the session, which were counted from the first of them."""
    session.meter_start_wh = None if register is None else in_wh(intake, register)
    mark = _mark(intake, session.meter_start_wh, session.started_at, stamp)._replace(role="start", is_shared=shared)
    recount.note(session, start=mark, start_was_reported=None)
    begin(intake, session)


def begin(intake: Intake, session: Session) -> None:
    """Call this when more is known of how a session began."""
    if session.created_at < intake.now or session.metered_wh or session in intake.batch.recounts:
        intake.batch.recounts[session] = None
        return
    counted = count(recount.evidence_of(session, curve.rating_kw(intake.charger, session.connector_id), ()))
    session.tab, session.metered_at = Tab.of(counted, 0, 0).to_json(), session.started_at
    session.energy_quality, session.energy_notes = counted.quality, counted.notes


def finish(
    intake: Intake,
    session: Session,
    register: float | None,
    at: datetime,
    stamp: Stamp | None = None,
    *,
    shared: bool = False,
) -> None:
    """Every session is counted in full as it ends."""
    register_wh = None if register is None else in_wh(intake, register)
    mark = _mark(intake, register_wh, at, stamp)._replace(role="stop", is_shared=shared)
    recount.note(session, stop=mark, after_wh=None)
    if session.tab and session not in intake.batch.recounts:
        tab, most_kw = Tab.from_json(session.tab), curve.rating_kw(intake.charger, session.connector_id)
        if (after := tab.after(mark, most_kw)) is None:
            _note_deviation(intake, tab, mark)
        elif session.ended_at is None and not shared:
            draw.stopped(intake, session, register_wh, at, (after.wh - tab.wh) / 1000)


def booted(intake: Intake, session: Session) -> None:
    boots = [*recount.facts_of(session).get("boots", ()), intake.now.timestamp()]
    recount.note(session, boots=boots[-_MOST_BOOTS:])


def _mark(intake: Intake, register_wh: float | None, at: datetime, stamp: Stamp | None) -> Sample:
    return Sample(
        at.timestamp(), intake.now.timestamp(), recount.clock_seconds(stamp.time if stamp else None), register_wh
    )


def take(
    intake: Intake,
    session: Session | None,
    connector_id: int | None,
    measurements: Sequence[Measurement],
    *,
    of_station: bool = False,
) -> None:
    """`of_station` is for readings of the charger's main meter, which may or may not be the session's own."""
    timed = sorted(((intake.when(each.at), each) for each in sliced(measurements)), key=lambda pair: pair[0])
    for at, measurement in sliced(timed):
        if of_station:
            _take_stations(intake, session, measurement, at)
        else:
            _take_own(intake, session, connector_id, measurement, at)
    if session is not None and timed and intake.in_real_time:
        clocks.check(intake, session, timed[-1][1])


def _take_own(
    intake: Intake, session: Session | None, connector_id: int | None, measurement: Measurement, at: datetime
) -> None:
    reading = _store(
        intake, session, connector_id, measurement, at, "inlet" if measurement.register_is_shared else None
    )
    # With several connectors behind it, the power at an inlet is that of them all.
    is_of_all = measurement.draw_is_shared and len(intake.charger.connectors) > 1
    own = measurement.without_draw() if is_of_all else measurement
    if session is None:
        draw.measured_idle(intake, connector_id, own, at)
    else:
        since, connector = session.metered_at, intake.charger.connector(connector_id)
        gained_kwh = _count(intake, session, _sample(reading, own), reading)
        if connector and connector.max_discharge_kw and (session.ended_at is None or session.end_inferred):
            session.drift_kwh += discharge.count(intake, session, own, at)
            reading["exported_wh"] = session.exported_wh if at == session.export_metered_at else None
        if session.ended_at is None and at >= since.replace(microsecond=0):
            draw.measured(intake, session, own, at, since, gained_kwh)
    if is_of_all:
        draw.measured_station(intake, measurement, at)


def _take_stations(intake: Intake, session: Session | None, measurement: Measurement, at: datetime) -> None:
    """It is offered to the session's count, which takes it only if it reads the same as the connector's own."""
    if session is not None and _is_beyond(intake, session.connector_id, measurement):
        session = None
    reading = _store(intake, session, None, measurement, at, "station")
    if session is not None:
        since = session.metered_at
        if (gained_kwh := _count(intake, session, _sample(reading, measurement), reading)) is not None:
            draw.measured(intake, session, measurement, at, since, gained_kwh)
            return
    draw.measured_station(intake, measurement, at)


def _is_beyond(intake: Intake, connector_id: int | None, measurement: Measurement) -> bool:
    """Whether it shows more than the connector can carry, and so is of more than that connector."""
    connector = intake.charger.connector(connector_id)
    has_grid_amps = connector and connector.kind == "ac" and measurement.amps_by_phase
    most_amps = connector.max_amps if connector and has_grid_amps else None
    if most_amps and max(amps or 0 for amps in measurement.amps) > OVER_RATING * most_amps:
        return True
    return (measurement.power_w or 0) / 1000 > OVER_RATING * curve.rating_kw(intake.charger, connector_id)


def _store(
    intake: Intake,
    session: Session | None,
    connector_id: int | None,
    measurement: Measurement,
    at: datetime,
    meter: str | None,
) -> dict[str, Any]:
    session_id = session.id if session else None
    place = "station" if meter == "station" else None if session else connector_id
    intake.batch.readings.append(
        {
            "charger_id": intake.charger.id,
            "connector_id": connector_id,
            "session_id": session_id,
            "digest": digest(place, session_id, measurement.at.text, measurement.samples),
            "taken_at": at,
            "charger_time": measurement.at.text,
            "received_at": intake.now,
            "energy_wh": None if measurement.energy_wh is None else in_wh(intake, measurement.energy_wh),
            "interval_wh": None if measurement.interval_wh is None else in_wh(intake, measurement.interval_wh),
            "meter": meter,
            "is_aligned": measurement.is_aligned,
            "set_aside": False,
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


def _sample(reading: dict[str, Any], measurement: Measurement) -> Sample:
    return Sample(
        at=reading["taken_at"].timestamp(),
        received_at=reading["received_at"].timestamp(),
        clock=recount.clock_seconds(measurement.at.time),
        register_wh=reading["energy_wh"],
        interval_wh=reading["interval_wh"],
        power_w=reading["power_w"],
        is_shared=reading["meter"] is not None,
        is_aligned=measurement.is_aligned,
    )


def _count(intake: Intake, session: Session, sample: Sample, reading: dict[str, Any]) -> float | None:
    """The kWh gained, if the reading can be believed at once."""
    recounts = intake.batch.recounts
    if (sample.register_wh is None and sample.interval_wh is None) or session in recounts:
        return None
    if session.tab is None:
        # It is from before counts were kept. If its end was confirmed, its record stands as it is.
        if session.ended_at is None or session.end_inferred:
            recounts[session] = None
        return None
    tab, most_kw = Tab.from_json(session.tab), curve.rating_kw(intake.charger, session.connector_id)
    after = None if session.ended_at or _needs_whole_view(session, tab, sample) else tab.after(sample, most_kw)
    if after is None or after.is_suspect(tab, most_kw) or session.energy_quality == "doubtful":
        doubting, is_count_due = (after or tab).doubted(intake.now.timestamp())
        if is_count_due or (session.ended_at and not session.end_inferred):
            recounts[session] = None
        if after is None:
            session.tab, reading["set_aside"] = doubting.to_json(), not sample.is_shared
            if session.ended_at is None and tab.after(sample, most_kw) is None:
                _note_deviation(intake, tab, sample)
            return None
        after = doubting
    curve.add_demand(intake.batch.demand, session.site_id, [(tab.at, tab.wh), (after.at, after.wh)], most_kw)
    session.tab, reading["session_wh"] = after.to_json(), after.wh
    session.energy_wh, session.metered_at = after.wh + session.adjustment_wh, moment(after.at)
    return max(0.0, after.wh - tab.wh) / 1000


def _needs_whole_view(session: Session, tab: Tab, sample: Sample) -> bool:
    """For the first energy after a wait for authorisation, and the first reading after an operator's correction."""
    if session.correction is not None and tab.at < session.correction["until"]:
        return True
    return (
        tab.wh == 0
        and bool(sample.register_wh)
        and tab.position.zeros == (0,)
        and "idle_until" in recount.facts_of(session)
    )


def _note_deviation(intake: Intake, tab: Tab, sample: Sample) -> None:
    if sample.register_wh is not None and tab.position.zeros and sample.at >= int(tab.at) and not sample.is_shared:
        went_back = sample.register_wh < tab.position.register_wh
        intake.deviation("the energy register went backwards" if went_back else "the energy register leapt")
