"""What a replayed site has beside its cars, and what is assumed of their batteries."""

from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from app.core.steps import ZERO, Floats, Steps
from app.core.visit import Visit
from app.records.tariffs.tariff import Tariff
from optimizer.battery import EFFICIENCY, FLOOR_PERCENT, Battery

USUAL_BATTERY_KWH = 60.0


@dataclass(frozen=True)
class Microgrid:
    """Strategies know these exactly, as from a perfect forecast."""

    base_load_kw: Steps = ZERO
    generation_kw: Steps = ZERO
    export_limit_kw: float | None = None

    @property
    def times(self) -> tuple[int, ...]:
        return self.base_load_kw.times + self.generation_kw.times

    def during(self, start: float, end: float) -> "Microgrid":
        return Microgrid(
            self.base_load_kw.during(start, end), self.generation_kw.during(start, end), self.export_limit_kw
        )

    def on(
        self, edges: Floats, prices: Floats, tariff: Tariff | None, capacity_kw: float, cars_kw: Floats | float = 0
    ) -> dict[str, Any]:
        """The fields of a problem, beside cars that are planned already."""
        base_kw, made_kw = (
            np.full(len(prices), each.values[0]) if not each.times else each.mean_per_slot(edges)
            for each in (self.base_load_kw, self.generation_kw)
        )
        sale = float(tariff.export_price_per_kwh or 0) + tariff.export_price_factor * prices if tariff else 0.0
        return {
            "slot_hours": np.diff(edges) / 3600,
            "prices": prices,
            "capacity_kw": np.maximum(capacity_kw - base_kw - np.maximum(cars_kw, 0), 0),
            "base_load_kw": base_kw + cars_kw,
            "generation_kw": made_kw,
            "export_prices": sale,
            "export_limit_kw": inf if self.export_limit_kw is None else self.export_limit_kw,
            "export_capacity_kw": np.maximum(
                min(capacity_kw, self.export_limit_kw or 0) - made_kw + np.minimum(cars_kw, 0), 0
            ),
        }


@dataclass(frozen=True)
class Batteries:
    """A car is never charged past where it really stopped. With no state of charge on record, that was full."""

    discharge: bool = False
    battery_kwh: float = USUAL_BATTERY_KWH
    min_soc_percent: float = FLOOR_PERCENT
    wear_cost_per_kwh: float = 0.0
    efficiency: float = EFFICIENCY
    taper: tuple[tuple[float, float], ...] = ()

    def of(self, visit: Visit, delivered_kwh: float = 0.0) -> Battery:
        stored_kwh = visit.energy_kwh * self.efficiency
        capacity_kwh = max(visit.battery_kwh or self.battery_kwh, stored_kwh)
        start = min(100 - 100 * stored_kwh / capacity_kwh, 100 if visit.soc_percent is None else visit.soc_percent)
        return Battery(
            capacity_kwh=capacity_kwh,
            soc_percent=start + 100 * delivered_kwh * self.efficiency / capacity_kwh,
            min_soc_percent=self.min_soc_percent,
            max_soc_percent=start + 100 * stored_kwh / capacity_kwh,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.efficiency,
            discharge_kw=visit.max_kw * self.discharge,
            wear_cost_per_kwh=self.wear_cost_per_kwh,
            taper=self.taper,
        )
