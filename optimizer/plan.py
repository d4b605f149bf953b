"""What a strategy answers."""

from dataclasses import dataclass

import numpy as np

from optimizer.preferences import Objective
from optimizer.problem import Floats, Problem


@dataclass(frozen=True)
class Front:
    """Schedules of which none is better than another in every objective."""

    objectives: tuple[Objective, ...]
    values: Floats
    """Points by objectives, all minimised, in the order of the first."""
    chosen: int
    power_kw: Floats
    """Points by cars by slots."""

    def points(self) -> list[dict[str, float]]:
        return [dict(zip(self.objectives, point, strict=True)) for point in np.round(self.values, 6).tolist()]


@dataclass(frozen=True)
class Plan:
    problem: Problem
    power_kw: Floats
    """Cars by slots. Discharge is negative."""
    strategy: str = ""
    solve_seconds: float = 0.0
    fallback_reason: str | None = None
    """Why least-laxity planned in place of the strategy that was asked for."""
    front: Front | None = None

    @property
    def load_kw(self) -> Floats:
        load: Floats = self.power_kw.sum(axis=0)
        return load

    @property
    def energy_kwh(self) -> Floats:
        """What each car gains: its charge, less what it takes to make up for its discharge."""
        return self.gain_kwh[:, -1]

    @property
    def gain_kwh(self) -> Floats:
        """Cars by slots: the same at the end of each slot."""
        flow = np.where(self.power_kw < 0, self.power_kw / self.problem.round_trip[:, None], self.power_kw)
        return np.cumsum(flow * self.problem.slot_hours, axis=1)

    @property
    def discharged_kwh(self) -> Floats:
        return np.maximum(-self.power_kw, 0) @ self.problem.slot_hours

    @property
    def wear_cost(self) -> float:
        """The drivers', and so no part of `cost`."""
        return float(self.problem.wear_per_kwh @ self.discharged_kwh)

    @property
    def shortfall_kwh(self) -> Floats:
        missing = self.problem.firm_kwh - self.problem.surplus_kwh - self.energy_kwh
        return np.where(missing > 1e-5, missing, 0.0)

    @property
    def peak_kw(self) -> float:
        return float((self.load_kw + self.problem.net_base_kw).max(initial=0.0))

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
