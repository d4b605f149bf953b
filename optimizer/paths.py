"""Turns any wish for the cars' power into schedules that their batteries can follow. Arrays may hold many at once."""

import numpy as np

from optimizer.problem import Floats, Mask, Problem

_SPREADINGS = 2


class Paths:
    """Every way for each car, by itself, to gain exactly so much. A *flow* is the rate at which its gain changes."""

    def __init__(self, problem: Problem, energy_kwh: Floats) -> None:
        self._problem, self._energy_kwh = problem, energy_kwh
        hours, self._round_trip = problem.slot_hours, problem.round_trip[:, None]
        own_kw = problem.reserved_kw[:, None]
        self.most_flow = np.minimum(own_kw + _alone_kw(*problem.bounds), problem.max_kw[:, None]) * problem.plannable
        out_kw = np.minimum(_alone_kw(*problem.export_bounds), problem.discharge_kw[:, None])
        self.least_flow = -out_kw * problem.plannable / self._round_trip
        floor_kwh, top_kwh = problem.gain_range_kwh
        self._lowest, self._highest = np.tile(energy_kwh[:, None], (2, 1, len(hours) + 1))
        self._tapering = [[car for car in problem.tapers if here[car]] for here in problem.plannable.T]
        for slot in range(len(hours) - 1, -1, -1):
            lowest = np.maximum(self._lowest[:, slot + 1] - self.most_flow[:, slot] * hours[slot], floor_kwh)
            for car in self._tapering[slot]:
                lowest[car] = max(
                    lowest[car], float(problem.tapers[car].after(self._lowest[car, slot + 1], -hours[slot]))
                )
            self._lowest[:, slot] = lowest
            self._highest[:, slot] = np.minimum(
                self._highest[:, slot + 1] - self.least_flow[:, slot] * hours[slot], top_kwh
            )

    def flow(self, power_kw: Floats) -> Floats:
        return np.where(power_kw < 0, power_kw / self._round_trip, power_kw)

    def power_kw(self, flow: Floats) -> Floats:
        return np.where(flow < 0, flow * self._round_trip, flow)

    def follow(self, flow: Floats) -> Floats:
        """The flows near these that keep every battery in its bounds and end at its energy."""
        hours = self._problem.slot_hours
        flow = np.clip(flow, self.least_flow, self.most_flow)
        # Spread what is missing over the slots, or it would all land on the last ones.
        for _ in range(_SPREADINGS):
            missing_kwh = (self._energy_kwh - flow @ hours)[..., None]
            slack = np.where(missing_kwh > 0, self.most_flow - flow, flow - np.minimum(flow, 0))
            flow = flow + slack * np.clip(missing_kwh / np.maximum(slack @ hours, 1e-12)[..., None], -1, 1)
        gain = np.zeros(flow.shape[:-1])
        for slot, length in enumerate(hours):
            wanted = np.clip(gain + flow[..., slot] * length, self._lowest[:, slot + 1], self._highest[:, slot + 1])
            most = gain + self.most_flow[:, slot] * length
            for car in self._tapering[slot]:
                most[..., car] = np.minimum(most[..., car], self._problem.tapers[car].after(gain[..., car], length))
            after = np.clip(wanted, gain + self.least_flow[:, slot] * length, most)
            flow[..., slot], gain = (after - gain) / length, after
        flow[np.abs(flow) < 1e-7] = 0.0
        return flow

    def excess(self, flow: Floats) -> Floats:
        """By how much each schedule is over each of the site's bounds in each slot."""
        problem = self._problem
        (weights, room), (out_weights, out_room) = problem.bounds, problem.export_bounds
        over = weights @ np.maximum(flow - problem.reserved_kw[:, None], 0) - room
        return np.concatenate((over, out_weights @ (np.maximum(-flow, 0) * self._round_trip) - out_room), axis=-2)

    def fits(self, flow: Floats) -> Mask:
        return np.asarray(self.excess(flow).max(axis=(-1, -2), initial=0) <= 1e-7)

    def repair(self, flows: Floats, feasible: Floats) -> Floats:
        """Many schedules, each moved towards one that fits the site until it fits too."""
        flows = self.follow(flows)
        if (unfit := ~self.fits(flows)).any():
            over, spare = self.excess(flows[unfit]), np.maximum(-self.excess(feasible), 0)
            # The bounds are convex in the flows, so this part of the way is far enough.
            part = np.divide(over, over + spare, out=np.zeros_like(over), where=over > 1e-7).max(axis=(1, 2))
            moved = self.follow(flows[unfit] + part[:, None, None] * (feasible - flows[unfit]))
            flows[unfit] = np.where(self.fits(moved)[:, None, None], moved, feasible)
        return flows


def _alone_kw(weights: Floats, room: Floats) -> Floats:
    """Cars by slots: what the bounds would allow a car that had them to itself."""
    alone = np.full((weights.shape[1], room.shape[1]), np.inf)
    for per_kw, left in zip(weights, room, strict=True):
        alone[per_kw > 0] = np.minimum(alone[per_kw > 0], left / per_kw[per_kw > 0, None])
    return alone
