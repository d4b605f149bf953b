"""How much of the needs could be met, and whether a plan meets less."""

import numpy as np

from optimizer.model import ChargingModel
from optimizer.plan import Plan
from optimizer.problem import Floats, Problem
from optimizer.rules import least_laxity

_ALLOWANCE_KWH = 0.01


def fair_plan(problem: Problem) -> Plan:
    """A cheapest plan among those that meet every need, or that share a shortfall as the optimising strategies do."""
    if not problem.plannable.any():
        return Plan(problem, np.zeros(problem.shape))
    model = ChargingModel(problem)
    model.minimise_bill(prefer_early=False)
    return Plan(problem, model.power_kw())


def needless_shortfall(plan: Plan) -> str | None:
    """Words that read on from "a plan that", if both least-laxity and fair shares would leave less unmet.

    It takes both, since either may deliver less than the other, and neither is wrong. Each priority counts together
    with those above it, so that a plan cannot make up for a short car with one that matters less.
    """
    levels = np.unique(plan.problem.priorities)
    counted = plan.problem.priorities >= levels[:, None]
    unmet_kwh: Floats = counted @ plan.shortfall_kwh
    needless_kwh = unmet_kwh
    for other in (least_laxity, fair_plan):
        if np.any(needless_kwh > _ALLOWANCE_KWH):
            needless_kwh = np.minimum(needless_kwh, unmet_kwh - counted @ other(plan.problem).shortfall_kwh)
    if not np.any(needless_kwh > _ALLOWANCE_KWH):
        return None
    level = int(np.argmax(needless_kwh > _ALLOWANCE_KWH))
    whose = f" for cars of priority {levels[level]} or more" if level else ""
    return f"leaves {needless_kwh[level]:.2f} kWh unmet{whose} that could be delivered"
