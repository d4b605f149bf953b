"""How far a plan is from the cheapest one."""

from dataclasses import dataclass

from optimizer.convex.model import Model
from optimizer.feasibility import faults
from optimizer.plan import Plan
from optimizer.unmet import fair_plan

_NO_MONEY = 1e-5
_NO_KWH = 1e-4


@dataclass(frozen=True)
class Verdict:
    """Each sum is `Problem.bill` and the batteries' wear, which is what the strategies minimise."""

    bill: float
    """The plan's."""
    optimum: float
    """The model's, for giving every car at least what the plan gives it. So no plan gains by delivering less."""
    bound: float
    """No such plan costs less. It is under the optimum only for some problems that are not convex."""
    avoidable_shortfall_kwh: float
    """How much more of the needs the plan leaves unmet than fair shares would."""

    @property
    def gap(self) -> float | None:
        """The bill over the optimum, less 1. A dearer plan has a positive gap, even where the optimum is negative.

        None if the optimum is zero and the bill is not.
        """
        if abs(self.bill - self.optimum) < _NO_MONEY:
            return 0.0
        return (self.bill - self.optimum) / abs(self.optimum) if abs(self.optimum) >= _NO_MONEY else None


def verify(plan: Plan) -> Verdict:
    """Raises `ValueError` for a plan that is not possible, and `SolverError` if the optimum is not found in time."""
    problem = plan.problem
    if fault := next(faults(problem, plan.power_kw), None):
        raise ValueError(f"there is no gap for a plan that {fault}")
    model = Model(problem, like=plan)
    optimum = _money(model.solve(model.bill + model.wear_cost))
    bound = optimum if model.is_optimal or model.bound is None else model.bound
    unmet_kwh = float(plan.shortfall_kwh.sum())
    avoidable_kwh = unmet_kwh and unmet_kwh - float(fair_plan(problem).shortfall_kwh.sum())
    return Verdict(_money(plan), optimum, bound, avoidable_kwh if avoidable_kwh > _NO_KWH else 0.0)


def _money(plan: Plan) -> float:
    return plan.problem.bill(plan.load_kw) + plan.wear_cost
