"""Step functions of time, such as a profile, an envelope, a capacity or a price."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import sub
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.lately import cached_lately

Floats = NDArray[np.float64]

TOLERANCE = 1e-6
"""Amps or kW that differ by less than this are the same."""


@dataclass(frozen=True)
class Steps:
    """`values[0]` holds before `times[0]`, and the last value for ever. Times are whole seconds since 1970."""

    times: tuple[int, ...]
    values: tuple[float, ...]

    @classmethod
    def constant(cls, value: float) -> "Steps":
        return cls((), (float(value),))

    @classmethod
    def of(cls, times: Iterable[float], values: Iterable[float]) -> "Steps":
        """Takes one more value than times, and drops the steps that change nothing."""
        first, *later = map(float, values)
        kept_times, kept_values = [], [first]
        for time, value in zip(times, later, strict=True):
            if value != kept_values[-1]:
                kept_times.append(int(time))
                kept_values.append(value)
        return cls(tuple(kept_times), tuple(kept_values))

    @classmethod
    def spans(cls, spans: Iterable[tuple[float, float, float]], elsewhere: float) -> "Steps":
        """From (start, end, value), in order and not overlapping."""
        changes: dict[int, float] = {}
        for start, end, value in spans:
            changes[int(start)] = value
            changes[int(end)] = elsewhere
        return cls.of(changes, [elsewhere, *changes.values()])

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Steps":
        return cls(tuple(stored["times"]), tuple(map(float, stored["values"])))

    def to_json(self) -> dict[str, Any]:
        return {"times": list(self.times), "values": list(self.values)}

    def at(self, time: float) -> float:
        return self.values[bisect_right(self.times, time)]

    def sample(self, times: Floats) -> Floats:
        if not self.times:
            return np.full(len(times), self.values[0])
        return np.array(self.values)[np.searchsorted(self.times, times, side="right")]

    def between(self, start: float, end: float) -> Sequence[float]:
        """Every value taken from `start` until just before `end`; at least the one at `start`."""
        first = bisect_right(self.times, start)
        return self.values[first : max(first, bisect_left(self.times, end)) + 1]

    def per_slot(self, edges: Floats, extreme: np.ufunc) -> Floats:
        """`np.maximum` or `np.minimum` over each slot between these edges."""
        if not self.times:
            return np.full(len(edges) - 1, self.values[0])
        inside = [time for time in self.times if edges[0] < time < edges[-1]]
        times = np.union1d(edges[:-1], inside)
        extremes: Floats = extreme.reduceat(self.sample(times), np.searchsorted(times, edges[:-1]))
        return extremes

    def mean_per_slot(self, edges: Floats) -> Floats:
        if not self.times:
            return np.full(len(edges) - 1, self.values[0])
        times = np.union1d(edges, [time for time in self.times if edges[0] < time < edges[-1]])
        areas: Floats = np.add.reduceat(self.sample(times[:-1]) * np.diff(times), np.searchsorted(times, edges[:-1]))
        return areas / np.diff(edges)

    def hours(self, start: float, end: float) -> float:
        """The integral: amp-hours of amps, or kWh of kW."""
        if end <= start:
            return 0.0
        edges = [start, *(time for time in self.times if start < time < end), end]
        return sum(self.at(begin) * (until - begin) for begin, until in pairwise(edges)) / 3600

    def since(self, time: float) -> "Steps":
        """Without the steps up to this time."""
        first = bisect_right(self.times, time)
        return Steps(self.times[first:], self.values[first:])

    def during(self, start: float, end: float) -> "Steps":
        """Without the steps outside these times."""
        first, last = bisect_right(self.times, start), bisect_left(self.times, end)
        return Steps(self.times[first:last], self.values[first : max(first, last) + 1])

    def map(self, change: Callable[[float], float]) -> "Steps":
        return Steps.of(self.times, map(change, self.values))

    def combine(self, other: "Steps", join: Callable[[float, float], float]) -> "Steps":
        times = sorted({*self.times, *other.times})
        return Steps.of(times, [join(self.at(time), other.at(time)) for time in (-np.inf, *times)])

    def parts(self) -> tuple["Steps", "Steps"]:
        """What is above zero, and how far below zero the rest is."""
        if min(self.values) >= 0:
            return self, ZERO
        return self.map(lambda value: max(0.0, value)), self.map(lambda value: max(0.0, -value))

    def less(self, other: "Steps") -> "Steps":
        return self if other == ZERO else self.combine(other, sub)

    def widened(self, seconds: int) -> "Steps":
        """The highest value within so many seconds either way: what a clock that far off could be applying."""
        return _nearby(self, seconds, highest=True)

    def narrowed(self, seconds: int) -> "Steps":
        """Each step up made late and each step down early, so that widening it again gives no more than this."""
        return _nearby(self, seconds, highest=False)

    def prolonged(self, seconds: int) -> "Steps":
        """The highest value of the last so many seconds, rounded up to an even number of them."""
        half = (seconds + 1) // 2
        wide = self.widened(half)
        return Steps(tuple(time + half for time in wide.times), wide.values)

    def coarsened(self, periods: int) -> "Steps":
        """At most so many periods, and nowhere higher. The later ones are merged, as they can be sent again."""
        if len(self.values) <= periods:
            return self
        return Steps.of(self.times[: periods - 1], (*self.values[: periods - 1], min(self.values[periods - 1 :])))


ZERO = Steps.constant(0)


@cached_lately(most=8192)
def _nearby(steps: Steps, seconds: int, *, highest: bool) -> Steps:
    if not seconds or not steps.times:
        return steps
    extreme = max if highest else min
    times = sorted({time + shift for time in steps.times for shift in (-seconds, seconds)})
    values = [extreme(steps.between(time - seconds, time + seconds + 1)) for time in times]
    return Steps.of(times, [steps.values[0], *values])
