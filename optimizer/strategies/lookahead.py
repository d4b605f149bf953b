"""OTCSA that expects more cars.

The cars present get one schedule. Beside it, each scenario's cars get the best schedule for that scenario, and the
expected bill is minimised. A peak costs what the rest of the billing period makes it likely to cost.
"""

from dataclasses import replace

import numpy as np

from optimizer.lp import Term
from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import DemandCharge, Floats, Ints, Mask, Problem
from optimizer.strategies.otcsa import otcsa

# Cars that may never come are planned in blocks, which keeps the model small: half hours at first, then longer.
_FINE_HOURS, _COARSE_FROM_HOURS = 6, 14


def lookahead(problem: Problem) -> Plan:
    if not problem.scenarios:
        return otcsa(problem)
    model = ChargingModel(replace(problem, demand_charges=()))
    load_kw = model.minimise_bill(*_Future(problem, model).expected_costs())
    # The cars with least time to spare go first. That keeps the others free to make way for whoever really comes.
    laxity_hours = np.maximum(problem.hours_left[:, 0] - problem.needs_kwh / problem.max_kw, 0)
    return Plan(problem, model.finish_early(within_kw=load_kw, eagerness=1 / (0.5 + laxity_hours)))


class _Future:
    """Adds every scenario's cars to the model of those present."""

    def __init__(self, problem: Problem, model: ChargingModel) -> None:
        self._problem, self._lp, self._count = problem, model.lp, len(problem.scenarios)
        # Counted back from the end, where slots are whole, and cut wherever a demand charge starts or stops.
        middles = problem.middle_hours
        lengths = np.select([middles < _FINE_HOURS, middles < _COARSE_FROM_HOURS], [0.5, 1.0], 2.0)
        kinds = np.array(
            [
                lengths,
                (problem.edges_hours[-1] - middles) // lengths,
                *(charge.slots for charge in problem.demand_charges),
            ]
        )
        begins = np.concatenate(([True], np.any(kinds[:, 1:] != kinds[:, :-1], axis=0)))
        self._first_slot, block_of = np.flatnonzero(begins), np.cumsum(begins) - 1
        edges = problem.edges_hours[[*self._first_slot, -1]]
        hours = np.diff(edges)

        scenario = np.repeat(np.arange(self._count), [len(each.energy_kwh) for each in problem.scenarios])
        arrival, departure, energy_kwh, max_kw = np.hstack(
            [(each.arrival_hours, each.departure_hours, each.energy_kwh, each.max_kw) for each in problem.scenarios]
        )
        there_hours = np.maximum(
            np.minimum(departure[:, None], edges[1:]) - np.maximum(arrival[:, None], edges[:-1]), 0
        )
        car, self._block = np.nonzero(there_hours)
        self._scenario_of_car, self._scenario, cars = scenario, scenario[car], np.arange(len(scenario))
        self._chance = np.array([each.probability for each in problem.scenarios])
        # A car that stays past the horizon takes its share of its energy within it.
        energy_kwh = np.minimum(energy_kwh / (departure - arrival), max_kw) * there_hours.sum(axis=1)
        self._most_kw = max_kw[car] * there_hours[car, self._block] / hours[self._block]
        self._power = self._lp.add_columns(len(car), upper=self._most_kw)
        self._unserved = self._lp.add_columns(len(cars))
        self._lp.add_rows(
            len(cars), [(car, self._power, hours[self._block]), (cars, self._unserved, 1)], energy_kwh, energy_kwh
        )
        self._cost_per_kw = np.bincount(block_of, problem.prices * problem.slot_hours)[self._block]

        self._base_kw = np.maximum.reduceat(problem.net_base_kw, self._first_slot)
        self._present_kw = self._lp.add_columns(len(hours))
        """The highest load of the cars present in each block."""
        slots = np.flatnonzero(problem.plannable.any(axis=0))
        rows = np.arange(len(slots))
        self._lp.add_rows(
            len(slots), [(rows, model.load[slots], 1), (rows, self._present_kw[block_of[slots]], -1)], upper=0
        )

    def expected_costs(self) -> list[tuple[Ints, Floats]]:
        problem = self._problem
        # The most that the block has, so that the cars present always fit by themselves.
        capacity_kw = np.maximum.reduceat(problem.capacity_kw, self._first_slot) + problem.reserved_kw.sum()
        highest_kw = np.zeros((self._count, len(capacity_kw)))
        np.add.at(highest_kw, (self._scenario, self._block), self._most_kw)
        self._limit(highest_kw + problem.max_kw.sum() > capacity_kw, capacity_kw)

        dearest = np.abs(problem.prices).max() + sum(charge.price_per_kw for charge in problem.demand_charges)
        return [
            (self._power, self._chance[self._scenario] * self._cost_per_kw),
            (self._unserved, self._chance[self._scenario_of_car] * (4 * dearest or 1.0)),
            *map(self._peak_cost, problem.demand_charges),
        ]

    def _limit(self, where: Mask, most_kw: Floats, peaks: Ints | None = None) -> None:
        """Bound the site's load in these scenarios and blocks, by so much above each scenario's peak."""
        scenario, block = np.nonzero(where)
        rows, row_of = np.arange(len(block)), np.cumsum(where).reshape(where.shape) - 1
        counted = where[self._scenario, self._block]
        terms: list[Term] = [
            (rows, self._present_kw[block], 1),
            (row_of[self._scenario, self._block][counted], self._power[counted], 1),
        ]
        if peaks is not None:
            terms.append((rows, peaks[scenario], -1))
        self._lp.add_rows(len(rows), terms, upper=most_kw[block])

    def _peak_cost(self, charge: DemandCharge) -> tuple[Ints, Floats]:
        count, lp = self._count, self._lp
        from_kw, parts = np.array(charge.outlook or [(charge.expected_peak_kw, 1.0)]).T
        from_kw = np.maximum(from_kw, charge.peak_so_far_kw)
        peaks = lp.add_columns(count)
        rises = lp.add_columns(count * len(parts), upper=np.tile(np.diff(from_kw, append=np.inf), count))
        scenarios = np.arange(count)
        lp.add_rows(
            count, [(scenarios, peaks, 1), (np.repeat(scenarios, len(parts)), rises, -1)], from_kw[0], from_kw[0]
        )
        self._limit(np.tile(charge.slots[self._first_slot], (count, 1)), -self._base_kw, peaks)
        return rises, np.outer(self._chance, charge.price_per_kw * parts).ravel()
