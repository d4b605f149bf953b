"""Cost traded against sharing each slot's energy in proportion to the cars' urgency.

The shares depend on the schedule, so the objective is not convex. It is lowered from several starting schedules by
linear steps within a trust region, and a step is taken only if the true objective falls.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from optimizer.lp import SolverError, Term
from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import Floats, Problem
from optimizer.rules import even

_FIRST_RADIUS = 0.25
_LAST_RADIUS = 1e-3
_MOST_STEPS = 30
_WORTHWHILE_GAIN = 1e-4


def cost_fairness(problem: Problem) -> Plan:
    if problem.discharge_kw.any():
        # A share by urgency means nothing for a car that is giving energy back.
        return Plan(problem, cost_fairness(replace(problem, export_capacity_kw=0.0)).power_kw)
    model = ChargingModel(problem)
    search_until = min(time.monotonic() + problem.search_seconds, model.deadline)
    cheapest = model.finish_early(within_kw=model.minimise_bill())
    if problem.beta == 0:
        return Plan(problem, cheapest)

    constant = even(problem)
    if np.allclose(constant.energy_kwh, model.energy_kwh, atol=1e-6):
        steady = constant.power_kw
    else:
        steady = _nearest_to_constant(problem, cheapest, model.energy_kwh, model.deadline)
    # The mean of two schedules may outrun a taper that each of them keeps to.
    starts = [cheapest, steady] if problem.tapers else [cheapest, steady, (cheapest + steady) / 2]
    starts.sort(key=lambda power_kw: objective(problem, power_kw))
    found = [_descend(problem, start, model.energy_kwh, search_until) for start in starts]
    return Plan(problem, min(found, key=lambda power_kw: objective(problem, power_kw)))


def objective(problem: Problem, power_kw: Floats) -> float:
    """(1 - beta) times the bill, plus beta times the kWh by which cars are off their urgency's share."""
    energy_kwh = power_kw * problem.slot_hours
    unfairness_kwh = np.abs(energy_kwh - _Urgency.of(problem, power_kw).share * energy_kwh.sum(axis=0)).sum()
    return (1 - problem.beta) * problem.bill(power_kw.sum(axis=0)) + problem.beta * float(unfairness_kwh)


@dataclass(frozen=True)
class _Urgency:
    """The part of its remaining time that a car must charge flat out. Arrays are cars by slots."""

    per_kwh: Floats
    total: Floats
    share: Floats

    @classmethod
    def of(cls, problem: Problem, power_kw: Floats) -> "_Urgency":
        energy_kwh = power_kw * problem.slot_hours
        left_kwh = problem.needs_kwh[:, None] - (energy_kwh.cumsum(axis=1) - energy_kwh)
        reach_kwh = problem.hours_left * problem.max_kw[:, None]
        per_kwh = np.divide(1.0, reach_kwh, out=np.zeros(problem.shape), where=problem.present)
        urgency = per_kwh * np.where(left_kwh > 1e-7, left_kwh, 0.0)
        total = urgency.sum(axis=0)
        return cls(per_kwh, total, np.divide(urgency, total, out=np.zeros(problem.shape), where=total > 0))


def _descend(problem: Problem, power_kw: Floats, energy_kwh: Floats, deadline: float) -> Floats:
    value, radius = objective(problem, power_kw), _FIRST_RADIUS
    for _ in range(_MOST_STEPS):
        if radius < _LAST_RADIUS or time.monotonic() > deadline:
            break
        try:
            target_kw = _linear_step(problem, power_kw, energy_kwh, radius, deadline)
        except SolverError:
            break
        # The limits are convex, so every point between two schedules that fit them fits too.
        trials = [power_kw + part * (target_kw - power_kw) for part in (1.0, 0.5, 0.25, 0.1)]
        values = [objective(problem, trial) for trial in trials]
        best = int(np.argmin(values))
        gain = value - values[best]
        if gain > 0:
            power_kw, value = trials[best], values[best]
        if gain <= _WORTHWHILE_GAIN * abs(value):
            radius /= 4
        else:
            radius = min(1.0, radius * 1.5) if best == 0 else radius / 2
    return power_kw


def _linear_step(problem: Problem, power_kw: Floats, energy_kwh: Floats, radius: float, deadline: float) -> Floats:
    """The best schedule near this one, with each car's share of each slot linearised around it."""
    model = ChargingModel(problem, deadline)
    model.fix_energy(energy_kwh)
    model.restrict(power_kw)
    lp, hours = model.lp, problem.slot_hours
    model.keep_near(power_kw, radius * problem.max_kw)
    car, slot, cell_of = model.cells()
    cells, slots = np.arange(len(car)), np.arange(len(hours))
    now = _Urgency.of(problem, power_kw)

    # What a car still needs as each slot starts.
    arriving = np.concatenate(([True], car[1:] != car[:-1]))
    needs_kwh = problem.needs_kwh[car]
    left = lp.add_columns(len(car), np.where(arriving, needs_kwh, -np.inf), np.where(arriving, needs_kwh, np.inf))
    leaving = np.roll(arriving, -1)
    carried: list[Term] = [
        (cells, left, -1.0 * ~leaving),
        (cells, np.roll(left, -1), 1.0 * ~leaving),
        (cell_of, model.power, hours[model.slot] * ~leaving[cell_of]),
    ]
    lp.add_rows(len(car), carried, 0, 0)

    total = lp.add_columns(len(hours), -np.inf)
    lp.add_rows(len(hours), [(slot, left, now.per_kwh[car, slot]), (slots, total, -1)], 0, 0)

    # A fair portion is urgency * load / total. It has degree one, so its tangent has no constant term.
    per_urgency = np.divide(power_kw.sum(axis=0) * hours, now.total, out=np.zeros(len(hours)), where=now.total > 0)
    over, under = lp.add_columns(len(car)), lp.add_columns(len(car))
    off_share: list[Term] = [
        (cell_of, model.power, hours[model.slot]),
        (cells, left, -per_urgency[slot] * now.per_kwh[car, slot]),
        (cells, model.load[slot], -now.share[car, slot] * hours[slot]),
        (cells, total[slot], now.share[car, slot] * per_urgency[slot]),
        (cells, over, -1),
        (cells, under, 1),
    ]
    lp.add_rows(len(car), off_share, 0, 0)
    model.solution = lp.minimise(*model.bill_costs(1 - problem.beta), (over, problem.beta), (under, problem.beta))
    return model.power_kw()


def _nearest_to_constant(problem: Problem, possible_kw: Floats, energy_kwh: Floats, deadline: float) -> Floats:
    """Stands in for the constant-rate schedule where that would break a limit."""
    model = ChargingModel(problem, deadline)
    model.fix_energy(energy_kwh)
    model.storage.restrict(possible_kw)
    car, slot, cell_of = model.cells()
    rate_kw = energy_kwh[car] / (problem.present @ problem.slot_hours)[car]
    over = model.lp.add_columns(len(car))
    model.lp.add_rows(len(car), [(cell_of, model.power, 1), (np.arange(len(car)), over, -1)], upper=rate_kw)
    model.solution = model.lp.minimise((over, problem.slot_hours[slot]))
    return model.power_kw()
