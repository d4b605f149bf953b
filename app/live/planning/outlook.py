"""What a plan means for the site and for each car."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, computed_field

from app.core.clock import moment
from app.core.steps import ZERO, Steps
from app.live.planning.cars import DONE_KWH, Candidate, Standing
from app.live.planning.problem import SiteProblem
from app.live.planning.targets import finish, gain_kwh
from app.records.sessions.needs import Need
from app.records.sessions.shortfall import is_noticed
from app.records.tariffs.costs import Costs
from optimizer import Front, Plan
from optimizer.preferences import Objective


class _View(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class PeriodView(_View):
    start: datetime
    limit_amps: float
    power_kw: float
    """Both are negative for a discharge."""


class CarView(_View):
    session: int
    charger: str
    connector: int
    standing: Standing
    """`late`, `extra` and `resting` cars are on spare capacity. An `unreachable` one keeps what it holds."""
    need: Need
    delivered_kwh: float
    planned_kwh: float
    """This and `delivered_kwh` are net of discharge and its losses."""
    discharge_kwh: float
    shortfall_kwh: float
    expected_finish: datetime | None
    periods: list[PeriodView]
    chance_of_leaving_short: float | None = None
    """If it is made to wait now. Only a car whose need is unknown has one, and the highest is served first."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def is_short(self) -> bool:
        """By enough for its driver to notice."""
        return is_noticed(self.shortfall_kwh, self.need.energy_kwh)


class SlotView(_View):
    start: datetime
    end: datetime
    price_per_kwh: float
    price_source: Literal["uploaded", "forecast", "tariff"]
    power_kw: float
    """Planned for needs. Spare capacity on offer is not counted."""
    other_load_kw: float
    available_kw: float
    generation_kw: float
    export_price_per_kwh: float


class FrontView(_View):
    objectives: list[Objective]
    points: list[dict[Objective, float]]
    """All are minimised, and no point is better than another in all of them."""
    chosen: int


class Outlook(_View):
    currency: str | None
    energy_cost: float
    demand_cost: float
    peak_kw: float
    peak_so_far_kw: float
    predicted_peak_kw: float
    shortfall_kwh: float
    cars: list[CarView]
    slots: list[SlotView]
    front: FrontView | None


def outlook(
    setting: SiteProblem,
    candidates: Sequence[Candidate],
    targets: Mapping[int, Steps],
    costs: Costs,
    front: Front | None,
) -> Outlook:
    edges, problem = setting.edges, setting.problem
    cars, on_chances = [], setting.on_chances
    for car in candidates:
        # No need is promised to a car that is planned on chances, so it has no shortfall either.
        if car.session.id in on_chances:
            belief = replace(car.belief, departure=int(edges[-1]), doubtful_kwh=car.belief.energy_kwh)
            car = replace(car, standing="planned", belief=belief)
        cars.append(_car(car, targets.get(car.session.id, ZERO), edges[0], edges[-1], on_chances.get(car.session.id)))
    power_kw = np.zeros(problem.shape)
    for row, car in zip(power_kw, setting.cars, strict=True):
        if car.standing == "planned" or car.session.id in on_chances:
            row[:] = targets[car.session.id].mean_per_slot(edges) * car.kw_per_amp
    sent = Plan(problem, power_kw)
    otherwise: Literal["forecast", "tariff"] = "forecast" if costs.is_forecast else "tariff"
    return Outlook(
        currency=costs.currency,
        energy_cost=round(sent.energy_cost, 4),
        demand_cost=round(sent.demand_cost, 4),
        peak_kw=round(sent.peak_kw, 3),
        peak_so_far_kw=round(costs.peaks[0].so_far_kw, 3),
        predicted_peak_kw=round(_predicted_kw(setting, costs), 3),
        shortfall_kwh=round(sum(car.shortfall_kwh for car in cars), 3),
        cars=cars,
        front=front
        and FrontView.model_validate(
            {"objectives": front.objectives, "points": front.points(), "chosen": front.chosen}
        ),
        slots=[
            SlotView(
                start=moment(int(start)),
                end=moment(end),
                price_per_kwh=price,
                price_source="uploaded" if costs.uploaded.at(start) != np.inf else otherwise,
                power_kw=round(load_kw, 3),
                other_load_kw=round(other_kw, 3),
                available_kw=round(available_kw, 3),
                generation_kw=round(made_kw, 3),
                export_price_per_kwh=sale,
            )
            for start, end, price, load_kw, other_kw, available_kw, made_kw, sale in zip(
                edges[:-1],
                edges[1:],
                problem.prices,
                sent.load_kw,
                problem.base_load_kw,
                problem.capacity_kw,
                problem.base_load_kw - problem.net_base_kw,
                problem.sale_prices,
                strict=True,
            )
        ],
    )


def _predicted_kw(setting: SiteProblem, costs: Costs) -> float:
    """The peak that the plan takes to be paid for anyway: as named, as chosen, or else as earlier periods had it."""
    problem, whole_site = setting.problem, costs.peaks[0]
    if problem.peak_target_kw is not None:
        return problem.peak_target_kw
    if setting.on_chances and whole_site.price_per_kw and problem.demand_charges:
        return problem.demand_charges[0].predicted_peak_kw
    return whole_site.predicted_kw


def _car(car: Candidate, target: Steps, now: float, horizon: float, chance: float | None) -> CarView:
    amps = (car.granted.less(car.given) if car.standing == "unreachable" else target).since(now)
    expects = car.standing in ("planned", "late", "unreachable")
    until = horizon if car.standing == "late" else min(horizon, car.departure)
    planned_kwh = min(car.left_kwh, gain_kwh(car, amps, now, until)) if expects else 0.0
    discharge_kwh = amps.parts()[1].hours(now, until) * car.kw_per_amp
    left_kwh = car.belief.energy_kwh - car.delivered_kwh if discharge_kwh else car.left_kwh
    shortfall_kwh = max(0.0, left_kwh - car.belief.doubtful_kwh - planned_kwh) if expects else 0.0
    met = expects and (left_kwh > 0 or discharge_kwh > 0) and shortfall_kwh <= DONE_KWH
    done_at = finish(car, amps, now, planned_kwh - 1e-9) if met and (planned_kwh or discharge_kwh) else None
    return CarView(
        session=car.session.id,
        charger=car.account.charger_id,
        connector=car.account.connector_id,
        standing=car.standing,
        need=car.policy.need,
        delivered_kwh=round(car.delivered_kwh, 3),
        planned_kwh=round(planned_kwh, 3),
        discharge_kwh=round(discharge_kwh, 3),
        shortfall_kwh=0.0 if met else round(shortfall_kwh, 3),
        expected_finish=moment(int(done_at)) if done_at else None,
        chance_of_leaving_short=None if chance is None else round(chance, 3),
        periods=[
            PeriodView(start=moment(start), limit_amps=limit, power_kw=round(limit * car.kw_per_amp, 3))
            for start, limit in zip((int(now), *amps.times), amps.values, strict=True)
        ],
    )
