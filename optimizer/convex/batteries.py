"""The constraints on cars whose charge has to be followed from slot to slot: those that discharge, or taper.

Neither is convex. With no schedule to go by, each is *relaxed*: it allows all that is possible, and a little more.
Around a schedule it is *restricted*: it allows that schedule, and nothing that is impossible.
"""

import cvxpy as cp
import numpy as np

from optimizer.battery import Taper
from optimizer.plan import Plan
from optimizer.problem import Floats, Problem


class FollowedCar:
    def __init__(self, problem: Problem, car: int, power_kw: cp.Variable) -> None:
        self._problem, self.car = problem, car
        self._slots = np.flatnonzero(problem.plannable[car])
        self._power_kw, self._hours = power_kw[car, self._slots], problem.slot_hours[self._slots]
        self._lowest_kwh, self._highest_kwh = (float(each[car]) for each in problem.gain_range_kwh)
        self._gain_kwh = cp.Variable(len(self._slots) + 1)
        """On arrival, and at the end of each slot of the stay."""
        self._flow = cp.multiply(self._gain_kwh[1:] - self._gain_kwh[:-1], 1 / self._hours)
        self.energy_kwh = self._gain_kwh[-1]

    def constraints(self, around: Plan | None) -> list[cp.Constraint]:
        gain_kwh, taper = self._gain_kwh, self._problem.tapers.get(self.car)
        stated = [gain_kwh[0] == 0, gain_kwh[1:] >= self._lowest_kwh, gain_kwh[1:] <= self._highest_kwh]
        stated += self._losses(around) if self._problem.discharge_kw[self.car] else [self._flow == self._power_kw]
        return stated + (self._taper(taper, around) if taper else [])

    def _losses(self, around: Plan | None) -> list[cp.Constraint]:
        """The battery gains the power while it charges, and loses more than the power while it discharges.

        Relaxed, it may do both in one slot and so waste energy. Restricted, it keeps its direction in each slot.
        """
        problem, power_kw, flow = self._problem, self._power_kw, self._flow
        round_trip = problem.round_trip[self.car]
        if around is None:
            in_kw, out_kw = problem.max_kw[self.car], problem.discharge_kw[self.car]
            chord = in_kw + (power_kw - in_kw) * (in_kw + out_kw / round_trip) / (in_kw + out_kw)
            return [flow <= power_kw, flow <= power_kw / round_trip, flow >= chord]
        discharging = around.power_kw[self.car, self._slots] < 0
        return [
            flow == cp.multiply(np.where(discharging, 1 / round_trip, 1), power_kw),
            cp.multiply(np.where(discharging, -1, 1), power_kw) >= 0,
        ]

    def _taper(self, taper: Taper, around: Plan | None) -> list[cp.Constraint]:
        """The hours that it would take flat out to reach a gain rise by no more than each slot's length.

        Those hours are the highest of some lines, one for each stage. At a slot's start one line has to stand for them:
        relaxed, their chord over the gains that it could have by then; restricted, that of the schedule's stage.
        """
        per_kwh, starts_kwh = 1 / taper.kw, taper.edges_kwh[:-1]
        offsets = np.array([taper.hours(each) for each in starts_kwh]) - per_kwh * starts_kwh

        def hours_to(gain_kwh: Floats) -> Floats:
            return np.asarray((np.outer(gain_kwh, per_kwh) + offsets).max(axis=1))

        if around is None:
            least_kwh = np.full(len(self._slots), self._lowest_kwh)
            most_kwh = np.minimum(taper.after(0, np.cumsum(self._hours) - self._hours), self._highest_kwh)
            slope = (hours_to(most_kwh) - hours_to(least_kwh)) / np.maximum(most_kwh - least_kwh, 1e-9)
            offset = hours_to(least_kwh) - slope * least_kwh
        else:
            before_kwh = np.append(0, around.gain_kwh[self.car, self._slots[:-1]])
            stage = np.searchsorted(starts_kwh, before_kwh + 1e-6) - 1
            slope, offset = per_kwh[stage], offsets[stage]
        by_the_end = cp.multiply(slope, self._gain_kwh[:-1]) + offset + self._hours
        return [a * self._gain_kwh[1:] + b <= by_the_end for a, b in zip(per_kwh, offsets, strict=True)]


def followed_cars(problem: Problem, power_kw: cp.Variable) -> list[FollowedCar]:
    cars = sorted({*problem.tapers, *np.flatnonzero(problem.discharge_kw).tolist()})
    return [FollowedCar(problem, car, power_kw) for car in cars if problem.plannable[car].any()]
