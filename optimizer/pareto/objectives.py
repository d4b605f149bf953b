"""The objectives' true values. Schedules are cars by slots, and may come many at once."""

from collections.abc import Callable, Sequence

import numpy as np

from optimizer.preferences import Objective
from optimizer.problem import Floats, Problem


def chosen(problem: Problem) -> tuple[Objective, ...]:
    if problem.pareto.objectives:
        return tuple(problem.pareto.objectives)
    usual: tuple[Objective, ...] = ("charging_cost", "load_fluctuation")
    return (*usual, "renewable_mismatch") if np.any(problem.generation_kw) else usual


def evaluate(problem: Problem, names: Sequence[Objective], power_kw: Floats) -> Floats:
    load_kw, out_kw = power_kw.sum(axis=-2), np.maximum(-power_kw, 0)
    return np.stack([_OBJECTIVES[name](problem, load_kw, out_kw) for name in names], axis=-1)


def surcharge(problem: Problem, net_kw: Floats) -> Floats:
    """Song's equation 14: what the site's load adds to the price."""
    return problem.pareto.price_per_kw * net_kw + problem.pareto.price_per_kw_squared * net_kw**2


def _wear(problem: Problem, out_kw: Floats) -> Floats:
    return np.asarray(out_kw @ problem.slot_hours @ problem.wear_per_kwh)


def _mean(problem: Problem, values: Floats) -> Floats:
    return np.asarray(values @ problem.slot_hours / problem.edges_hours[-1])


def _charging_cost(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """The site's bill, or with a discharge price, Zhang's equation 13."""
    if (sale := problem.pareto.discharge_price_per_kwh) is None:
        energy = problem.energy_costs(load_kw)
    else:
        energy = (problem.prices * load_kw + (problem.prices - sale) * out_kw.sum(axis=-2)) @ problem.slot_hours
    return energy + problem.demand_costs(load_kw, predicted=True) + _wear(problem, out_kw)


def _load_fluctuation(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """Zhang's equation 12."""
    total_kw = problem.base_load_kw + load_kw
    return np.sqrt(_mean(problem, (total_kw - _mean(problem, total_kw)[..., None]) ** 2))


def _renewable_mismatch(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """Zhang's equation 17."""
    return _mean(problem, np.abs(load_kw + problem.committed_kw - problem.generation_kw))


def _paid(problem: Problem, load_kw: Floats) -> Floats:
    prices = problem.prices + surcharge(problem, problem.net_base_kw + load_kw)
    return np.asarray((load_kw * prices) @ problem.slot_hours)


def _driver_cost(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """Song's equation 1."""
    return _paid(problem, load_kw) + _wear(problem, out_kw)


def _station_cost(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """Song's equation 6."""
    bought = (np.maximum(problem.net_base_kw + load_kw, 0) * problem.prices) @ problem.slot_hours
    return np.asarray(bought - _paid(problem, load_kw))


def _network_impact(problem: Problem, load_kw: Floats, out_kw: Floats) -> Floats:
    """Song's equation 15."""
    return np.asarray((problem.net_base_kw + load_kw) ** 2 @ problem.slot_hours)


_OBJECTIVES: dict[Objective, Callable[[Problem, Floats, Floats], Floats]] = {
    "charging_cost": _charging_cost,
    "load_fluctuation": _load_fluctuation,
    "renewable_mismatch": _renewable_mismatch,
    "driver_cost": _driver_cost,
    "station_cost": _station_cost,
    "network_impact": _network_impact,
}
