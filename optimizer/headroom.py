"""The room left under a problem's limits, for rules that hand it out car by car."""

import numpy as np

from optimizer.problem import Floats, Problem

_ALL = slice(None)


class Headroom:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._weights, room = problem.bounds
        self._room = room.copy()
        self._bounds_of = [np.flatnonzero(column) for column in self._weights.T]
        self.power_kw = np.zeros(problem.shape)
        self.load_kw = np.zeros(problem.shape[1])

    def most_kw(self, car: int, slots: slice = _ALL) -> Floats:
        """The most this car could have in each slot, in place of what it has."""
        problem, bounds = self._problem, self._bounds_of[car]
        free_kw = (self._room[bounds, slots] / self._weights[bounds, car, None]).min(axis=0, initial=np.inf)
        held_kw = np.maximum(self.power_kw[car, slots], problem.reserved_kw[car])
        most_kw: Floats = np.clip(held_kw + free_kw, problem.reserved_kw[car], problem.max_kw[car])
        return most_kw * problem.present[car, slots]

    def give(self, car: int, power_kw: Floats, slots: slice = _ALL) -> None:
        """Replace what this car has."""
        reserved_kw, before_kw = self._problem.reserved_kw[car], self.power_kw[car, slots]
        more_kw = np.maximum(power_kw, reserved_kw) - np.maximum(before_kw, reserved_kw)
        self._room[:, slots] -= self._weights[:, car, None] * more_kw
        self.load_kw[slots] += power_kw - before_kw
        self.power_kw[car, slots] = power_kw


def scale_to_fit(problem: Problem, power_kw: Floats) -> Floats:
    """Scale down, in proportion, the cars on each limit that is exceeded."""
    own_kw = np.minimum(power_kw, problem.reserved_kw[:, None])
    shared_kw = power_kw - own_kw
    for weights, room in zip(*problem.bounds, strict=True):
        used = weights @ shared_kw
        shared_kw[weights > 0] *= np.divide(room, used, out=np.ones_like(room), where=used > room)
    return own_kw + shared_kw


def unbilled_kw(problem: Problem, load_kw: Floats) -> Floats:
    """The charging load that each slot may have without raising a peak that this load leaves, or passing the target."""
    most_kw = np.full(len(load_kw), np.inf if problem.peak_target_kw is None else float(problem.peak_target_kw))
    for charge in problem.demand_charges:
        peak_kw = (problem.net_base_kw + load_kw).max(where=charge.slots, initial=charge.expected_peak_kw)
        np.minimum(most_kw, peak_kw, out=most_kw, where=charge.slots)
    return np.asarray(most_kw - problem.net_base_kw)
