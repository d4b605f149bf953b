"""The linear model of a site, shared by the optimising strategies."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from optimizer.exports import Exports
from optimizer.headroom import scale_to_fit
from optimizer.lp import InfeasibleError, LinearProgram, Term, UnsettledError
from optimizer.paths import Paths
from optimizer.problem import Floats, Ints, Problem
from optimizer.rules import least_laxity
from optimizer.shortfall import share_fairly
from optimizer.storage import Storage
from optimizer.time_limit import deadline_in

# Prices are scaled up to this, so that the earliness term is far below any real price step and still far above
# the solver's tolerance.
_PRICE_SCALE = 1e4
_EARLINESS_PER_HORIZON = 1e-5
_DOUBT_WORTH = 1.2
_TAPER_ROUNDS = 2
_TIE = 1e-4


class ChargingModel:
    """Power per car and slot, within every limit, with variables only where a car is present.

    A car with reserved power has two variables per slot: the reserved part, which no limit counts, and the rest.
    """

    def __init__(self, problem: Problem, deadline: float | None = None, metered_in: Ints | None = None) -> None:
        """`metered_in` numbers the interval of each slot, where peaks are billed on means over several slots."""
        self.problem = problem
        self.deadline = deadline_in(problem.time_limit_seconds) if deadline is None else deadline
        self.lp = LinearProgram(self.deadline)
        cars, slots = problem.shape

        charging = problem.plannable
        shared_car, shared_slot = np.nonzero(charging)
        own_car, own_slot = np.nonzero(charging & (problem.reserved_kw > 0)[:, None])
        self.car = np.concatenate((shared_car, own_car))
        self.slot = np.concatenate((shared_slot, own_slot))
        self._shared = np.arange(len(self.car)) < len(shared_car)
        reserved_kw = problem.reserved_kw[self.car]
        self._most_kw = np.where(self._shared, problem.max_kw[self.car] - reserved_kw, reserved_kw)
        self.power = self.lp.add_columns(len(self.car), upper=self._most_kw)
        self.storage = storage = Storage(problem, self.lp, self.car, self.slot, self.power)

        self.energy_kwh = np.minimum(problem.needs_kwh, problem.reach_kwh)
        """What each car is to get. It is fixed from above too, or negative prices would overcharge."""
        self.energy = self.lp.add_columns(
            cars, np.minimum(problem.firm_kwh, self.energy_kwh) - problem.surplus_kwh, self.energy_kwh
        )
        hours = problem.slot_hours[self.slot]
        drained = (
            storage.out_car,
            storage.out,
            -problem.slot_hours[storage.out_slot] / problem.round_trip[storage.out_car],
        )
        self.lp.add_rows(cars, [(self.car, self.power, hours), drained, (np.arange(cars), self.energy, -1)], 0, 0)

        self._least_kw = -problem.discharge_kw @ charging
        self.load = self.lp.add_columns(slots, lower=self._least_kw)
        given = (storage.out_slot, storage.out, -1)
        self.lp.add_rows(slots, [(self.slot, self.power, 1), given, (np.arange(slots), self.load, -1)], 0, 0)
        self.exports = Exports(problem, self.lp, self.load)
        self._exclusive = [*storage.exclusive, *self.exports.exclusive]

        for weights, room in zip(*problem.bounds, strict=True):
            if len(own_car) == len(storage.out) == 0 and np.all(weights == 1):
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
            base_kw = np.bincount(rows, part * problem.net_base_kw[billed], minlength=len(intervals))
            terms: list[Term] = [(rows, self.load[billed], part), (np.arange(len(intervals)), peak, -1)]
            self.lp.add_rows(len(intervals), terms, upper=-base_kw)

        self._doubted = np.flatnonzero([car.doubtful_kwh > 0 or car.may_leave_slot is not None for car in problem.cars])
        self._at_risk = self._add_risks()
        self.solution: Floats = np.zeros(0)
        self._settled = self.power[:0]
        """The power columns that are at the same bound in every cheapest schedule."""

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
            *self.exports.costs(weight),
            self.storage.wear_costs(weight),
        ]

    def minimise_bill(self, *more_costs: tuple[Ints, Floats], prefer_early: bool = True) -> Floats:
        """The site load with the lowest bill. Needs that cannot all be met are first cut to fair shares."""
        problem = self.problem
        scale = _PRICE_SCALE / (np.abs(problem.prices).max() or 1.0)
        costs = [*self.bill_costs(scale), *((columns, scale * money) for columns, money in more_costs)]
        if prefer_early:
            lateness = problem.middle_hours / problem.edges_hours[-1]
            costs.append((self.load, _PRICE_SCALE * _EARLINESS_PER_HORIZON * lateness * problem.slot_hours))
        # A battery is not cycled for nothing, nor just to be early.
        out_hours = problem.slot_hours[self.storage.out_slot]
        costs.append((self.storage.out, 4 * _PRICE_SCALE * _EARLINESS_PER_HORIZON * out_hours))
        # Dearer than any hour, and most for the car that is likeliest to go short.
        worth = _PRICE_SCALE * _DOUBT_WORTH * (1 + 0.1 / (1 + problem.hours_left[self._doubted, 0]))
        costs += [(self._at_risk, worth), (self.energy[self._doubted], -worth)]
        costs = self._on_the_cars(costs)
        self._solve_or_share(costs)
        if not self.is_possible():
            self._make_possible(costs)
        self._settled = self.power[np.abs(self.lp.reduced_costs(self.power)) > _TIE]
        self.fix_energy(self._solved_kwh())
        return self.solution[self.load]

    def _on_the_cars(self, costs: list[tuple[Ints, ArrayLike]]) -> list[tuple[Ints, ArrayLike]]:
        """The same costs, moved from the load to its parts. The dual simplex then starts nearer its end."""
        whole = self.lp.vector(*costs)
        whole[self.power] += whole[self.load][self.slot]
        whole[self.storage.out] -= whole[self.load][self.storage.out_slot]
        whole[self.load] = 0
        return [(np.arange(len(whole)), whole)]

    def _solved_kwh(self) -> Floats:
        return np.clip(self.solution[self.energy], -self.problem.surplus_kwh, self.energy_kwh)

    def _solve_or_share(self, costs: list[tuple[Ints, ArrayLike]]) -> None:
        problem = self.problem
        try:
            self.solution = self.lp.minimise(*costs)
        except InfeasibleError:
            shares_kwh = share_fairly(problem, self.lp, self.energy, np.minimum(problem.firm_kwh, self.energy_kwh))
            self.lp.bound(
                self.energy,
                shares_kwh - problem.surplus_kwh,
                np.where(problem.firm_kwh < problem.needs_kwh, self.energy_kwh, shares_kwh),
            )
            self.solution = self.lp.minimise(*costs)

    def _make_possible(self, costs: list[tuple[Ints, ArrayLike]]) -> None:
        paths = Paths(self.problem, self._solved_kwh())
        self.restrict(paths.follow(self.flow()))
        try:
            self.solution = self.lp.minimise(*costs)
        except InfeasibleError:
            by_rule = least_laxity(self.problem)
            if not by_rule.shortfall_kwh.any():
                self.restrict(by_rule.power_kw)
            self._solve_or_share(costs)
        for _ in range(_TAPER_ROUNDS if self.problem.tapers else 0):
            self.restrict(self.flow())
            with suppress(InfeasibleError, UnsettledError):
                self.solution = self.lp.minimise(*costs)

    def is_possible(self, tolerance: float = 1e-6) -> bool:
        """Whether the last solution keeps the rules that start relaxed."""
        broken = any(pairs.is_broken(self.solution, tolerance) for pairs in self._exclusive)
        return not (broken or self.storage.outruns_a_taper(self.solution, tolerance))

    def restrict(self, flow: Floats | None) -> None:
        """To a convex set of possible schedules around this one. None relaxes again."""
        self.storage.restrict(flow)
        round_trip = self.problem.round_trip[:, None]
        self.exports.restrict(None if flow is None else np.where(flow < 0, flow * round_trip, flow).sum(axis=0))

    @property
    def binaries(self) -> int:
        """How many `state_exactly` would add."""
        return self.storage.binaries + sum(len(pairs.first) for pairs in self.exports.exclusive)

    def state_exactly(self) -> None:
        for pairs in self._exclusive:
            pairs.state_exactly()
        self.storage.state_tapers_exactly()

    def finish_early(self, within_kw: Floats, eagerness: Floats | None = None) -> Floats:
        """Share out a site load so that cars finish soonest, high priorities first, then small needs or the eager."""
        problem = self.problem
        self.lp.bound(self.load, np.minimum(self._least_kw, within_kw), within_kw)
        if np.array_equal(within_kw, self.solution[self.load]):
            self.lp.bound(self._settled, self.solution[self._settled], self.solution[self._settled])
        if problem.tapers:
            self.storage.restrict(self.flow())
        self.storage.fix_discharge(self.solution)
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

    def flow(self) -> Floats:
        """The last solution as cars by slots: the rate at which each battery gains."""
        flow, storage = np.zeros(self.problem.shape), self.storage
        np.add.at(flow, (self.car, self.slot), self.solution[self.power])
        flow[storage.out_car, storage.out_slot] -= self.solution[storage.out] / self.problem.round_trip[storage.out_car]
        flow[np.abs(flow) < 1e-7] = 0.0
        return flow

    def power_kw(self) -> Floats:
        """The last solution as cars by slots, cleared of the solver's tolerances."""
        problem, flow = self.problem, self.flow()
        out_kw = np.clip(-flow * problem.round_trip[:, None], 0, problem.discharge_kw[:, None])
        return scale_to_fit(problem, np.clip(flow, 0, problem.max_kw[:, None])) - out_kw
