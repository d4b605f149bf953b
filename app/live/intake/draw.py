"""Compares what a car draws with what it was granted, and asks for a new plan when they part."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from math import ceil

from app.live.control.grants import accepted_amps
from app.live.intake import main_meter, obedience
from app.live.intake.batch import LOOKBACK, Intake
from app.live.intake.charger_events import Measurement, Status
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.records.fleet import duties
from app.store.models import Connector, Session

DRIFT_KWH = 0.5
RAMP_SECONDS = 10
"""How long after the settling time a car is still taken to be on its way up."""
WAKE_SECONDS = 15
"""A car that has not drawn yet gets this long before its pause is believed."""

_SHORTEST_SLOPE = timedelta(minutes=1)
_IDLE_AMPS, _IDLE_KW = 1.0, 0.2
_UNSHOWN_WH = 20
_IDLE_FOR_SECONDS = 120
# A slope of fewer of the register's steps than this is too rough to fit a limit to.
_STEPS_IN_A_SLOPE = 10
# A car is idle once it has been offered this many steps' energy, and the register has not moved.
_STEPS_UNSEEN = 3
_CAP_MARGIN_AMPS, _CAP_WORTH_PART = 2, 0.8
_UPTAKE_BAND = 0.05


@dataclass(frozen=True)
class _Draw:
    """From one measurement. Power alone only brackets the current, as it does not say how many phases carry it."""

    start: float
    end: float
    least_amps: float
    most_amps: float
    power_kw: float | None

    @property
    def is_idle(self) -> bool:
        return self.least_amps < _IDLE_AMPS and (self.power_kw or 0) < _IDLE_KW


def state_changed(intake: Intake, session: Session, state: Status) -> None:
    connector = intake.charger.connector(session.connector_id)
    was, session.state = session.state, state
    if connector is None:
        return
    if state == "charging":
        _wake(intake, session)
    # Some chargers blame the car for a pause that we asked for, so it counts only while power is on offer.
    elif state == "paused_by_car" and accepted_amps(intake.grants_on(connector), session.id).at(intake.now.timestamp()):
        has_drawn = was == "charging" or session.energy_wh > 0
        was_drawing = was == "charging" and (session.power_kw is None or session.power_kw >= _IDLE_KW)
        start = intake.now + timedelta(seconds=0 if has_drawn else WAKE_SECONDS)
        _rest(intake, session, start, was_drawing=was_drawing)


def measured(
    intake: Intake, session: Session, measurement: Measurement, at: datetime, since: datetime, gained_kwh: float | None
) -> None:
    """`gained_kwh` is the rise of the energy register from `since`, if the measurement has one."""
    connector = intake.charger.connector(session.connector_id)
    _note_soc(intake, session, measurement.soc_percent)
    if connector is None:
        return
    sample = _sampled(intake, connector, measurement, at)
    if not _believe(intake, connector, measurement, sample):
        measurement, sample = measurement.without_draw(), None
    if sample and not sample.is_idle:
        session.has_shown_power = True
    elif sample and not session.has_shown_power and session.metered_wh > _UNSHOWN_WH:
        # Some firmware reports a power of zero whatever the car takes. Its register is believed instead.
        measurement, sample = measurement.without_draw(), None
    _count_phases(intake, session, connector, measurement)
    granted = accepted_amps(intake.grants_on(connector), session.id)
    kw_per_amp = electrics(intake.charger.site, connector, session.terminals).meter_kw_per_amp
    if sample and not sample.is_idle:
        obedience.check_sample(intake, connector, sample.least_amps, at, granted.at(at.timestamp()))
    draw, is_rough = sample, False
    if gained_kwh is not None:
        granted_kwh = granted.hours(since.timestamp(), at.timestamp()) * kw_per_amp
        _drift(intake, session, gained_kwh, granted_kwh, since)
        excess = obedience.check_gain(
            intake, session, connector, measurement.energy_wh, gained_kwh * 1000, (since, at), granted_kwh * 1000
        )
        if sample is None:
            draw = _sloped(intake, connector, gained_kwh, since, at)
            # A register that moves in large steps stands still for a while under any car.
            unseen_kwh = granted.hours(excess.flat_since, at.timestamp()) * kw_per_amp if excess.flat_since else 0
            is_rough = max(gained_kwh * 1000 / _STEPS_IN_A_SLOPE, unseen_kwh * 1000 / _STEPS_UNSEEN) < excess.step_wh
    if draw is None:
        return
    was_drawing = (session.power_kw or 0) >= _IDLE_KW
    session.power_kw, session.power_at = -measurement.export_w / 1000 if measurement.export_w else draw.power_kw, at
    if (draw.power_kw or 0) > (session.peak_kw or 0):
        session.peak_kw = draw.power_kw
    session.amps = [amps or 0.0 for amps in measurement.amps] if any(measurement.amps) else None
    if measurement.power_w and gained_kwh and at - since >= _SHORTEST_SLOPE:
        slope_kw = gained_kwh * 3600 / (at - since).total_seconds()
        if 500 < measurement.power_w / 1000 / slope_kw < 2000:
            intake.deviation("the energy register rises a thousand times too slowly; try the energy_in_kwh override")
    if not intake.is_live(at):
        return
    lag = intake.charger.site.settle_seconds + RAMP_SECONDS
    offered = granted.between(draw.start - lag, draw.end + intake.charger.site.clock_skew_seconds)
    if not draw.is_idle:
        _wake(intake, session)
        if 0 < min(offered) == max(offered) and not is_rough:
            _follow(intake, session, connector, draw, offered[0], kw_per_amp)
    elif min(offered) and (
        session.state == "paused_by_car"
        or (min(granted.between(draw.end - _IDLE_FOR_SECONDS, draw.end)) and not is_rough)
    ):
        _rest(intake, session, intake.now, was_drawing=was_drawing)


def stopped(intake: Intake, session: Session, register_wh: float | None, at: datetime, gained_kwh: float) -> None:
    """A session that ran through an outage may have left no reading but its stop's."""
    connector = intake.charger.connector(session.connector_id)
    if connector is not None and gained_kwh > 0:
        obedience.check_gain(intake, session, connector, register_wh, gained_kwh * 1000, (session.metered_at, at), 0)


def measured_idle(intake: Intake, connector_id: int | None, measurement: Measurement, at: datetime) -> None:
    """A connector can overdraw in a session that we know nothing of."""
    connector = intake.charger.connector(connector_id)
    sample = connector and _sampled(intake, connector, measurement, at)
    if connector and sample and _believe(intake, connector, measurement, sample) and not sample.is_idle:
        obedience.check_sample(intake, connector, sample.least_amps, at)


def measured_station(intake: Intake, measurement: Measurement, at: datetime) -> None:
    """A reading of the meter that all of a charger's connectors are behind."""
    main_meter.measured(intake, measurement, at)


def _note_soc(intake: Intake, session: Session, soc_percent: float | None) -> None:
    """Until its first state of charge, a vehicle that is to leave at some percentage was planned on a guess."""
    was_unknown = session.soc_percent is None
    session.note_soc(soc_percent)
    is_first = was_unknown and session.soc_percent is not None and session.ended_at is None
    if is_first and session.id_tag and duties.by_tag(intake.db, session.site_id, [session.id_tag.lower()]):
        intake.replan("need")


def _drift(intake: Intake, session: Session, gained_kwh: float, granted_kwh: float, since: datetime) -> None:
    if session.resting_from is None:
        known = intake.now - since <= LOOKBACK
        session.drift_kwh += gained_kwh - granted_kwh * session.uptake if known else DRIFT_KWH
        if abs(session.drift_kwh) >= DRIFT_KWH:
            session.drift_kwh = 0.0
            intake.replan("drift")


def _believe(intake: Intake, connector: Connector, measurement: Measurement, sample: _Draw | None) -> bool:
    if sample is None and measurement.export_w is None:
        return True
    most_w = max(measurement.power_w or 0, measurement.export_w or 0)
    by_power = most_w / 1000 / electrics(intake.charger.site, connector).meter_kw_per_amp
    return obedience.believe(intake, connector, max(by_power, sample.least_amps if sample else 0))


def _sloped(intake: Intake, connector: Connector, gained_kwh: float, since: datetime, at: datetime) -> _Draw | None:
    """From the register alone."""
    if not _SHORTEST_SLOPE <= at - since <= LOOKBACK:
        return None
    feed, power_kw = electrics(intake.charger.site, connector), gained_kwh * 3600 / (at - since).total_seconds()
    least_amps = power_kw / feed.meter_kw_per_amp
    if least_amps > 1.25 * feed.rating_amps:
        return None
    most_amps = least_amps * (connector.phases if connector.kind == "ac" else 1)
    return _Draw(since.timestamp(), at.timestamp(), least_amps, most_amps, power_kw)


def _sampled(intake: Intake, connector: Connector, measurement: Measurement, at: datetime) -> _Draw | None:
    """From its current and power."""
    feed = electrics(intake.charger.site, connector)
    power_kw = None if measurement.power_w is None else max(0.0, measurement.power_w / 1000)
    # A DC charger's current is the battery's, not the grid's.
    currents = [amps for amps in measurement.amps if amps is not None and connector.kind == "ac"]
    if currents and (measurement.amps_by_phase or connector.phases == 1):
        least_amps = most_amps = max(0.0, *currents)
    elif power_kw is not None:
        least_amps = power_kw / feed.meter_kw_per_amp
        most_amps = least_amps * (connector.phases if connector.kind == "ac" else 1)
        most_amps = min(most_amps, max(least_amps, *currents)) if currents else most_amps
    elif currents:
        # One current with no phase named is either each phase's or their sum.
        least_amps, most_amps = max(0.0, currents[0]) / connector.phases, max(0.0, currents[0])
    else:
        return None
    return _Draw(at.timestamp(), at.timestamp(), least_amps, most_amps, power_kw)


def _count_phases(intake: Intake, session: Session, connector: Connector, measurement: Measurement) -> None:
    """Narrow only on a reading of all three phases with the car well under way; widen on any."""
    if connector.kind == "dc" or connector.phases == 1 or not measurement.amps_by_phase:
        return
    used = {terminal for terminal, amps in enumerate(measurement.amps) if (amps or 0) >= _IDLE_AMPS}
    if session.terminals is None:
        complete = None not in measurement.amps and max(amps or 0 for amps in measurement.amps) >= 5
        # A charger that takes watts may spread them over fewer phases, at a higher current than we meant.
        if not complete or capabilities.rate_unit(intake.charger, connector) == "W":
            return
    terminals = sorted(used.union(session.terminals or ()))
    if terminals != session.terminals:
        if len(terminals) != len(session.terminals or range(connector.phases)):
            session.uptake = 1.0
            intake.replan("phases")
        session.terminals = terminals


def _follow(
    intake: Intake, session: Session, connector: Connector, draw: _Draw, offered: float, kw_per_amp: float
) -> None:
    """Lower the limit of a car that leaves much of it unused, and lift it again when the car reaches it."""
    cap_amps, uptake = session.cap_amps, session.uptake
    snug_amps = max(connector.min_amps, ceil(draw.most_amps) + _CAP_MARGIN_AMPS)
    drawn_kw = draw.most_amps * kw_per_amp if draw.power_kw is None else draw.power_kw
    if cap_amps is not None and offered <= cap_amps and draw.most_amps >= cap_amps - 1:
        cap_amps, uptake = None, drawn_kw / (offered * kw_per_amp)
    elif snug_amps <= offered * _CAP_WORTH_PART:
        cap_amps, uptake = snug_amps, drawn_kw / (snug_amps * kw_per_amp)
    elif cap_amps is None or offered <= cap_amps:
        uptake = drawn_kw / (offered * kw_per_amp)
    uptake = min(1.0, max(0.2, uptake))
    if cap_amps != session.cap_amps or abs(uptake - session.uptake) > _UPTAKE_BAND:
        session.cap_amps, session.uptake = cap_amps, uptake
        intake.replan("draw")


def _rest(intake: Intake, session: Session, start: datetime, *, was_drawing: bool) -> None:
    if session.resting_from is None:
        session.resting_from, session.stopped_itself = start, was_drawing
        intake.replan("full")


def _wake(intake: Intake, session: Session) -> None:
    if session.resting_from is not None:
        session.resting_from = None
        intake.replan("draw")
