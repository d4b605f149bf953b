"""A front of schedules that trade several objectives off, and one chosen from it."""

from dataclasses import replace

import numpy as np

from optimizer.model import ChargingModel
from optimizer.paths import Paths
from optimizer.plan import Front, Plan
from optimizer.problem import Floats, Mask, Problem

_GENERATIONS_FOR_ONE = 2
_KEPT_WITHIN_KWH, _KEPT_WITHIN_PART = 0.3, 0.05


def pareto(problem: Problem) -> Plan:
    # Its libraries take a second to import.
    from optimizer.pareto.front import find_front

    seconds = problem.pareto.seconds or problem.search_seconds
    if problem.pareto.mode == "each" and (plan := _each_alone(problem, seconds)):
        return plan
    front = find_front(problem, seconds)
    return Plan(problem, front.power_kw[front.chosen], front=front)


def _each_alone(problem: Problem, seconds: float) -> Plan | None:
    """In order of arrival, as Zhang et al. do. The front is the last car's. None if that would cost a car energy."""
    from optimizer.pareto.front import find_front

    power_kw, kept = _kept(problem)
    arriving = [int(car) for car in np.flatnonzero(problem.plannable.any(axis=1) & ~kept)]
    front: Front | None = None
    for index in sorted(arriving, key=lambda each: (problem.cars[each].arrival_slot, -problem.cars[each].priority)):
        car = problem.cars[index]
        alone = problem.around(power_kw, (car,)).during(car.arrival_slot, car.departure_slot)
        if alone.plannable.any():
            found = find_front(alone, seconds / len(arriving), _GENERATIONS_FOR_ONE)
            schedules = np.tile(power_kw, (len(found.values), 1, 1))
            schedules[:, index, car.arrival_slot : car.departure_slot] = found.power_kw[:, 0]
            front, power_kw = replace(found, power_kw=schedules), schedules[found.chosen]
    plan = Plan(problem, power_kw, front=front)
    if (
        np.any(plan.energy_kwh < np.minimum(problem.firm_kwh, problem.reach_kwh) - problem.surplus_kwh - 1e-4)
        and len(problem.cars) > 1
    ):
        together = ChargingModel(problem)
        together.minimise_bill()
        if np.any(plan.energy_kwh < np.minimum(together.energy_kwh, problem.firm_kwh) - problem.surplus_kwh - 1e-3):
            return None
    return plan


def _kept(problem: Problem) -> tuple[Floats, Mask]:
    """The schedules that cars have already, where they still fit and very nearly meet their needs."""
    held_kw = np.array(
        [np.zeros(problem.shape[1]) if car.planned_kw is None else car.planned_kw for car in problem.cars]
    )
    kept = np.array([car.planned_kw is not None for car in problem.cars])
    if not kept.any():
        return held_kw, kept
    most_kwh = np.minimum(problem.needs_kwh, problem.reach_kwh)
    paths = Paths(problem, np.clip(Plan(problem, held_kw).energy_kwh, most_kwh - problem.surplus_kwh, most_kwh))
    flow = paths.follow(paths.flow(held_kw))
    moved_kwh = np.abs(flow - paths.flow(held_kw)) @ problem.slot_hours
    kept &= moved_kwh <= _KEPT_WITHIN_KWH + _KEPT_WITHIN_PART * problem.needs_kwh
    kept &= paths.fits(flow * kept[:, None])
    return paths.power_kw(flow) * kept[:, None], kept
