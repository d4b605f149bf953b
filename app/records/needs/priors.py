"""How cars stay and charge at sites of each kind. A site starts from this, and its own sessions replace it.

`python -m benchmarks.priors` fits these figures, and names the public data behind each.
"""

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Literal

import numpy as np

from app.core.steps import Floats

Usage = Literal["workplace", "depot", "residential", "public"]

GOLDEN_RATIO = (5**0.5 - 1) / 2
"""Steps of this size round a circle spread draws evenly, and give the same ones each time."""

_DRAWS = 89


@dataclass(frozen=True)
class Cars:
    """The square root of the stay and the logarithm of the need are jointly normal, with these spreads."""

    median_hours: float
    hours_spread: float
    median_kwh: float
    kwh_spread: float
    correlation: float


@dataclass(frozen=True)
class Prior:
    long_from_hour: float
    long_until_hour: float
    """Cars that come between these local times stay longest. The span may run over midnight."""
    long_stayers: Cars
    others: Cars

    def stays(self, hour: float, max_kw: float) -> tuple[Floats, Floats]:
        """Equally likely stays in hours, and their needs in kWh, for a car that comes at this local time."""
        stays_long = (hour - self.long_from_hour) % 24 < (self.long_until_hour - self.long_from_hour) % 24
        hours, energy_kwh = _drawn(self.long_stayers if stays_long else self.others)
        return hours, np.minimum(energy_kwh, hours * max_kw)


@cache
def _drawn(cars: Cars) -> tuple[Floats, Floats]:
    """On a lattice, which covers the pairs more evenly than chance would."""
    steps = np.arange(_DRAWS) + 0.5
    first, second = (
        np.array(list(map(NormalDist().inv_cdf, each))) for each in (steps / _DRAWS, steps * GOLDEN_RATIO % 1)
    )
    hours = np.maximum(cars.median_hours**0.5 + cars.hours_spread * first, 0.5) ** 2
    deviation = cars.correlation * first + (1 - cars.correlation**2) ** 0.5 * second
    return hours, cars.median_kwh * np.exp(cars.kwh_spread * deviation)


PRIORS: dict[str, Prior] = {
    "workplace": Prior(21, 12, Cars(7.35, 0.72, 6.33, 0.9, 0.21), Cars(2.59, 0.65, 4.95, 0.92, 0.37)),
    "depot": Prior(3, 19, Cars(17.35, 0.64, 10.71, 0.89, -0.17), Cars(11.52, 0.49, 12.12, 0.85, -0.04)),
    "residential": Prior(15, 3, Cars(11.15, 1.38, 9.51, 0.88, 0.3), Cars(3.83, 1.64, 7.57, 0.86, 0.46)),
    "public": Prior(20, 22, Cars(0.58, 0.19, 37.18, 0.29, 0.66), Cars(0.48, 0.18, 28.7, 0.46, 0.66)),
}
