"""A linear programme on HiGHS that is built from arrays and can be changed and solved again."""

import time

import highspy
import numpy as np
from numpy.typing import ArrayLike

from optimizer.problem import Floats, Ints

Term = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Rows, columns and coefficients, broadcast against one another. No two may name the same place."""

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4
_DEVEX = 1
# HiGHS disowns a solution that just misses its tolerances of 1e-7 once unscaled. Our costs run to 1e4 and more.
_NEARLY_FEASIBLE, _NEARLY_OPTIMAL = 1e-5, 0.05
_MIP_OPTIONS: dict[str, bool | int | float | str] = {
    "presolve": "choose",
    "mip_rel_gap": 2e-3,
    "mip_max_nodes": 500,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


class SolverError(Exception):
    """The solver failed or ran out of time."""


class InfeasibleError(SolverError):
    pass


class UnsettledError(SolverError):
    """The solver could not reach its tolerances."""


def _filled(values: ArrayLike, count: int) -> Floats:
    return np.full(count, values, dtype=np.float64)


class LinearProgram:
    def __init__(self, deadline: float) -> None:
        """`deadline` is on the `time.monotonic` scale."""
        self._deadline, self._has_binaries = deadline, False
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("presolve", "off")

    def add_columns(self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf) -> Ints:
        first = self._highs.getNumCol()
        self._highs.addVars(count, _filled(lower, count), _filled(upper, count))
        return np.arange(first, first + count)

    def add_binaries(self, count: int) -> Ints:
        """The search is limited by nodes and not by time, so that it gives the same answer on any machine."""
        columns = self.add_columns(count, upper=1.0)
        self._has_binaries |= count > 0
        self._highs.changeColsIntegrality(count, columns.astype(np.int32), np.ones(count, dtype=np.uint8))
        for option, value in _MIP_OPTIONS.items():
            self._highs.setOptionValue(option, value)
        return columns

    def add_rows(self, count: int, terms: list[Term], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        """Add `lower <= sum of terms <= upper`. The terms number their rows from 0."""
        first = self._highs.getNumRow()
        sizes = [np.broadcast(*term).size for term in terms]
        entries, start = np.empty((3, sum(sizes))), 0
        for term, size in zip(terms, sizes, strict=True):
            for part, values in zip(entries, term, strict=True):
                part[start : start + size] = values
            start += size
        entries = entries[:, entries[2] != 0]
        rows, columns, values = entries[:, np.argsort(entries[0], kind="stable")]
        starts = np.searchsorted(rows, np.arange(count)).astype(np.int32)
        status = self._highs.addRows(
            count, _filled(lower, count), _filled(upper, count), len(rows), starts, columns.astype(np.int32), values
        )
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused a constraint")
        return np.arange(first, first + count)

    def bound(self, columns: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        count = len(columns)
        self._highs.changeColsBounds(count, columns.astype(np.int32), _filled(lower, count), _filled(upper, count))

    def expect_large(self) -> None:
        """Settings that pay only on a programme of weeks."""
        self._highs.setOptionValue("presolve", "on")
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)

    def lift(self, rows: Ints) -> None:
        """Let these rows bind no longer."""
        for row in rows:
            self._highs.changeRowBounds(int(row), -np.inf, np.inf)

    def minimise(self, *costs: tuple[Ints, ArrayLike], from_feasible: bool = False) -> Floats:
        """Solve with these costs on these columns. Set `from_feasible` if the last solution still fits."""
        cost = self.vector(*costs)
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        status = self._run(_PRIMAL_SIMPLEX if from_feasible else _DUAL_SIMPLEX)
        if status == highspy.HighsModelStatus.kUnknown:
            # Numerical trouble with the basis that it started from.
            self._highs.clearSolver()
            status = self._run(_DUAL_SIMPLEX)
        if status == highspy.HighsModelStatus.kInfeasible:
            raise InfeasibleError("the problem is infeasible")
        if status == highspy.HighsModelStatus.kUnknown:
            raise UnsettledError("HiGHS ran into numerical trouble")
        has_an_answer = status == highspy.HighsModelStatus.kSolutionLimit and self._highs.getSolution().value_valid
        if status != highspy.HighsModelStatus.kOptimal and not has_an_answer:
            raise SolverError(f"HiGHS stopped with: {self._highs.modelStatusToString(status)}")
        return np.array(self._highs.getSolution().col_value)

    def vector(self, *parts: tuple[Ints, ArrayLike]) -> Floats:
        """One value for each column."""
        whole = np.zeros(self._highs.getNumCol())
        for columns, values in parts:
            whole[columns] += np.asarray(values)
        return whole

    def stated(self) -> highspy.HighsLp:
        """A copy of the programme as it stands, for another solver."""
        self._highs.ensureColwise()  # type: ignore[attr-defined]
        return self._highs.getLp()

    def _run(self, simplex: int) -> highspy.HighsModelStatus:
        seconds = self._deadline - time.monotonic()
        if seconds <= 0:
            raise SolverError("the time limit was reached")
        # HiGHS's simplex counts its limit over every run of the model. Its search over integers counts each run anew.
        counted = 0.0 if self._has_binaries else self._highs.getRunTime()
        self._highs.setOptionValue("time_limit", counted + seconds)
        self._highs.setOptionValue("simplex_strategy", simplex)
        self._highs.run()
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        nearly = info.max_primal_infeasibility < _NEARLY_FEASIBLE and info.max_dual_infeasibility < _NEARLY_OPTIMAL
        return highspy.HighsModelStatus.kOptimal if status == highspy.HighsModelStatus.kUnknown and nearly else status

    def reduced_costs(self, columns: Ints) -> Floats:
        """Zero unless the last run reached an optimum."""
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return np.zeros(len(columns))
        return np.array(self._highs.getSolution().col_dual)[columns]

    def duals(self, rows: Ints) -> Floats:
        return np.array(self._highs.getSolution().row_dual)[rows]


class Exclusive:
    """Pairs of columns, of which at most one may be above zero. They start as the convex hull of that."""

    def __init__(self, lp: LinearProgram, first: Ints, second: Ints, most_first: Floats, most_second: Floats) -> None:
        self._lp, self.first, self._second = lp, first, second
        self._rows, self._most = np.arange(len(first)), (most_first, most_second)
        lp.add_rows(len(first), [(self._rows, first, 1 / most_first), (self._rows, second, 1 / most_second)], upper=1)

    def is_broken(self, solution: Floats, tolerance: float) -> bool:
        return bool(np.any(np.minimum(solution[self.first], solution[self._second]) > tolerance))

    def state_exactly(self) -> None:
        rows, (most_first, most_second) = self._rows, self._most
        is_first = self._lp.add_binaries(len(rows))
        self._lp.add_rows(len(rows), [(rows, self.first, 1), (rows, is_first, -most_first)], upper=0)
        self._lp.add_rows(len(rows), [(rows, self._second, 1), (rows, is_first, most_second)], upper=most_second)
