"""Zhang et al.'s scheduling window: a car is not kept waiting for long past the time that it needs flat out."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

from optimizer.battery import Battery, Taper
from optimizer.plan import Plan
from optimizer.problem import Car, Problem

FAST_ABOVE_KW = 25.0

_FAST_SLACK_HOURS, _SLOW_SLACK_HOURS = 2.0, 4.0


def window_hours(energy_kwh: float, max_kw: float, battery: Battery | None = None) -> float:
    """Equations 38 to 40, from the car's arrival."""
    slack_hours = _FAST_SLACK_HOURS if max_kw > FAST_ABOVE_KW else _SLOW_SLACK_HOURS
    return Taper(battery, max_kw).hours(energy_kwh) + slack_hours


def within_windows(problem: Problem, strategy: Callable[[Problem], Plan]) -> Plan:
    """Getting every car charged comes first, so the windows are dropped if they would cost any car energy."""
    if all(car.window_slot is None or car.window_slot >= car.departure_slot for car in problem.cars):
        return strategy(problem)
    cars = [replace(car, departure_slot=_closes(problem, car)) for car in problem.cars]
    plan = replace(strategy(replace(problem, cars=tuple(cars))), problem=problem)
    if plan.shortfall_kwh.any() and (wider := strategy(problem)).energy_kwh.sum() > plan.energy_kwh.sum() + 1e-3:
        return wider
    return plan


def _closes(problem: Problem, car: Car) -> int:
    """Never before it could be done flat out."""
    if car.window_slot is None:
        return car.departure_slot
    done_hours = problem.edges_hours[car.arrival_slot] + Taper(car.battery, car.max_kw).hours(car.energy_kwh)
    return min(car.departure_slot, max(car.window_slot, bisect_left(problem.edges_hours.tolist(), done_hours - 1e-9)))
