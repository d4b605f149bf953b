"""Keeps room in a problem for cars that are known to be coming, out of what the cars that are here can spare."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.problem import Floats, Problem
from optimizer.rules import least_laxity

# The cars that are here are left this much more than they need, since whole amps cannot use every corner.
_SLACK = 1.05


@dataclass(frozen=True)
class Coming:
    """Times are hours from the start of the first slot."""

    arrival_hours: float | None
    """If nobody knows, it may come as late as it could and still be ready."""
    departure_hours: float
    energy_kwh: float
    max_kw: float
    per_kw: Sequence[float]
    """For each of the problem's limits, how much of it one kW takes."""


def with_room_for(problem: Problem, coming: Sequence[Coming]) -> Problem:
    """The problem with less capacity where the coming cars will want it, or the very same one if they want none.

    The cars that are here can still have all that least-laxity would give them. A car whose arrival is known is
    spread over its stay, and counts as load, so that the peak is planned with it in mind.
    """
    if not coming or not problem.cars:
        return problem
    slots = len(problem.slot_hours)
    capacity = np.array([problem.capacity_kw, *(limit.capacity for limit in problem.limits)], dtype=float)
    # The slots end as the last car here leaves. Those that are coming can use the hours after that too.
    more = max(0, int(np.ceil((max(each.departure_hours for each in coming) - problem.edges_hours[-1]) * 4)))
    hours = np.append(problem.slot_hours, np.full(more, 0.25))
    edges = np.append(0, np.cumsum(hours))
    free = np.hstack([capacity - _taken_at_once(problem), np.repeat(capacity[:, -1:], more, axis=1)]).clip(0)
    kept, load_kw = np.zeros_like(free), np.zeros_like(hours)

    # Those with the fewest hours to choose from go first.
    for car in sorted(coming, key=lambda each: each.departure_hours - (each.arrival_hours or 0)):
        weights = np.array([1.0, *car.per_kw])
        is_there = (edges[:-1] >= max(car.arrival_hours or 0, edges[1]) - 1e-9) & (
            edges[1:] <= car.departure_hours + 1e-9
        )
        most_kw = (free[weights > 0] / weights[weights > 0, None]).min(axis=0).clip(0, car.max_kw) * is_there
        if car.arrival_hours is None:
            power_kw = _as_late_as_possible(most_kw, hours, car.energy_kwh)
        else:
            power_kw = _as_even_as_possible(most_kw, hours, car.energy_kwh)
            load_kw += power_kw
        free -= weights[:, None] * power_kw
        kept += weights[:, None] * power_kw

    if not kept[:, :slots].any():
        return problem
    left = (capacity - kept[:, :slots]).clip(0)
    limits = tuple(replace(limit, capacity=row) for limit, row in zip(problem.limits, left[1:], strict=True))
    return replace(problem, capacity_kw=left[0], limits=limits, base_load_kw=problem.base_load_kw + load_kw[:slots])


def _taken_at_once(problem: Problem) -> Floats:
    """Of the capacity and then of each limit, by slot, if the cars that are here charged as soon as they could."""
    cars = tuple(replace(car, energy_kwh=car.energy_kwh * _SLACK, battery=None) for car in problem.cars)
    shared_kw = (least_laxity(replace(problem, cars=cars)).power_kw - problem.reserved_kw[:, None]).clip(0)
    weights = [[1.0] * len(cars), *([limit.per_kw.get(car.id, 0.0) for car in cars] for limit in problem.limits)]
    return np.asarray(np.array(weights) @ shared_kw)


def _as_late_as_possible(most_kw: Floats, hours: Floats, energy_kwh: float) -> Floats:
    from_the_end_kwh = np.minimum(np.cumsum((most_kw * hours)[::-1]), energy_kwh)
    return np.diff(from_the_end_kwh, prepend=0)[::-1] / hours


def _as_even_as_possible(most_kw: Floats, hours: Floats, energy_kwh: float) -> Floats:
    levels_kw = np.unique(np.append(0, most_kw))
    reached_kwh = np.minimum(levels_kw[:, None], most_kw) @ hours
    return np.asarray(np.minimum(most_kw, np.interp(energy_kwh, reached_kwh, levels_kw)))
