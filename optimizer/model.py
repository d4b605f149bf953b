"""The linear model of a site, shared by the optimising strategies."""

import time

import numpy as np
from numpy.typing import ArrayLike

from optimizer.headroom import scale_to_fit
from optimizer.lp import InfeasibleError, LinearProgram
from optimizer.problem import Floats, Ints, Problem
from optimizer.shortfall import share_fairly

# Prices are scaled up to this, so that the earliness term is far below any real price step and still far above
# the solver's tolerance.
_PRICE_SCALE = 1e4
_EARLINESS_PER_HORIZON = 1e-5


class ChargingModel:
    """Power per car and slot, within every limit, with variables only where a car is present.

    A car with reserved power has two variables per slot: the reserved part, which no limit counts, and the rest.
    """

    def __init__(self, problem: Problem, deadline: float | None = None) -> None:
        self.problem = problem
        self.deadline = time.monotonic() + problem.time_limit_seconds if deadline is None else deadline
        self.lp = LinearProgram(self.deadline)
        cars, slots = problem.shape

        charging = problem.present & (problem.needs_kwh > 0)[:, None]
        shared_car, shared_slot = np.nonzero(charging)
        own_car, own_slot = np.nonzero(charging & (problem.reserved_kw > 0)[:, None])
        self.car = np.concatenate((shared_car, own_car))
        self.slot = np.concatenate((shared_slot, own_slot))
        self._shared = np.arange(len(self.car)) < len(shared_car)
        reserved_kw = problem.reserved_kw[self.car]
        self._most_kw = np.where(self._shared, problem.max_kw[self.car] - reserved_kw, reserved_kw)
        self.power = self.lp.add_columns(len(self.car), upper=self._most_kw)

        self.energy_kwh = np.minimum(problem.needs_kwh, problem.max_kw * (problem.present @ problem.slot_hours))
        """What each car is to get. It is fixed from above too, or negative prices would overcharge."""
        self.energy = self.lp.add_columns(cars, self.energy_kwh, self.energy_kwh)
        hours = problem.slot_hours[self.slot]
        self.lp.add_rows(cars, [(self.car, self.power, hours), (np.arange(cars), self.energy, -1)], 0, 0)

        self.load = self.lp.add_columns(slots)
        self.lp.add_rows(slots, [(self.slot, self.power, 1), (np.arange(slots), self.load, -1)], 0, 0)

        for weights, room in zip(*problem.bounds, strict=True):
            if len(own_car) == 0 and np.all(weights == 1):
                self.lp.bound(self.load, 0, room)
            else:
                self.lp.add_rows(slots, [(shared_slot, self.power[self._shared], weights[shared_car])], upper=room)

        self.peaks = self.lp.add_columns(
            len(problem.demand_charges), lower=[charge.expected_peak_kw for charge in problem.demand_charges]
        )
        for peak, charge in zip(self.peaks, problem.demand_charges, strict=True):
            billed = np.flatnonzero(charge.slots)
            rows = np.arange(len(billed))
            self.lp.add_rows(
                len(billed), [(rows, self.load[billed], 1), (rows, peak, -1)], upper=-problem.base_load_kw[billed]
            )

        self.solution: Floats = np.zeros(0)

    def fix_energy(self, energy_kwh: Floats) -> None:
        self.energy_kwh = energy_kwh
        self.lp.bound(self.energy, energy_kwh, energy_kwh)

    def cells(self) -> tuple[Ints, Ints, Ints]:
        """The car and the slot of each place a car may charge, in car order, and the cell of each power column."""
        slots = self.problem.shape[1]
        cells, cell_of = np.unique(self.car * slots + self.slot, return_inverse=True)
        return cells // slots, cells % slots, cell_of

    def keep_near(self, power_kw: Floats, within_kw: Floats) -> None:
        """Hold each car within its own distance of a schedule."""
        reserved_kw = self.problem.reserved_kw[self.car]
        cell_kw = power_kw[self.car, self.slot]
        part_kw = np.where(self._shared, np.maximum(cell_kw - reserved_kw, 0), np.minimum(cell_kw, reserved_kw))
        lower, upper = part_kw - within_kw[self.car], part_kw + within_kw[self.car]
        self.lp.bound(self.power, np.maximum(lower, 0), np.minimum(upper, self._most_kw))

    def bill_costs(self, weight: float) -> list[tuple[Ints, ArrayLike]]:
        problem = self.problem
        return [
            (self.load, weight * problem.prices * problem.slot_hours),
            (self.peaks, [weight * charge.price_per_kw for charge in problem.demand_charges]),
        ]

    def minimise_bill(self, *, prefer_early: bool = True) -> Floats:
        """The site load with the lowest bill. Needs that cannot all be met are first cut to fair shares."""
        problem = self.problem
        costs = self.bill_costs(_PRICE_SCALE / (np.abs(problem.prices).max() or 1.0))
        if prefer_early:
            lateness = problem.middle_hours / problem.edges_hours[-1]
            costs.append((self.load, _PRICE_SCALE * _EARLINESS_PER_HORIZON * lateness * problem.slot_hours))
        try:
            self.solution = self.lp.minimise(*costs)
        except InfeasibleError:
            self.fix_energy(share_fairly(problem, self.lp, self.energy, most_kwh=self.energy_kwh))
            self.solution = self.lp.minimise(*costs)
        return self.solution[self.load]

    def finish_early(self, within_kw: Floats) -> Floats:
        """Share out a site load so that cars finish soonest, small needs and high priorities first."""
        problem = self.problem
        self.lp.bound(self.load, 0, within_kw)
        # A need under a watt-hour would swamp the other weights.
        eagerness = np.array([(1 + car.priority) / max(car.energy_kwh, 1e-3) for car in problem.cars])
        weights = eagerness[self.car] * (problem.hours_left[self.car, self.slot]) * problem.slot_hours[self.slot]
        self.solution = self.lp.minimise((self.power, -weights))
        return self.power_kw()

    def power_kw(self) -> Floats:
        """The last solution as cars by slots, cleared of the solver's tolerances."""
        power_kw = np.zeros(self.problem.shape)
        np.add.at(power_kw, (self.car, self.slot), self.solution[self.power])
        power_kw[power_kw < 1e-7] = 0.0
        return scale_to_fit(self.problem, np.minimum(power_kw, self.problem.max_kw[:, None]))
