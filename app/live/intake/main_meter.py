"""Holds a charger's main meter against its connectors' limits, for the connectors that report nothing themselves.

That meter may have a building behind it too, so it has to show the same twice, and no more than the cars could take.
"""

from dataclasses import asdict, dataclass, field, replace
from datetime import datetime, timedelta
from functools import reduce
from operator import add
from typing import Any, Literal

from app.core.steps import Steps
from app.live.control.allowance import Excess, tolerated
from app.live.intake import obedience
from app.live.intake.batch import Intake
from app.live.intake.charger_events import Measurement
from app.records.chargers.electrics import electrics
from app.store.models import Connector

Verdict = Literal["within", "over", "impossible"]

_FRESH = timedelta(minutes=3)
_FOREIGN_FOR_SECONDS = 24 * 3600


@dataclass(frozen=True)
class _Memory:
    read_at: float = 0.0
    register_wh: float | None = None
    register_at: float = 0.0
    excess: dict[str, Any] = field(default_factory=dict)
    verdict: Verdict = "within"
    foreign_until: float = 0.0
    """Until when it is taken to measure something else."""


@dataclass(frozen=True)
class _Behind:
    """The connectors behind the meter that may have a car. Amps are added as if all were on the same phases."""

    intake: Intake
    metered: list[Connector]
    unmetered: list[Connector]

    def allowed(self, connectors: list[Connector], start: float, end: float) -> Steps:
        each = [obedience.allowance(self.intake, connector, start, end) for connector in connectors]
        return reduce(lambda total, amps: total.combine(amps, add), each, Steps.constant(0))

    def most_amps(self, start: float, end: float) -> float:
        """A connector whose own meter shows no overdraw has not been taking more than it was allowed."""
        overdrawn = [each for each in self.metered if each.overdrawn_at]
        obedient = [each for each in self.metered if not each.overdrawn_at]
        ratings = sum(electrics(self.intake.charger.site, each).rating_amps for each in (*self.unmetered, *overdrawn))
        return tolerated(ratings + max(self.allowed(obedient, start, end).values))

    @property
    def kw_per_amp(self) -> float:
        connectors = [*self.metered, *self.unmetered] or self.intake.charger.connectors
        return max(electrics(self.intake.charger.site, each).supply_kw_per_amp for each in connectors)


def measured(intake: Intake, measurement: Measurement, at: datetime) -> None:
    charger, time = intake.charger, at.timestamp()
    before = _Memory(**charger.main_meter or {})
    if time <= before.read_at:
        return
    behind = _behind(intake, at)
    memory, mean = _with_register(before, behind, measurement, time)
    sample = _sample(behind, measurement, time)
    verdicts = [each for each in (sample, mean) if each]
    verdict, amps = next((each for each in verdicts if each[0] != "within"), ("within", 0.0))
    # An interval's energy rests on two readings already.
    is_borne_out = verdict == before.verdict or (sample is None and verdict == "over")
    if verdict == "impossible" and is_borne_out:
        memory = replace(memory, foreign_until=time + _FOREIGN_FOR_SECONDS)
    if time >= memory.foreign_until:
        if verdict == "over" and is_borne_out:
            _blame(behind, amps, time)
        elif verdict == "within" and any(drawn >= 1 for _, drawn in verdicts) and intake.is_live(at):
            for connector in (each for each in behind.unmetered if each.overdrawn_at):
                obedience.obeyed(intake, connector, max(behind.allowed([connector], time, time).values))
    charger.main_meter = asdict(replace(memory, read_at=time, verdict=verdict if verdicts else before.verdict))


def _behind(intake: Intake, at: datetime) -> _Behind:
    metered, unmetered = list[Connector](), list[Connector]()
    for connector in intake.charger.connectors:
        if session := intake.session_on(connector.id):
            # A start has a register too, and says nothing of what is drawn.
            has_gained = session.excess is not None and session.metered_at > session.started_at
            read_at = [session.power_at, session.metered_at if has_gained else None]
            is_fresh = any(each and at - each <= _FRESH for each in read_at)
            (metered if is_fresh else unmetered).append(connector)
        elif connector.status in ("occupied", "charging", "paused_by_car", "paused_by_charger"):
            unmetered.append(connector)
    return _Behind(intake, metered, unmetered)


def _sample(behind: _Behind, measurement: Measurement, time: float) -> tuple[Verdict, float] | None:
    currents = [amps for amps in measurement.amps if amps is not None]
    if currents and measurement.amps_by_phase:
        least_amps = most_amps = max(currents)
    elif measurement.power_w is not None:
        least_amps = most_amps = measurement.power_w / 1000 / behind.kw_per_amp
    elif currents:
        # One current with no phase named is either each phase's or their sum.
        least_amps, most_amps = currents[0] / max(each.phases for each in behind.intake.charger.connectors), currents[0]
    else:
        return None
    if most_amps > behind.most_amps(time, time):
        return "impossible", most_amps
    allowed = max(behind.allowed([*behind.metered, *behind.unmetered], time, time).values)
    return "over" if least_amps > tolerated(allowed) else "within", least_amps


def _with_register(
    memory: _Memory, behind: _Behind, measurement: Measurement, time: float
) -> tuple[_Memory, tuple[Verdict, float] | None]:
    """Also gives what the energy since its last rise shows."""
    if measurement.energy_wh is None:
        return memory, None
    register_wh = measurement.energy_wh * (1000 if behind.intake.overrides.energy_in_kwh else 1)
    gained_wh = 0.0 if memory.register_wh is None else register_wh - memory.register_wh
    excess, start = Excess(**memory.excess).read(register_wh, max(gained_wh, 0.0)), memory.register_at
    shown: tuple[Verdict, float] | None = None
    if memory.register_wh is not None and gained_wh == 0:
        return memory, None
    if gained_wh > 0:
        # Any connector may have had a car in the meantime.
        allowed = behind.allowed(behind.intake.charger.connectors, start, time)
        most_amps, kw_per_amp = behind.most_amps(start, time), behind.kw_per_amp
        excess, amps = obedience.add_gain(
            behind.intake, excess, gained_wh, (start, time), allowed, kw_per_amp, most_amps
        )
        if amps is not None:
            shown = ("impossible" if amps > most_amps else "over"), amps
        elif excess.wh <= 0:
            shown = "within", gained_wh * 3.6 / kw_per_amp / max(time - start, 1.0)
    return replace(memory, register_wh=register_wh, register_at=time, excess=asdict(excess)), shown


def _blame(behind: _Behind, amps: float, time: float) -> None:
    """It cannot say which of the unmetered connectors it was, so each is taken to be the one."""
    if any(each.overdrawn_at for each in behind.metered):
        return
    own_amps = amps - max(behind.allowed(behind.metered, time, time).values)
    for connector in behind.unmetered:
        rating_amps = electrics(behind.intake.charger.site, connector).rating_amps
        obedience.overdrawn(behind.intake, connector, min(own_amps, rating_amps))
