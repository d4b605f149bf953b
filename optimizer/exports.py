"""The part of the model that prices what the site sends to the grid."""

import numpy as np

from optimizer.lp import Exclusive, LinearProgram
from optimizer.problem import Floats, Ints, Problem


class Exports:
    """The cars' load is costed at the import price. This adds the difference, in the slots where the site could export.

    Where export pays more than import costs the bill is not convex, and the two have to exclude each other.
    """

    def __init__(self, problem: Problem, lp: LinearProgram, load: Ints) -> None:
        self._problem, self._lp = problem, lp
        most_out_kw = problem.discharge_kw @ problem.plannable - problem.net_base_kw
        self._slots = slots = np.flatnonzero(most_out_kw > 0)
        self._taken = self._sent = self._spilled = self._dearer = slots[:0]
        self.exclusive: list[Exclusive] = []
        if not len(slots):
            return
        rows, base_kw = np.arange(len(slots)), problem.net_base_kw[slots]
        self._most_kw = np.maximum((problem.max_kw @ problem.plannable)[slots] + base_kw, 1e-3), most_out_kw[slots]
        self._taken, self._sent = (lp.add_columns(len(slots), upper=each) for each in self._most_kw)
        lp.add_rows(
            len(slots), [(rows, self._taken, 1), (rows, self._sent, -1), (rows, load[slots], -1)], base_kw, base_kw
        )
        self._spilled = lp.add_columns(len(slots))
        if np.isfinite(problem.export_limit_kw):
            lp.add_rows(len(slots), [(rows, self._sent, 1), (rows, self._spilled, -1)], upper=problem.export_limit_kw)
        self._dearer = dearer = np.flatnonzero(problem.sale_prices[slots] > problem.prices[slots])
        if len(dearer):
            most_kw = (each[dearer] for each in self._most_kw)
            self.exclusive.append(Exclusive(lp, self._taken[dearer], self._sent[dearer], *most_kw))

    def costs(self, weight: float) -> list[tuple[Ints, Floats]]:
        problem, slots = self._problem, self._slots
        hours, sale = weight * problem.slot_hours[slots], problem.sale_prices[slots]
        return [(self._sent, (problem.prices[slots] - sale) * hours), (self._spilled, np.maximum(sale, 0) * hours)]

    def restrict(self, load_kw: Floats | None) -> None:
        """Keep to the side of the meter that this load is on. None relaxes again."""
        if len(dearer := self._dearer):
            sides = np.ones((2, len(dearer)))
            if load_kw is not None:
                exporting = (self._problem.net_base_kw + load_kw)[self._slots[dearer]] < 0
                sides = np.array([~exporting, exporting], dtype=float)
            for columns, most_kw, allowed in zip((self._taken, self._sent), self._most_kw, sides, strict=True):
                self._lp.bound(columns[dearer], 0, most_kw[dearer] * allowed)
