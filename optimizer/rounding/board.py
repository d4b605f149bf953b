"""Whole amps for one car at a time, in the room that the others leave."""

from collections.abc import Sequence

import numpy as np

from optimizer.headroom import Headroom, unbilled_kw
from optimizer.plan import Plan
from optimizer.problem import Floats, Ints
from optimizer.rounding.periods import best_block, merge_periods, period_starts, raise_periods
from optimizer.rounding.supply import Supply

NEGLIGIBLE_KWH = 1e-4


class Board:
    """Every car's amps in every slot. Whatever is placed within `ceiling` keeps all the problem's limits."""

    def __init__(self, plan: Plan, supplies: Sequence[Supply], guard_hours: float) -> None:
        self.problem = problem = plan.problem
        self.supplies = supplies
        self.amps = np.zeros(problem.shape, dtype=np.int64)
        self.planned_amps = plan.power_kw / np.array([supply.kw_per_amp for supply in supplies])[:, None]
        self.room = Headroom(problem)
        self._guard_hours, self.prices = guard_hours, problem.marginal_prices(plan.load_kw)
        self._most_amps = [np.inf if supply.most_amps is None else supply.most_amps for supply in supplies]
        for car, taper in problem.tapers.items():
            # Only where the plan has it is the car known to be in a stage that takes more than the last.
            planned, slowest = np.ceil(self.planned_amps[car] - 1e-6), taper.kw[-1] / supplies[car].kw_per_amp
            known = np.maximum(planned, max(slowest, supplies[car].min_amps))
            self._most_amps[car] = np.minimum(self._most_amps[car], known)
        self.billed_kw = np.maximum(unbilled_kw(problem, plan.load_kw), plan.load_kw)
        """The charging load above which a slot would add to a demand charge, or pass both the target and the plan."""

    def place(self, car: int, amps: Ints) -> None:
        self.amps[car] = amps
        self.room.give(car, amps.astype(float) * self.supplies[car].kw_per_amp)

    def usable(self, car: int, amps: Floats | Ints) -> Ints:
        """Down to whole amps, and to zero under the minimum."""
        whole = np.floor(amps + 1e-6).astype(np.int64)
        return np.where(whole >= self.supplies[car].min_amps, whole, 0)

    def ceiling(self, car: int, over_peak_amps: float = np.inf) -> Ints:
        """The most this car could have, while taking the site at most so far over its billed peak."""
        kw_per_amp = self.supplies[car].kw_per_amp
        free_kw = self.billed_kw - self.room.load_kw + self.room.power_kw[car]
        most_kw = np.minimum(self.room.most_kw(car), free_kw + over_peak_amps * kw_per_amp)
        return self.usable(car, np.minimum(most_kw / kw_per_amp, self._most_amps[car]))

    def energy_kwh(self, car: int, amps: Ints | None = None) -> float:
        """Net of the guard time, which makes each step up late and each step down early."""
        amps = self.amps[car] if amps is None else amps
        steps = np.abs(amps[1:] - amps[:-1]).sum() + amps[-1]
        return float(amps @ self.problem.slot_hours - steps * self._guard_hours) * self.supplies[car].kw_per_amp

    def unpaused(self, car: int, amps: Floats | Ints) -> Ints:
        """The minimum that a car which may not pause must have until this schedule ends."""
        supply = self.supplies[car]
        until = min(supply.unpaused_slots, np.flatnonzero(amps).max(initial=-1) + 1)
        return np.where((np.arange(len(amps)) < until) & (self.ceiling(car) > 0), supply.min_amps, 0)

    def suits(self, car: int, amps: Ints) -> bool:
        allowed = self.usable(car, np.minimum(amps, self.ceiling(car)))
        return np.array_equal(allowed, amps) and bool(np.all(amps >= self.unpaused(car, amps)))

    def fill(self, car: int, wanted_kwh: float) -> None:
        """Bring a car up to an energy: where the plan has it, then where it is cheap, then at a higher peak."""
        supply, amps, planned = self.supplies[car], self.amps[car].copy(), self.planned_amps[car]
        unbilled = self.ceiling(car, over_peak_amps=0)
        rounded_up = np.maximum(np.ceil(planned - 1e-6), supply.min_amps).astype(np.int64)
        # A car that starts a turn also takes what would be too little for another to start on.
        rounded_up = np.where((amps == 0) & (unbilled - rounded_up < supply.min_amps), unbilled, rounded_up)
        self._top_up(car, amps, wanted_kwh, np.minimum(rounded_up, unbilled), np.flatnonzero(planned))

        if self._is_short(car, amps, wanted_kwh):
            apart = np.convolve(np.pad(amps, 1), [1, 1, 1], "valid") == 0
            costs = self.problem.middle_hours if self.problem.cars[car].urgent else self.prices
            cheapest_first = np.lexsort((amps == 0, apart, costs))
            self._top_up(car, amps, wanted_kwh, unbilled, cheapest_first)
            if self._is_short(car, amps, wanted_kwh):
                self._top_up(car, amps, wanted_kwh, self._lowest_ceiling(car, amps, wanted_kwh), cheapest_first)

        amps = self._trim(car, np.maximum(amps, self.unpaused(car, amps)), wanted_kwh, lower_last=True)
        if len(period_starts(amps)) > supply.max_periods:
            amps = self._shorten(car, amps, wanted_kwh, np.maximum(unbilled, amps))
        self.place(car, amps)

    def _is_short(self, car: int, amps: Ints, wanted_kwh: float) -> bool:
        return self.energy_kwh(car, amps) < wanted_kwh - NEGLIGIBLE_KWH

    def _top_up(self, car: int, amps: Ints, wanted_kwh: float, ceiling: Ints, slots: Ints) -> None:
        supply = self.supplies[car]
        for slot in slots[ceiling[slots] > amps[slots]]:
            while amps[slot] < ceiling[slot]:
                missing_kwh = wanted_kwh - self.energy_kwh(car, amps)
                if missing_kwh <= NEGLIGIBLE_KWH:
                    return
                more = np.ceil(missing_kwh / supply.kw_per_amp / self.problem.slot_hours[slot])
                amps[slot] = min(ceiling[slot], max(amps[slot] + more, supply.min_amps))

    def _lowest_ceiling(self, car: int, amps: Ints, wanted_kwh: float) -> Ints:
        """The ceiling that raises the billed peak least and still holds the energy."""
        highest = self.ceiling(car)
        if not self._is_short(car, highest, wanted_kwh):
            for over_peak_amps in range(1, int(highest.max())):
                ceiling = self.ceiling(car, over_peak_amps)
                if not self._is_short(car, np.maximum(ceiling, amps), wanted_kwh):
                    return ceiling
        return highest

    def _trim(self, car: int, amps: Ints, wanted_kwh: float, *, lower_last: bool) -> Ints:
        """Take what is not needed from the end."""
        for slot in np.flatnonzero(amps)[::-1]:
            level, amps[slot] = amps[slot], 0
            if self._is_short(car, amps, wanted_kwh):
                if lower_last:
                    self._top_up(car, amps, wanted_kwh, np.full_like(amps, level), np.array([slot]))
                else:
                    amps[slot] = level
                break
        return amps

    def _shorten(self, car: int, amps: Ints, wanted_kwh: float, unbilled: Ints) -> Ints:
        """The best of a few ways to say much the same in as few periods as the charger can hold."""
        supply, problem = self.supplies[car], self.problem
        hours, prices, most = problem.slot_hours, self.prices, supply.max_periods
        highest = self.ceiling(car)

        def missing(amps: Ints) -> float:
            guard_amp_hours = 2 * self._guard_hours * float(highest.max())
            return (wanted_kwh - self.energy_kwh(car, amps)) / supply.kw_per_amp + guard_amp_hours

        def rank(amps: Ints) -> tuple[float, float]:
            load_kw = self.room.load_kw - self.room.power_kw[car] + amps * supply.kw_per_amp
            return max(NEGLIGIBLE_KWH, wanted_kwh - self.energy_kwh(car, amps)), problem.bill(load_kw)

        merged = merge_periods(amps, unbilled, hours, prices, most)
        # A block adds two periods at most.
        bases = merge_periods(merged, unbilled, hours, prices, most - 2), np.zeros_like(amps)
        choices = []
        for ceiling in (unbilled, highest):
            choices.append(raise_periods(merged, ceiling, hours, prices, missing(merged)))
            for base in bases:
                choices.append(base + best_block(self.usable(car, ceiling - base), hours, prices, missing(base)))
        return min((self._trim(car, choice, wanted_kwh, lower_last=False) for choice in choices), key=rank)
