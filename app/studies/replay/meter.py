"""What a replayed site and its cars took."""

from collections.abc import Sequence

import numpy as np

from app.core.steps import Floats, Steps
from app.core.visit import Visit
from app.records.sites.demand import QUARTER_SECONDS, Metered

FULL_WITHIN_KWH = 1e-3


class Meter:
    def __init__(
        self,
        visits: Sequence[Visit],
        prices: Steps,
        span: tuple[float, float],
        *,
        traced: bool = False,
        round_trip: float = 1,
    ) -> None:
        self.visits, self._prices, self._round_trip = visits, prices, round_trip
        self.discharged_kwh = 0.0
        self.site = Metered.empty(*span)
        self.energy_cost = 0.0
        self.delivered_kwh = np.zeros(len(visits))
        self.finished_at = np.array([visit.departure for visit in visits])
        """When each car was full, or else when it left."""
        self.traces: list[dict[float, float]] = [{} for _ in visits] if traced else []
        """For each car, the energy that it had at each time."""

    def wants_kwh(self, car: int) -> float:
        left_kwh = self.visits[car].energy_kwh - float(self.delivered_kwh[car])
        return left_kwh if left_kwh > FULL_WITHIN_KWH else 0.0

    def charge(self, cars: Sequence[int], edges: Floats, power_kw: Floats, until: float) -> None:
        """Follow a schedule until a time. Whatever it says, each car stops when it is full or gone."""
        quarters = np.arange(edges[0] // QUARTER_SECONDS, until // QUARTER_SECONDS + 2) * QUARTER_SECONDS
        prices = self._prices.during(edges[0], until)
        times = np.unique(np.clip(np.concatenate((quarters, prices.times)), edges[0], until))
        site_kwh = np.zeros(len(times))
        for car, row_kw, offered_kwh in zip(cars, power_kw, cumulative_kwh(edges, power_kw), strict=True):
            wants_kwh, stop = self.wants_kwh(car), min(until, self.visits[car].departure)
            if row_kw.min() < 0:
                site_kwh += self._cycle(car, edges, row_kw, times, stop)
                continue
            taken_kwh = np.minimum(np.interp(np.minimum(times, stop), edges, offered_kwh), wants_kwh)
            site_kwh += taken_kwh
            if self.traces:
                self.traces[car].update(zip(np.minimum(times, stop), self.delivered_kwh[car] + taken_kwh, strict=True))
            self.delivered_kwh[car] += taken_kwh[-1]
            if wants_kwh and not self.wants_kwh(car):
                self.finished_at[car] = min(stop, time_of(taken_kwh[-1] - 1e-9, edges, offered_kwh))
        kwh = np.diff(site_kwh)
        self.energy_cost += float(kwh @ prices.sample(times[:-1]))
        np.add.at(self.site.kwh, ((times[:-1] - self.site.start) // QUARTER_SECONDS).astype(int), kwh)

    def _cycle(self, car: int, edges: Floats, power_kw: Floats, times: Floats, stop: float) -> Floats:
        """Gives what a car that also discharges has taken by each of these times."""
        visit, moments, taken_kwh = self.visits[car], [edges[0]], [0.0]
        for slot in np.flatnonzero((power_kw != 0) & (edges[:-1] < stop)):
            start, end, kw = edges[slot], min(stop, edges[slot + 1]), power_kw[slot]
            if kw > 0:
                end = min(end, start + max(0.0, visit.energy_kwh - self.delivered_kwh[car]) / kw * 3600)
            kwh = kw * (end - start) / 3600
            self.delivered_kwh[car] += kwh if kw > 0 else kwh / self._round_trip
            self.discharged_kwh -= min(kwh, 0)
            if kwh:
                self.finished_at[car] = visit.departure if self.wants_kwh(car) else end
            moments += [start, end]
            taken_kwh += [taken_kwh[-1], taken_kwh[-1] + kwh]
        return np.interp(times, moments, taken_kwh)


def cumulative_kwh(edges: Floats, power_kw: Floats) -> Floats:
    """Cars by edges."""
    return np.concatenate((np.zeros((len(power_kw), 1)), np.cumsum(power_kw * np.diff(edges) / 3600, axis=1)), axis=1)


def time_of(energy_kwh: float, edges: Floats, cumulative: Floats) -> float:
    """When a car has first had this much; never, if it does not."""
    after = max(1, int(np.searchsorted(cumulative, energy_kwh)))
    if after == len(edges):
        return np.inf
    return float(np.interp(energy_kwh, cumulative[after - 1 : after + 1], edges[after - 1 : after + 1]))
