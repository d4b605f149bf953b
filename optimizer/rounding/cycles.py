"""Whole amps for cars that discharge. Their charge is rounded like any other, and their discharge gives way to it."""

from dataclasses import replace

import numpy as np

from optimizer.plan import Plan
from optimizer.problem import Floats, Ints
from optimizer.rounding.periods import merge_periods, period_starts
from optimizer.rounding.supply import Supply

LEAST_PERIODS = 8
"""A charger that holds fewer cannot be given a discharge and the charge around it."""


class Cycle:
    def __init__(self, plan: Plan, car: int, supply: Supply, guard_hours: float) -> None:
        self._problem, self._car, self._supply, self._guard_hours = plan.problem, car, supply, guard_hours
        self._gain_kwh, self._round_trip = float(plan.energy_kwh[car]), float(plan.problem.round_trip[car])
        self._planned_out = plan.power_kw[car] < 0
        whole = np.floor(np.maximum(-plan.power_kw[car], 0) / supply.kw_per_amp + 1e-6).astype(np.int64)
        self._out = self._levelled(np.where(whole >= supply.min_amps, whole, 0), supply.max_periods // 3 + 1)

    def _levelled(self, out: Ints, periods: int) -> Ints:
        return merge_periods(out, out, self._problem.slot_hours, -self._problem.prices, periods)

    @property
    def out_kw(self) -> Floats:
        return np.asarray(self._out * self._supply.kw_per_amp, dtype=float)

    @property
    def charge_kwh(self) -> float:
        return max(0.0, self._gain_kwh + float(self.out_kw @ self._problem.slot_hours) / self._round_trip)

    def charging(self) -> Supply:
        """What is left of its charger for the charge."""
        supply = self._supply
        most_amps = np.where(self._planned_out, 0, np.inf if supply.most_amps is None else supply.most_amps)
        periods = max(3, supply.max_periods - len(period_starts(self._out)) - 2)
        return replace(supply, max_periods=periods, most_amps=most_amps, unpaused_slots=0, held=None)

    def spilled_kwh(self, charge: Ints) -> float:
        """What the battery would be too full to take of this charge, before its last discharge."""
        until = np.flatnonzero(self._out).max(initial=0)
        early = np.where(np.arange(len(charge)) < until, charge, 0)
        amps, gain_kwh = self._follow(early, self._out)
        offered_kwh = (
            (early + np.minimum(amps, 0) / self._round_trip) @ self._problem.slot_hours * self._supply.kw_per_amp
        )
        return max(0.0, float(offered_kwh) - gain_kwh)

    def with_discharge(self, charge: Ints) -> Ints:
        """Negative amps, as far as this charge keeps the car over its floor and brings it to its need."""
        out, supply = self._out.copy(), self._supply
        while True:
            amps, gain_kwh = self._follow(charge, out)
            if not (amps < 0).any():
                return amps
            out = np.maximum(-amps, 0)
            if gain_kwh < self._gain_kwh - supply.margin_kwh / 2 - 1e-6:
                last = np.flatnonzero(out)[-1]
                out[last] = out[last] - 1 if out[last] > supply.min_amps else 0
            # Where the direction turns, the guard time is a period of its own.
            elif len(period_starts(amps)) + np.count_nonzero(amps[1:] * amps[:-1] < 0) > supply.max_periods:
                out = self._levelled(out, len(period_starts(out)) - 1)
            else:
                return amps

    def _follow(self, charge: Ints, out: Ints) -> tuple[Ints, float]:
        """Slot by slot, each cut to what the battery's bounds allow. With the gain at the end."""
        supply, amps, gain_kwh = self._supply, charge - out, 0.0
        floor_kwh, top_kwh = (float(each[self._car]) for each in self._problem.gain_range_kwh)
        for slot in np.flatnonzero(amps):
            hours = self._problem.slot_hours[slot]
            if amps[slot] < 0:
                per_amp_kwh = supply.kw_per_amp * hours / self._round_trip
                allowed = min(-amps[slot], int((gain_kwh - floor_kwh) / per_amp_kwh + 1e-6))
                amps[slot] = -allowed if allowed >= supply.min_amps else 0
                gain_kwh += amps[slot] * per_amp_kwh
            else:
                steps = sum(max(0, amps[slot] - max(0, each)) for each in np.pad(amps, 1)[[slot, slot + 2]])
                lost_kwh = steps * self._guard_hours * supply.kw_per_amp
                if gain_kwh >= top_kwh - 1e-9:
                    amps[slot] = 0
                gain_kwh = min(top_kwh, gain_kwh + max(0.0, amps[slot] * supply.kw_per_amp * hours - lost_kwh))
        return amps, gain_kwh
