"""Baselines that need no solver and take no notice of prices."""

from collections.abc import Callable

import numpy as np

from optimizer.headroom import Headroom
from optimizer.plan import Plan
from optimizer.problem import Floats, Problem

_DONE_KWH = 1e-9


def asap(problem: Problem) -> Plan:
    """Every car flat out; first come, first served."""
    arrivals = np.array([car.arrival_slot for car in problem.cars], dtype=float)
    return _serve_in_order(problem, rank=lambda slot, left_kwh: arrivals)


def least_laxity(problem: Problem) -> Plan:
    """Every car flat out; the one with the least time to spare first."""
    return _serve_in_order(problem, rank=lambda slot, left_kwh: _laxity_hours(problem, slot, left_kwh))


def even(problem: Problem) -> Plan:
    """Every car at the constant rate that fills it as it leaves. One that is held back speeds up afterwards."""
    return _serve_in_order(
        problem,
        rank=lambda slot, left_kwh: _laxity_hours(problem, slot, left_kwh),
        within_hours=problem.hours_left,
    )


def tapered_kw(problem: Problem, car: int, left_kwh: float, hours: float) -> float:
    """The most that a car with so much left to take can average over these hours."""
    if car not in problem.tapers:
        return problem.cars[car].max_kw
    gain_kwh = problem.needs_kwh[car] - left_kwh
    return float((problem.tapers[car].after(gain_kwh, hours) - gain_kwh) / hours)


def _laxity_hours(problem: Problem, slot: int, left_kwh: Floats) -> Floats:
    busy_hours = left_kwh / problem.max_kw
    for car, taper in problem.tapers.items():
        busy_hours[car] = taper.hours(problem.needs_kwh[car]) - taper.hours(problem.needs_kwh[car] - left_kwh[car])
    return problem.hours_left[:, slot] - busy_hours


def _serve_in_order(
    problem: Problem, rank: Callable[[int, Floats], Floats], within_hours: Floats | None = None
) -> Plan:
    """Slot by slot, by priority and then rank, give each car the rate that would fill it `within_hours`."""
    room = Headroom(problem)
    left_kwh = problem.needs_kwh.copy()
    for slot, hours in enumerate(problem.slot_hours):
        now = slice(slot, slot + 1)
        order = np.lexsort((rank(slot, left_kwh), -problem.priorities))
        for car in order[(problem.present[:, slot] & (left_kwh > _DONE_KWH))[order]]:
            wanted_kw = left_kwh[car] / (hours if within_hours is None else within_hours[car, slot])
            power_kw = np.minimum(
                room.most_kw(car, now), min(wanted_kw, tapered_kw(problem, car, left_kwh[car], hours))
            )
            room.give(car, power_kw, now)
            left_kwh[car] -= power_kw[0] * hours
    return Plan(problem, room.power_kw)
