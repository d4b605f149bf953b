"""Runs a replay's strategies, and works out what each came to."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial

import numpy as np
from pydantic import BaseModel, Field

from app.core.steps import Floats
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.studies.replay.inputs import OFFLINE, ReplayInputs
from app.studies.replay.meter import Meter
from app.studies.replay.offline import earlier_load, run_offline
from app.studies.replay.online import run_online
from optimizer import Problem
from optimizer.strategies.fallbacks import Tally, counting

_CENT = Decimal("0.01")


class Summary(BaseModel):
    cost: float
    energy_cost: float
    demand_cost: float
    peak_kw: float = Field(description="The highest mean over a quarter of an hour.")
    delivered_kwh: float
    unmet_kwh: float
    discharged_kwh: float
    wear_cost: float = Field(description="The drivers', and no part of `cost`.")
    mean_completion_hours: float = Field(description="From arrival until full, or until it left if it never was.")
    sessions: int
    sessions_short: int = Field(description="Those that left with under 99% of their energy.")
    fairness: float = Field(description="Jain's index of the part of its energy that each car got: 1 is equal.")


@dataclass(frozen=True)
class Outcome:
    summary: Summary
    load: Metered
    completion_hours: Floats
    served: Floats
    """The part of its energy that each car got."""
    tally: Tally = field(default_factory=Tally)
    """How many plans were made, and how many of them by the fallback."""


def compare(
    setting: ReplayInputs, strategies: Sequence[str], on_progress: Callable[[str, float], None] = lambda *_: None
) -> dict[str, Outcome]:
    """`on_progress` is told the strategy under way, and how much of the whole is done."""
    setting.check()
    earlier, progress = earlier_load(setting), _Progress(len(strategies) * len(setting.visits), on_progress)
    outcomes = {}
    for strategy in strategies:
        progress.advance(strategy, 0)
        with counting() as tally:
            if strategy == OFFLINE:
                meter = run_offline(setting, setting.visits)
                progress.advance(strategy, len(setting.visits))
            else:
                meter = run_online(setting, strategy, earlier, partial(progress.advance, strategy, 1))
        outcomes[strategy] = replace(_outcome(setting, meter), tally=tally)
    return outcomes


def fallback_notes(outcomes: Mapping[str, Outcome]) -> list[str]:
    """One for each strategy whose figures are partly those of the fallback."""
    return [
        f"{name} fell back to least-laxity in {tally.fallbacks} of {tally.plans} plans; at first, {tally.first_reason}"
        for name, outcome in outcomes.items()
        if (tally := outcome.tally).fallbacks
    ]


@dataclass
class _Progress:
    all_sessions: int
    tell: Callable[[str, float], None]
    done: int = 0

    def advance(self, strategy: str, sessions: int) -> None:
        self.done += sessions
        self.tell(strategy, self.done / self.all_sessions)


def _outcome(setting: ReplayInputs, meter: Meter) -> Outcome:
    first, last = (int((time - meter.site.start) // QUARTER_SECONDS) for time in (setting.first, setting.finish))
    cars_kwh, own_kwh = meter.site.kwh[first : last + 1], setting.own_load.kwh[first : last + 1]
    load = Metered(meter.site.start + first * QUARTER_SECONDS, cars_kwh + own_kwh)
    demand_cost = (_demand_cost(setting, load) - _demand_cost(setting, Metered(load.start, own_kwh))).quantize(_CENT)
    energy_cost = Decimal(meter.energy_cost + _export_adjustment(setting, load.start, cars_kwh, own_kwh)).quantize(
        _CENT
    )
    wear_per_kwh = setting.batteries.wear_cost_per_kwh / setting.batteries.efficiency if setting.batteries else 0
    needs_kwh = np.array([visit.energy_kwh for visit in setting.visits])
    hours = (meter.finished_at - [visit.arrival for visit in setting.visits]) / 3600
    served = meter.delivered_kwh / needs_kwh
    summary = Summary(
        cost=float(energy_cost + demand_cost),
        energy_cost=float(energy_cost),
        demand_cost=float(demand_cost),
        peak_kw=round(float(load.kwh.max()) * 3600 / QUARTER_SECONDS, 3),
        delivered_kwh=round(float(meter.delivered_kwh.sum()), 3),
        unmet_kwh=round(sum(map(meter.wants_kwh, range(len(needs_kwh)))), 3),
        discharged_kwh=round(meter.discharged_kwh, 3),
        wear_cost=round(meter.discharged_kwh * wear_per_kwh, 2),
        mean_completion_hours=round(float(hours.mean()), 3),
        sessions=len(needs_kwh),
        sessions_short=int((served < 0.99).sum()),
        fairness=round(float(served.mean() ** 2 / (served**2).mean()), 4) if served.any() else 1.0,
    )
    return Outcome(summary, load, hours, served)


def _demand_cost(setting: ReplayInputs, load: Metered) -> Decimal:
    peaks = setting.billing.peaks(load, setting.first, setting.finish)
    return sum((peak.price_per_kw * Decimal(peak.so_far_kw) for peak in peaks), Decimal(0))


def _export_adjustment(setting: ReplayInputs, start: int, cars_kwh: Floats, own_kwh: Floats) -> float:
    """The meter counts every kWh at the import price. This puts right the quarters in which the site exports."""
    if min(own_kwh.min(), cars_kwh.min()) >= 0:
        return 0.0
    edges = start + QUARTER_SECONDS * np.arange(len(cars_kwh) + 1.0)
    site = Problem(cars=(), **setting.microgrid.on(edges, setting.prices.mean_per_slot(edges), setting.tariff, 0))
    return site.energy_cost(cars_kwh / site.slot_hours) - float(site.prices @ cars_kwh)
