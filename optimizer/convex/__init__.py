"""A Problem stated in cvxpy, for strategies of one's own. cvxpy is slow to import, so only this package imports it."""

from optimizer.convex.gap import Verdict, verify
from optimizer.convex.model import Model

__all__ = ["Model", "Verdict", "verify"]
