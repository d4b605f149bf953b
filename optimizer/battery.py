"""A car's battery. Its state is its *gain*: the kWh at the meter that would bring it there from its present charge."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

EFFICIENCY = 0.95
FLOOR_PERCENT = 20.0

_FAR_KWH = 1e5


class TaperStep(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    from_soc_percent: float = Field(ge=0, le=100)
    max_kw: float = Field(ge=0.1, le=1e6)


def _falling(steps: list[TaperStep]) -> list[TaperStep]:
    if any(b.from_soc_percent <= a.from_soc_percent or b.max_kw > a.max_kw for a, b in pairwise(steps)):
        raise ValueError("each step must start at a higher state of charge than the last, and allow no more power")
    return steps


TaperSteps = Annotated[list[TaperStep], Field(max_length=8), AfterValidator(_falling)]


@dataclass(frozen=True)
class Battery:
    capacity_kwh: float
    soc_percent: float
    min_soc_percent: float = FLOOR_PERCENT
    """It is never discharged below this."""
    max_soc_percent: float = 100.0
    """It is not charged above this in order to discharge later."""
    charge_efficiency: float = EFFICIENCY
    discharge_efficiency: float = EFFICIENCY
    discharge_kw: float = 0.0
    """At the meter. Zero unless the session has opted in and its charger can."""
    wear_cost_per_kwh: float = 0.0
    """For each kWh that leaves the battery."""
    taper: tuple[tuple[float, float], ...] = ()
    """Rising states of charge, each with the most kW at the meter from there on."""
    surplus_kwh: float = 0.0
    """For a car that is above its target: the gain that it may give up for good."""

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    def gain_kwh(self, soc_percent: float) -> float:
        return (soc_percent - self.soc_percent) / 100 * self.capacity_kwh / self.charge_efficiency

    def soc_after(self, gain_kwh: float) -> float:
        return self.soc_percent + gain_kwh * self.charge_efficiency / self.capacity_kwh * 100


class Taper:
    """Charging flat out, through stages of falling power."""

    def __init__(self, battery: Battery | None, max_kw: float) -> None:
        starts, rates = [-_FAR_KWH], [max_kw]
        for soc_percent, kw in battery.taper if battery else ():
            if battery and kw < rates[-1]:
                starts.append(battery.gain_kwh(soc_percent))
                rates.append(kw)
        self.kw, self.edges_kwh = np.array(rates), np.array([*starts, _FAR_KWH])
        self._hours = np.concatenate(([0.0], np.cumsum(np.diff(self.edges_kwh) / self.kw)))

    def hours(self, gain_kwh: float) -> float:
        """How long it takes from the present charge."""
        return float(np.diff(np.interp([0, gain_kwh], self.edges_kwh, self._hours))[0])

    def after(self, gain_kwh: ArrayLike, hours: ArrayLike) -> NDArray[np.float64]:
        """The gain so much later, or with negative hours, earlier."""
        then = np.interp(np.asarray(gain_kwh, dtype=float), self.edges_kwh, self._hours) + np.asarray(hours)
        return np.asarray(np.interp(then, self._hours, self.edges_kwh))

    def as_fast_until(self, gain_kwh: NDArray[np.float64], hours: NDArray[np.float64]) -> NDArray[np.float64]:
        """The highest gain from which these hours would add as much as they do from this one."""
        stage = np.searchsorted(self.edges_kwh, gain_kwh, side="right") - 1
        last_start = np.maximum(gain_kwh, self.edges_kwh[stage + 1] - self.kw[stage] * hours)
        return np.where(stage == len(self.kw) - 1, inf, last_start)
