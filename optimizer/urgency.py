"""Cars that are to charge now, whatever it costs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import Problem


def urgent_first(problem: Problem, strategy: Callable[[Problem], Plan]) -> Plan:
    """They finish as soon as they can without leaving another car short. The strategy plans the rest around them."""
    urgent = np.array([car.urgent and car.energy_kwh > 0 for car in problem.cars], dtype=bool)
    if not urgent.any():
        return strategy(problem)
    hurried = tuple(replace(car, doubtful_kwh=0.0) if car.urgent else car for car in problem.cars)
    model = ChargingModel(replace(problem, cars=hurried, demand_charges=()))
    model.minimise_bill()
    first_kw = model.finish_early(problem.capacity_kw + problem.reserved_kw.sum(), urgent * 1.0) * urgent[:, None]

    shared_kw = np.maximum(first_kw - problem.reserved_kw[:, None], 0)
    rest = replace(
        problem,
        cars=tuple(replace(car, energy_kwh=0.0, doubtful_kwh=0.0) if car.urgent else car for car in problem.cars),
        capacity_kw=problem.capacity_kw - shared_kw.sum(axis=0),
        setpoint_kw=None if problem.setpoint_kw is None else np.maximum(problem.setpoint_kw - first_kw.sum(axis=0), 0),
        base_load_kw=problem.base_load_kw + first_kw.sum(axis=0),
        limits=tuple(
            replace(
                limit, capacity=limit.capacity - [limit.per_kw.get(car.id, 0.0) for car in problem.cars] @ shared_kw
            )
            for limit in problem.limits
        ),
    )
    if not np.any(rest.present[rest.needs_kwh > 0]):
        return Plan(problem, first_kw)
    plan = strategy(rest)
    return replace(plan, problem=problem, power_kw=plan.power_kw + first_kw)
