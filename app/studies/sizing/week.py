"""One run of cars through a site, under one way of allocating its connectors."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core.steps import Floats
from app.core.visit import Visit
from app.records.sites.demand import QUARTER_SECONDS
from app.studies.behaviour.model import Kind
from app.studies.sizing.site import Design
from optimizer.allocation import ACCEPTED_PART, Method, Place, Seat, Wish, allocate
from optimizer.battery import Battery, Taper

_HOURS = QUARTER_SECONDS / 3600


@dataclass(frozen=True)
class Arrival:
    wish: Wish
    max_kw: float
    battery: Battery | None


def arrival(design: Design, kind: Kind, visit: Visit) -> Arrival:
    battery, energy_kwh, target = None, visit.energy_kwh, 100.0
    if visit.battery_kwh and visit.soc_percent is not None:
        taper = tuple((soc, rate * visit.battery_kwh) for soc, rate in design.taper if kind == "fast")
        battery = Battery(
            visit.battery_kwh, visit.soc_percent, 0, 100, design.efficiency, design.efficiency, taper=taper
        )
        energy_kwh = min(energy_kwh, battery.gain_kwh(100))
        target = battery.soc_after(energy_kwh)
    return Arrival(
        Wish(kind == "fast", visit.arrival, visit.departure, energy_kwh, ACCEPTED_PART * energy_kwh, target),
        visit.max_kw,
        battery,
    )


class Week:
    """Load is kept by the quarter of an hour. A car is admitted on the power that those before it leave, flat out."""

    def __init__(self, design: Design, start: int, end: float, capacity_kw: float, method: Method, seed: int) -> None:
        self.start, self._capacity_kwh, self._method, self._chance = (
            start,
            capacity_kw * _HOURS,
            method,
            random.Random(seed),
        )
        self._places = [Place(at, kind == "fast", max_kw, 0) for at, (kind, max_kw) in enumerate(design.connectors)]
        self.kwh = np.zeros(int(end - start) // QUARTER_SECONDS + 2)
        self.seated: list[tuple[Arrival, Seat, Floats]] = []

    def admit(self, car: Arrival) -> Seat | None:
        charges: dict[tuple[float, float], Floats] = {}

        def reach_kwh(place: Place, start: float) -> float:
            if (place.max_kw, start) not in charges:
                charges[place.max_kw, start] = self._charge(car, place, start, self._spare_kwh(car, start))
            return float(charges[place.max_kw, start].sum())

        seat = allocate(car.wish, self._places, car.wish.arrival, reach_kwh, self._method, self._chance)
        if not isinstance(seat, Seat):
            return None
        self._places[seat.place.index] = replace(seat.place, free_at=car.wish.departure)
        self.seated.append((car, seat, charges[seat.place.max_kw, seat.start]))
        self.kwh[self._quarters(car, seat.start)] += self.seated[-1][2]
        return seat

    def schedule(self, prices: Floats, price_per_kw: float) -> None:
        """In order of arrival, each car that may be scheduled moves to its cheapest quarters or to an even rate."""
        for car, seat, before in (each for each in self.seated if each[1].scheduled):
            quarters = self._quarters(car, seat.start)
            self.kwh[quarters] -= before
            spare_kwh, charge = self._spare_kwh(car, seat.start), partial(self._charge, car, seat.place, seat.start)
            rank = np.argsort(np.argsort(prices[quarters], kind="stable"))
            choices = [before, _least(charge, [spare_kwh * (rank <= most) for most in range(len(rank))], before)]
            if price_per_kw:
                load_kwh = self.kwh[quarters]
                levels = np.linspace(load_kwh.min(), load_kwh.max() + seat.place.max_kw * _HOURS, 32)
                choices.append(_least(charge, [np.clip(level - load_kwh, 0, spare_kwh) for level in levels], before))
            bills = [
                prices[quarters] @ each + price_per_kw / _HOURS * (self.kwh[quarters] + each).max() for each in choices
            ]
            self.kwh[quarters] += choices[int(np.argmin(bills))]

    def _quarters(self, car: Arrival, start: float) -> slice:
        return slice(
            int(start - self.start) // QUARTER_SECONDS,
            int(max(start, car.wish.departure) - self.start) // QUARTER_SECONDS + 1,
        )

    def _spare_kwh(self, car: Arrival, start: float) -> Floats:
        return np.maximum(self._capacity_kwh - self.kwh[self._quarters(car, start)], 0)

    def _charge(self, car: Arrival, place: Place, start: float, allowed_kwh: Floats) -> Floats:
        """As fast as these allow, in each of its quarters."""
        edges = self.start + QUARTER_SECONDS * (self._quarters(car, start).start + np.arange(len(allowed_kwh) + 1))
        hours = np.diff(np.clip(edges, start, max(start, car.wish.departure))) / 3600
        taper = Taper(car.battery, min(place.max_kw, car.max_kw))
        steps_kwh = np.minimum(allowed_kwh * hours / _HOURS, taper.kw[0] * hours)
        if len(taper.kw) == 1:
            return np.asarray(np.diff(np.minimum(np.cumsum(steps_kwh), car.wish.target_kwh), prepend=0))
        gains = [0.0]
        for kwh, length in zip(steps_kwh, hours, strict=True):
            wanted = min(gains[-1] + kwh, car.wish.target_kwh)
            gains.append(min(wanted, float(taper.after(gains[-1], length))) if wanted > gains[-1] else wanted)
        return np.diff(gains)


def _least(charge: partial[Floats], allowances: Sequence[Floats], fallback: Floats) -> Floats:
    """The charge under the first of these rising allowances that gives as much as the fallback does."""
    low, high, found = 0, len(allowances), fallback
    while low < high:
        middle = (low + high) // 2
        if (tried := charge(allowances[middle])).sum() >= fallback.sum() - 1e-6:
            high, found = middle, tried
        else:
            low = middle + 1
    return found
