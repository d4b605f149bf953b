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
    model = ChargingModel(replace(problem, cars=hurried, demand_charges=(), export_capacity_kw=0.0))
    model.minimise_bill()
    first_kw = model.finish_early(problem.capacity_kw + problem.reserved_kw.sum(), urgent * 1.0) * urgent[:, None]

    served = tuple(replace(car, energy_kwh=0.0, doubtful_kwh=0.0) if car.urgent else car for car in problem.cars)
    rest = problem.around(first_kw, served)
    if not rest.plannable.any():
        return Plan(problem, first_kw)
    plan = strategy(rest)
    front = plan.front and replace(plan.front, power_kw=plan.front.power_kw + first_kw)
    return replace(plan, problem=problem, power_kw=plan.power_kw + first_kw, front=front)
