"""Puts chances in the place of guessed needs, and gives a problem the peak that such cars may use."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.visit import Visit
from app.live.planning import peak_choice
from app.live.planning.cars import Belief
from app.live.planning.slots import HOUR_SECONDS, next_quarter
from app.live.planning.snapshot import PresentCar, Snapshot
from app.records.needs.defaults import DEFAULT_QUANTILE
from app.records.sessions.habits import Habits, Stays
from app.records.tariffs.billing import Peak
from optimizer import Outcomes, Problem
from optimizer.problem import Mask

_PLANS_ON_CHANCES = {"otcsa", "lookahead"}
_IGNORES_THE_BILL = {"asap", "even", "least-laxity"}

_PLANNED_SECONDS = 24 * HOUR_SECONDS
# A schedule is long enough for this part of the outcomes, and for an hour at least. It grows as the car goes on.
_PLANNED_PART, _LEAST_PLANNED_HOURS = 0.9, 1.0
# Waiting for lower prices may lose this part of what the site may leave unmet.
_FOR_LOWER_PRICES = 0.5
# No car is ever known to be like the others, so each may also want an hour's charge and leave in one of these times.
_UNLIKE_HOURS, _UNLIKE_WEIGHT = np.array([1.0, 4.0]), 0.02
_STEEPNESS, _LEAST_UNMET = 1.7, 1e-4


@dataclass(frozen=True)
class Stance:
    """How a site treats the cars that have not said what they need."""

    habits: Habits | None
    """None if it learns nothing, and plans on chances only to keep to its peak target."""
    may_leave_unmet: float
    has_peak_target: bool
    counted_from: float = 0.0
    """Sessions before this were not ours to charge, so what they got does not count towards the energy target."""


def plans_on_chances(strategy: str, peak_target_kw: float | None, scheduling_window: bool) -> bool:
    """A scheduling window is worked out from one need, so a site that has one plans on that."""
    return (strategy in _PLANS_ON_CHANCES and not scheduling_window) or keeps_a_peak_target(strategy, peak_target_kw)


def keeps_a_peak_target(strategy: str, peak_target_kw: float | None) -> bool:
    return peak_target_kw is not None and strategy not in _IGNORES_THE_BILL


def may_leave_unmet(energy_target_percent: float | None, need_quantile: float | None) -> float:
    """As a part of all energy. With no target it follows the quantile: 2.3% at 0.5, 0.7% at 0.75 and 0.15% at 0.9."""
    if energy_target_percent is not None:
        return max(_LEAST_UNMET, 1 - energy_target_percent / 100)
    beyond = (1 - (need_quantile or DEFAULT_QUANTILE)) / (1 - DEFAULT_QUANTILE)
    return max(_LEAST_UNMET, peak_choice.USUAL_UNMET * float(beyond**_STEEPNESS))


def on_chances(car: PresentCar, told: Visit | None, stance: Stance, now: float) -> PresentCar:
    """The car as it is planned. `told` has its driver and their estimates, or is None if its need is not ours to guess.

    Under a peak target, so is any other car that is no longer on a stated need, or it could pass the target.
    """
    if car.standing not in ("planned", "late", "extra") or car.charge_now or car.battery:
        return car
    stays = stance.habits.stays_like(told) if stance.habits and told else None
    if stays is None:
        if not (stance.has_peak_target and car.need_is_guess) or (car.need_is_stated and car.standing != "extra"):
            return car
        hours = (car.departure - car.arrival) / HOUR_SECONDS
        stays = Stays(np.array([hours]), np.array([car.belief.energy_kwh]), np.ones(1))
    outcomes = _outcomes(car, stays, stance, now)
    by_need = np.argsort(outcomes.need_kwh)
    likely_kwh = outcomes.need_kwh[by_need[np.searchsorted(np.cumsum(outcomes.chance[by_need]), _PLANNED_PART)]]
    wanted_kwh = max(float(likely_kwh), car.max_kw * _LEAST_PLANNED_HOURS)
    belief = Belief(car.delivered_kwh + wanted_kwh, next_quarter(now) + _PLANNED_SECONDS, wanted_kwh)
    return replace(car, standing="planned", belief=belief, wanted_kwh=wanted_kwh, outcomes=outcomes)


def _outcomes(car: PresentCar, stays: Stays, stance: Stance, now: float) -> Outcomes:
    """Those of the stays that fit a car which is still here and still drawing, from now on."""
    parked_hours = max(0.0, now - car.arrival) / HOUR_SECONDS
    fits = (stays.hours > parked_hours) & (stays.energy_kwh > car.delivered_kwh)
    weight = np.append(stays.weight[fits], np.full(len(_UNLIKE_HOURS), _UNLIKE_WEIGHT))
    return Outcomes(
        stay_hours=np.append(stays.hours[fits] - parked_hours, _UNLIKE_HOURS),
        need_kwh=np.append(stays.energy_kwh[fits] - car.delivered_kwh, np.full(len(_UNLIKE_HOURS), car.max_kw)),
        chance=weight / weight.sum(),
        parked_hours=parked_hours,
        is_charging=car.schedule is not None and car.schedule.at(now + 1) > 0,
        may_lose=_FOR_LOWER_PRICES * stance.may_leave_unmet,
    )


def with_chosen_peaks(problem: Problem, site: Snapshot, peaks: Sequence[Peak], stance: Stance) -> Problem:
    """`peaks` are those of the problem's demand charges. Charges in one period share what may go unmet, by price."""
    cars, charges = [car for car in problem.cars if car.outcomes is not None], []
    other_load_kw = site.other_load_kw.less(site.costs.generation_kw)
    capacity_kw = float(np.max(problem.capacity_kw + problem.base_load_kw) + problem.reserved_kw.sum())
    for charge, peak in zip(problem.demand_charges, peaks, strict=True):
        share = peak.price_per_kw / sum(each.price_per_kw for each in peaks if each.start == peak.start)
        unmet = stance.may_leave_unmet * float(share)
        terms = peak_choice.Terms(peak, unmet, site.costs.prices, other_load_kw, round(capacity_kw, 3))
        peak_kw, period_kwh = 0.0, 0.0
        if stance.habits:
            peak_kw, period_kwh = peak_choice.for_the_period(stance.habits, terms, stance.counted_from)
        peak_kw = max(peak_kw, charge.peak_so_far_kw, _least_useful_kw(problem, site, charge.slots))
        peak_kw = peak_choice.for_the_cars_here(cars, terms, site.now, peak_kw, period_kwh)
        charges.append(replace(charge, predicted_peak_kw=peak_kw))
    return replace(problem, demand_charges=tuple(charges))


def _least_useful_kw(problem: Problem, site: Snapshot, slots: Mask) -> float:
    """Under this, some car could never be given even its minimum current."""
    minimum_kw = max(car.min_amps * car.kw_per_amp for car in site.cars if car.outcomes is not None)
    return minimum_kw + max(0.0, float(problem.net_base_kw.min(where=slots, initial=np.inf)))
