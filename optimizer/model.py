"""The linear model of a site, shared by the optimising strategies."""

import time
from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from optimizer.headroom import scale_to_fit
from optimizer.lp import InfeasibleError, LinearProgram, Term, UnsettledError
from optimizer.problem import Floats, Ints, Problem
from optimizer.shortfall import share_fairly

# Prices are scaled up to this, so that the earliness term is far below any real price step and still far above
# the solver's tolerance.
_PRICE_SCALE = 1e4
_EARLINESS_PER_HORIZON = 1e-5
_DOUBT_WORTH = 1.2


class ChargingModel:
    """Power per car and slot, within every limit, with variables only where a car is present.

    A car with reserved power has two variables per slot: the reserved part, which no limit counts, and the rest.
    """

    def __init__(self, problem: Problem, deadline: float | None = None, metered_in: Ints | None = None) -> None:
        """`metered_in` numbers the interval of each slot, where peaks are billed on means over several slots."""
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
        self.energy = self.lp.add_columns(cars, np.minimum(problem.firm_kwh, self.energy_kwh), self.energy_kwh)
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
            intervals, rows = np.unique(billed if metered_in is None else metered_in[billed], return_inverse=True)
            part = problem.slot_hours[billed] / np.bincount(rows, problem.slot_hours[billed])[rows]
            base_kw = np.bincount(rows, part * problem.base_load_kw[billed], minlength=len(intervals))
            terms: list[Term] = [(rows, self.load[billed], part), (np.arange(len(intervals)), peak, -1)]
            self.lp.add_rows(len(intervals), terms, upper=-base_kw)

        self._doubted = np.flatnonzero([car.doubtful_kwh > 0 or car.may_leave_slot is not None for car in problem.cars])
        self._at_risk = self._add_risks()
        self.solution: Floats = np.zeros(0)

    def _add_risks(self) -> Ints:
        """For each car in doubt, the energy that it would lack if it wanted it all and left early."""
        cars, rows = self._doubted, np.arange(len(self._doubted))
        leaves = np.array(
            [car.departure_slot if car.may_leave_slot is None else car.may_leave_slot for car in self.problem.cars]
        )
        in_time = np.isin(self.car, cars) & (self.slot < leaves[self.car])
        at_risk = self.lp.add_columns(len(cars))
        early = (
            np.searchsorted(cars, self.car[in_time]),
            self.power[in_time],
            self.problem.slot_hours[self.slot[in_time]],
        )
        self.lp.add_rows(len(cars), [early, (rows, at_risk, 1)], lower=self.energy_kwh[cars])
        return at_risk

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

    def minimise_bill(self, *more_costs: tuple[Ints, Floats], prefer_early: bool = True) -> Floats:
        """The site load with the lowest bill. Needs that cannot all be met are first cut to fair shares."""
        problem = self.problem
        scale = _PRICE_SCALE / (np.abs(problem.prices).max() or 1.0)
        costs = [*self.bill_costs(scale), *((columns, scale * money) for columns, money in more_costs)]
        if prefer_early:
            lateness = problem.middle_hours / problem.edges_hours[-1]
            costs.append((self.load, _PRICE_SCALE * _EARLINESS_PER_HORIZON * lateness * problem.slot_hours))
        # Dearer than any hour, and most for the car that is likeliest to go short.
        worth = _PRICE_SCALE * _DOUBT_WORTH * (1 + 0.1 / (1 + problem.hours_left[self._doubted, 0]))
        costs += [(self._at_risk, worth), (self.energy[self._doubted], -worth)]
        try:
            self.solution = self.lp.minimise(*costs)
        except InfeasibleError:
            shares_kwh = share_fairly(problem, self.lp, self.energy, np.minimum(problem.firm_kwh, self.energy_kwh))
            self.lp.bound(
                self.energy, shares_kwh, np.where(problem.firm_kwh < problem.needs_kwh, self.energy_kwh, shares_kwh)
            )
            self.solution = self.lp.minimise(*costs)
        self.fix_energy(np.clip(self.solution[self.energy], 0, self.energy_kwh))
        return self.solution[self.load]

    def finish_early(self, within_kw: Floats, eagerness: Floats | None = None) -> Floats:
        """Share out a site load so that cars finish soonest, high priorities first, then small needs or the eager."""
        problem = self.problem
        self.lp.bound(self.load, 0, within_kw)
        if eagerness is None:
            # A need under a watt-hour would swamp the other weights.
            eagerness = 1 / np.maximum(problem.needs_kwh, 1e-3)
        eagerness = eagerness * (1 + problem.priorities)
        weights = eagerness[self.car] * (problem.hours_left[self.car, self.slot]) * problem.slot_hours[self.slot]
        self.lp.bound(self._at_risk, 0, self.solution[self._at_risk] + 1e-7)
        # The cheapest schedule fits these bounds to within the solver's tolerance, which is now and then not enough.
        with suppress(InfeasibleError, UnsettledError):
            self.solution = self.lp.minimise((self.power, -weights))
        return self.power_kw()

    def power_kw(self) -> Floats:
        """The last solution as cars by slots, cleared of the solver's tolerances."""
        power_kw = np.zeros(self.problem.shape)
        np.add.at(power_kw, (self.car, self.slot), self.solution[self.power])
        power_kw[power_kw < 1e-7] = 0.0
        return scale_to_fit(self.problem, np.minimum(power_kw, self.problem.max_kw[:, None]))
