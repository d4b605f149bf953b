"""A linear programme's constraints under a separable quadratic cost, on Clarabel."""

import time

import clarabel
import numpy as np
from scipy import sparse

from optimizer.lp import InfeasibleError, LinearProgram, SolverError
from optimizer.problem import Floats, Ints


class QuadraticProgram:
    """The programme's bounds may change between solves, and nothing else of it."""

    def __init__(self, lp: LinearProgram, curved: Ints, deadline: float) -> None:
        self._lp, self._curved, self._deadline = lp, curved, deadline
        stated = lp.stated()
        stored = stated.a_matrix_
        rows = sparse.csc_array((stored.value_, stored.index_, stored.start_), shape=(stated.num_row_, stated.num_col_))
        both = sparse.vstack((rows, sparse.eye_array(stated.num_col_)), format="csr")
        lower, upper = self._bounds()
        self._equal = np.flatnonzero(lower[: stated.num_row_] == upper[: stated.num_row_])
        self._below, self._above = (
            np.setdiff1d(np.flatnonzero(np.isfinite(each)), self._equal) for each in (upper, lower)
        )
        self._matrix = sparse.vstack((both[self._equal], both[self._below], -both[self._above]), format="csc")
        self._solver: clarabel.DefaultSolver | None = None

    def _bounds(self) -> tuple[Floats, Floats]:
        stated = self._lp.stated()
        return np.array([*stated.row_lower_, *stated.col_lower_]), np.array([*stated.row_upper_, *stated.col_upper_])

    def minimise(self, costs: Floats, curvature: Floats) -> Floats:
        """The costs times the columns, plus half of each curved column's square times its curvature."""
        if (seconds := self._deadline - time.monotonic()) <= 0:
            raise SolverError("the time limit was reached")
        lower, upper = self._bounds()
        limits = np.concatenate((upper[self._equal], upper[self._below], -lower[self._above]))
        scale = max(np.abs(costs).max(), curvature.max())
        costs, curvature = costs / scale, np.maximum(curvature / scale, 1e-14)
        if self._solver is None:
            hessian = sparse.csc_array((curvature, (self._curved, self._curved)), shape=(len(costs), len(costs)))
            settings = clarabel.DefaultSettings()
            settings.verbose, settings.presolve_enable, settings.max_threads = False, False, 1
            settings.time_limit, settings.iterative_refinement_enable = seconds, False
            cones = [clarabel.ZeroConeT(len(self._equal)), clarabel.NonnegativeConeT(len(limits) - len(self._equal))]
            self._solver = clarabel.DefaultSolver(hessian, costs, self._matrix, limits, cones, settings)
        else:
            # Clarabel gives each solve the whole of its limit.
            settings = self._solver.get_settings()
            settings.time_limit = seconds
            self._solver.update(P=curvature.tolist(), q=costs.tolist(), b=limits.tolist(), settings=settings)
        answer = self._solver.solve()
        if "Infeasible" in str(answer.status):
            raise InfeasibleError("the problem is infeasible")
        solution = np.array(answer.x)
        if not np.isfinite(solution).all():
            raise SolverError(f"Clarabel stopped with: {answer.status}")
        return solution
