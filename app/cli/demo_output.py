"""What the demo prints."""

import time
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from rich.console import Console

from app.core.steps import Steps

Names = Mapping[tuple[str, int], str]

_COLUMNS, _COLUMN_SECONDS = 48, 1200
_LABEL_EVERY = 9


def _seconds(text: str) -> float:
    return datetime.fromisoformat(text).timestamp()


def _steps(items: Sequence[Mapping[str, Any]], field: str, after: float | None = None) -> Steps:
    times, values = [_seconds(item["start"]) for item in items[1:]], [item[field] for item in items]
    if after is None:
        return Steps.of(times, values)
    return Steps.of([*times, _seconds(items[-1]["end"])], [*values, after])


class Narrator:
    def __init__(self, zone: ZoneInfo, capacity_kw: float) -> None:
        self._zone, self._capacity_kw = zone, capacity_kw
        self._console = Console(highlight=False, markup=False, soft_wrap=True)
        self._shades = " ▁▂▃▄▅▆▇█" if self._console.encoding.startswith("utf") else " .:-=+*#@"

    def clock(self, seconds: float, form: str = "%H:%M") -> str:
        return datetime.fromtimestamp(seconds, self._zone).strftime(form)

    def say(self, text: str) -> None:
        self._console.print(f"{self.clock(time.time(), '%H:%M:%S')}  {text}")

    def planned(self, plan: Mapping[str, Any], names: Names, newest: tuple[str, int]) -> None:
        car = next(car for car in plan["cars"] if (car["charger"], car["connector"]) == newest)
        outcome = f"{car['shortfall_kwh']:.1f} kWh short"
        if car["expected_finish"]:
            outcome = f"done at {self.clock(_seconds(car['expected_finish']))}"
        self._console.print(
            f"{'':10}planned {len(plan['cars'])} in {plan['solve_seconds'] * 1000:.0f} ms: {names[newest]} {outcome}, "
            f"peak {plan['peak_kw']:.0f} kW, cost {plan['cost']:.2f} {plan['currency']}",
            style="dim",
        )

    def chart(self, plan: Mapping[str, Any], names: Names) -> None:
        edges = _seconds(plan["created_at"]) + _COLUMN_SECONDS * np.arange(_COLUMNS + 1.0)

        def row(label: str, steps: Steps, top: float, note: str, style: str) -> None:
            levels = np.ceil(np.clip(steps.mean_per_slot(edges) / top - 0.01, 0, 1) * (len(self._shades) - 1))
            self._console.print(f"  {label:<8}|", end="")
            self._console.print("".join(self._shades[int(level)] for level in levels), style=style, end="")
            self._console.print(f"| {note}")

        labels = "".join(self.clock(edge).ljust(_LABEL_EVERY) for edge in edges[:-4:_LABEL_EVERY])
        self._console.print(f"\n{'':11}{labels}")
        prices = _steps(plan["slots"], "price_per_kwh", after=0)
        row("price", prices, max(prices.values), f"up to {max(prices.values):.2f}/kWh", "yellow")
        for car in plan["cars"]:
            need = car["need"]
            note = f"{need['energy_kwh']:.0f} kWh by {self.clock(_seconds(need['departure']))}"
            row(
                names.get((car["charger"], car["connector"]), "?"), _steps(car["periods"], "power_kw"), 22, note, "cyan"
            )
        load = _steps(plan["slots"], "power_kw", after=0)
        row("site", load, self._capacity_kw, f"{plan['peak_kw']:.0f} of {self._capacity_kw:.0f} kW", "green")
        self._console.print()
