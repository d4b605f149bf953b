"""The part of the model that follows batteries: discharge, state of charge and taper.

Charging and discharging exclude each other, and a taper is not convex. Both start relaxed. They are then either held to
the choices of a schedule that is known to be possible, or stated exactly with binaries.
"""

import numpy as np

from optimizer.lp import Exclusive, LinearProgram, Term
from optimizer.problem import Floats, Ints, Problem


class Storage:
    def __init__(self, problem: Problem, lp: LinearProgram, car: Ints, slot: Ints, power: Ints) -> None:
        """`power` holds the charging columns, each of that car and slot."""
        self._problem, self._lp = problem, lp
        followed = problem.discharge_kw > 0
        followed[list(problem.tapers)] = True
        self._car, self._slot = np.nonzero(problem.plannable & followed[:, None])
        self._hours, cells = problem.slot_hours[self._slot], np.arange(len(self._car))
        self._cycles = np.flatnonzero(problem.discharge_kw[self._car] > 0)
        self.out_car, self.out_slot = self._car[self._cycles], self._slot[self._cycles]
        self.out = self._charge = self._gain = self._before = np.zeros(0, dtype=np.int64)
        self.exclusive: list[Exclusive] = []
        if not len(cells):
            return

        self.out = lp.add_columns(len(self._cycles), upper=problem.discharge_kw[self.out_car])
        self._charge = lp.add_columns(len(cells), upper=problem.max_kw[self._car])
        slots, ours = problem.shape[1], followed[car]
        cell_of = np.searchsorted(self._car * slots + self._slot, (car * slots + slot)[ours])
        lp.add_rows(len(cells), [(cell_of, power[ours], 1), (cells, self._charge, -1)], 0, 0)

        self._lowest, self._highest = (each[self._car] for each in problem.gain_range_kwh)
        self._gain, start = lp.add_columns(len(cells), self._lowest, self._highest), lp.add_columns(1, upper=0)
        self._is_first = np.diff(self._car, prepend=-1) != 0
        self._before = np.where(self._is_first, start, np.roll(self._gain, 1))
        carried: list[Term] = [(cells, self._gain, 1), (cells, self._before, -1), (cells, self._charge, -self._hours)]
        drained = self._hours[self._cycles] / problem.round_trip[self.out_car]
        lp.add_rows(len(cells), [*carried, (self._cycles, self.out, drained)], 0, 0)
        for weights, room in zip(*problem.export_bounds, strict=True):
            lp.add_rows(slots, [(self.out_slot, self.out, weights[self.out_car])], upper=room)
        most_kw = problem.max_kw[self.out_car], problem.discharge_kw[self.out_car]
        self.exclusive.append(Exclusive(lp, self._charge[self._cycles], self.out, *most_kw))

    @property
    def binaries(self) -> int:
        return len(self.out) + sum(
            (len(taper.kw) - 1) * int((self._car == car).sum()) for car, taper in self._problem.tapers.items()
        )

    def wear_costs(self, weight: float) -> tuple[Ints, Floats]:
        return self.out, weight * self._problem.wear_per_kwh[self.out_car] * self._hours[self._cycles]

    def outruns_a_taper(self, solution: Floats, tolerance: float) -> bool:
        for car, taper in self._problem.tapers.items():
            own = self._car == car
            if np.any(
                solution[self._gain[own]] > taper.after(solution[self._before[own]], self._hours[own]) + tolerance
            ):
                return True
        return False

    def restrict(self, flow: Floats | None) -> None:
        """Keep to the direction of this schedule in each slot, and to its stage of each taper. None relaxes again."""
        problem = self._problem
        if not len(self._car):
            return
        most_kw, highest = problem.max_kw[self._car].copy(), self._highest.copy()
        out_kw = problem.discharge_kw[self.out_car]
        if flow is not None:
            steps_kwh = flow * problem.slot_hours
            before_kwh = (steps_kwh.cumsum(axis=1) - steps_kwh)[self._car, self._slot]
            for car, taper in problem.tapers.items():
                own = np.flatnonzero(self._car == car)
                most_kw[own] = (taper.after(before_kwh[own], self._hours[own]) - before_kwh[own]) / self._hours[
                    own
                ] + 1e-7
                until_kwh = taper.as_fast_until(before_kwh[own], self._hours[own])
                highest[own[:-1]] = np.minimum(
                    highest[own[:-1]], np.maximum(until_kwh[1:], self._lowest[own[1:]]) + 1e-7
                )
            discharging = flow[self.out_car, self.out_slot] < 0
            most_kw[self._cycles[discharging]], out_kw = 0.0, out_kw * discharging
        self._lp.bound(self._charge, 0, most_kw)
        self._lp.bound(self._gain, self._lowest, highest)
        self._lp.bound(self.out, 0, out_kw)

    def fix_discharge(self, solution: Floats) -> None:
        if len(self.out):
            out_kw = np.maximum(solution[self.out], 0)
            self._lp.bound(self.out, out_kw, out_kw)
            self._lp.bound(self._charge[self._cycles[out_kw > 1e-7]], 0, 0)

    def state_tapers_exactly(self) -> None:
        """A gain is split into stages that fill in order. The time they take rises by no more than each slot."""
        lp = self._lp
        for car, taper in self._problem.tapers.items():
            own = np.flatnonzero(self._car == car)
            if not len(own):
                continue
            edges = np.clip(taper.edges_kwh, self._lowest[own[0]], self._highest[own[0]])
            sizes, kw = np.diff(edges)[np.diff(edges) > 0], taper.kw[np.diff(edges) > 0]
            states, stages = len(own) + 1, len(kw)
            filled = lp.add_columns(states * stages, upper=np.tile(sizes, states)).reshape(states, stages)
            state = np.repeat(np.arange(states), stages)
            gains = np.append(self._before[own[0]], self._gain[own])
            lp.add_rows(states, [(state, filled.ravel(), -1), (np.arange(states), gains, 1)], edges[0], edges[0])
            per_kwh = np.tile(1 / kw, len(own))
            step = state[: len(per_kwh)]
            lp.add_rows(
                len(own),
                [(step, filled[1:].ravel(), per_kwh), (step, filled[:-1].ravel(), -per_kwh)],
                upper=self._hours[own],
            )
            if stages > 1:
                is_full, rows = lp.add_binaries(states * (stages - 1)), np.arange(states * (stages - 1))
                lp.add_rows(
                    len(rows),
                    [(rows, filled[:, :-1].ravel(), 1), (rows, is_full, -np.tile(sizes[:-1], states))],
                    lower=0,
                )
                lp.add_rows(
                    len(rows), [(rows, filled[:, 1:].ravel(), 1), (rows, is_full, -np.tile(sizes[1:], states))], upper=0
                )
