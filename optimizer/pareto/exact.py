"""The schedule that minimises a weighted sum of the objectives. It is exact wherever that sum is convex."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from optimizer.lp import InfeasibleError, SolverError
from optimizer.model import ChargingModel
from optimizer.pareto.objectives import evaluate, surcharge
from optimizer.pareto.quadratic import QuadraticProgram
from optimizer.paths import Paths
from optimizer.preferences import Objective
from optimizer.problem import Floats, Ints, Problem

Costs = list[tuple[Ints, ArrayLike]]

_ALL: tuple[Objective, ...] = get_args(Objective)
_NEWTON_STEPS, _SETTLED_KW = 6, 0.02
_MOST_BINARIES = 400
# An interior-point solver leaves a trace of power wherever it is not forbidden.
_TRACE_KW = 1e-4


class WeightedSum:
    """Load fluctuation enters as its square, which has the same front."""

    def __init__(
        self, problem: Problem, names: Sequence[Objective], paths: Paths, energy_kwh: Floats, deadline: float
    ) -> None:
        self._problem, self._names, self._paths, self._deadline = problem, names, paths, deadline
        self._model = model = ChargingModel(problem, deadline)
        model.fix_energy(energy_kwh)
        lp, slots = model.lp, np.arange(problem.shape[1])
        self._swing = self._over = self._under = slots[:0]
        if "load_fluctuation" in names:
            self._swing, mean = lp.add_columns(len(slots), -np.inf), lp.add_columns(1, -np.inf)
            base_kw = problem.base_load_kw - problem.base_load_kw.mean()
            lp.add_rows(
                len(slots), [(slots, self._swing, 1), (slots, mean, 1), (slots, model.load, -1)], base_kw, base_kw
            )
        if "renewable_mismatch" in names:
            self._over, self._under = lp.add_columns(len(slots)), lp.add_columns(len(slots))
            spare_kw = np.zeros(len(slots)) + problem.generation_kw - problem.committed_kw
            lp.add_rows(
                len(slots),
                [(slots, model.load, 1), (slots, self._over, -1), (slots, self._under, 1)],
                spare_kw,
                spare_kw,
            )

    def values(self, flow: Floats) -> Floats:
        """The objectives as they are weighted."""
        values = evaluate(self._problem, self._names, self._paths.power_kw(flow))
        return values ** [1 + (name == "load_fluctuation") for name in self._names]

    def minimise(self, weights: Floats, start: Floats) -> Floats:
        """From a possible schedule, as flows. Song's prices are cubic, and are followed by Newton steps."""
        is_cubic = any(
            weight and name in ("driver_cost", "station_cost")
            for name, weight in zip(self._names, weights, strict=True)
        )
        best = start
        for _ in range(_NEWTON_STEPS if is_cubic else 1):
            try:
                found = self._paths.repair(self._step(weights, best)[None], best)[0]
            except SolverError:
                break
            if self.values(found) @ weights > self.values(best) @ weights:
                break
            moved_kw, best = np.abs((found - best).sum(axis=0)).max(), found
            if moved_kw < _SETTLED_KW:
                break
        return best

    def cheapest(self, start: Floats) -> Floats:
        """The lowest charging cost, with binaries for what is not convex if there are few enough."""
        weights = np.array([float(name == "charging_cost") for name in self._names])
        model = ChargingModel(self._problem, self._deadline)
        model.fix_energy(self._model.energy_kwh)
        with suppress(SolverError):
            costs = _charging_costs(model, 1e3 / (np.abs(self._problem.prices).max() or 1.0))
            model.solution = model.lp.minimise(*costs)
            if not model.is_possible() and model.binaries <= _MOST_BINARIES:
                model.state_exactly()
                model.solution = model.lp.minimise(*costs)
            if model.is_possible():
                found = self._paths.repair(model.flow()[None], start)[0]
                return min(found, start, key=lambda flow: float(self.values(flow) @ weights))
        return self.minimise(weights, start)

    def _step(self, weights: Floats, near: Floats) -> Floats:
        model, (costs, curvature) = self._model, self._expand(weights, self._paths.power_kw(near).sum(axis=0))
        model.restrict(None)
        flow = self._solve(costs, curvature)
        if not model.is_possible(_TRACE_KW):
            model.restrict(self._paths.follow(flow))
            try:
                flow = self._solve(costs, curvature)
            except InfeasibleError:
                model.restrict(near)
                flow = self._solve(costs, curvature)
        return flow

    def _solve(self, costs: Costs, curvature: Floats) -> Floats:
        model = self._model
        vector = model.lp.vector(*costs)
        if curvature.any():
            model.solution = self._quadratic.minimise(vector, curvature)
        else:
            model.solution = model.lp.minimise((np.arange(len(vector)), vector * 1e3 / (np.abs(vector).max() or 1.0)))
        flow = model.flow()
        return np.where(np.abs(flow) < _TRACE_KW, 0.0, flow)

    @cached_property
    def _quadratic(self) -> QuadraticProgram:
        return QuadraticProgram(self._model.lp, np.concatenate((self._model.load, self._swing)), self._deadline)

    def _expand(self, weights: Floats, load_kw: Floats) -> tuple[Costs, Floats]:
        """To second order around a load, leaving out any part that curves downwards."""
        problem, model, settings = self._problem, self._model, self._problem.pareto
        weight, hours = dict.fromkeys(_ALL, 0.0) | dict(zip(self._names, weights, strict=True)), problem.slot_hours
        part, net_kw = hours / hours.sum(), problem.net_base_kw + load_kw

        rise = settings.price_per_kw + 2 * settings.price_per_kw_squared * net_kw
        paid = weight["driver_cost"] - weight["station_cost"]
        slope = paid * (problem.prices + surcharge(problem, net_kw) + load_kw * rise)
        slope += weight["station_cost"] * problem.prices * (net_kw > 0) + weight["network_impact"] * 2 * net_kw
        bend = np.maximum(paid * 2 * (rise + settings.price_per_kw_squared * load_kw) + 2 * weight["network_impact"], 0)
        costs: Costs = [
            *_charging_costs(model, weight["charging_cost"]),
            (model.load, (slope - bend * load_kw) * hours),
            model.storage.wear_costs(weight["driver_cost"]),
        ]
        if len(self._over):
            costs += [(columns, weight["renewable_mismatch"] * part) for columns in (self._over, self._under)]
        return costs, np.concatenate((bend * hours, 2 * weight["load_fluctuation"] * part[: len(self._swing)]))


def _charging_costs(model: ChargingModel, weight: float) -> Costs:
    problem, storage = model.problem, model.storage
    if (sale := problem.pareto.discharge_price_per_kwh) is None:
        return model.bill_costs(weight)
    return [
        (model.load, weight * problem.prices * problem.slot_hours),
        (storage.out, weight * ((problem.prices - sale) * problem.slot_hours)[storage.out_slot]),
        (model.peaks, [weight * charge.price_per_kw for charge in problem.demand_charges]),
        storage.wear_costs(weight),
    ]
