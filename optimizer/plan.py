"""What a strategy answers."""

from dataclasses import dataclass

import numpy as np

from optimizer.problem import Floats, Problem


@dataclass(frozen=True)
class Plan:
    problem: Problem
    power_kw: Floats
    """Cars by slots."""
    strategy: str = ""
    solve_seconds: float = 0.0
    fallback_reason: str | None = None
    """Why least-laxity planned in place of the strategy that was asked for."""

    @property
    def load_kw(self) -> Floats:
        load: Floats = self.power_kw.sum(axis=0)
        return load

    @property
    def energy_kwh(self) -> Floats:
        return self.power_kw @ self.problem.slot_hours

    @property
    def shortfall_kwh(self) -> Floats:
        missing = self.problem.firm_kwh - self.energy_kwh
        return np.where(missing > 1e-5, missing, 0.0)

    @property
    def peak_kw(self) -> float:
        return float((self.load_kw + self.problem.base_load_kw).max(initial=0.0))

    @property
    def energy_cost(self) -> float:
        return self.problem.energy_cost(self.load_kw)

    @property
    def demand_cost(self) -> float:
        return self.problem.demand_cost(self.load_kw)

    @property
    def cost(self) -> float:
        """What the plan adds to the bill. The peak so far is paid for already."""
        return self.energy_cost + self.demand_cost
