"""What every strategy is asked to solve."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

DEFAULT_BETA = 0.3
CHARGING_EFFICIENCY = 0.95


def energy_for_charge(
    battery_kwh: float, soc_percent: float, target_soc_percent: float, efficiency: float = CHARGING_EFFICIENCY
) -> float:
    """The energy, at the charger's meter, that takes a battery from one state of charge to another."""
    return max(0.0, target_soc_percent - soc_percent) / 100 * battery_kwh / efficiency


@dataclass(frozen=True)
class Car:
    """A car that may charge in slots `arrival_slot` to `departure_slot - 1`."""

    id: str
    arrival_slot: int
    departure_slot: int
    energy_kwh: float
    """What it still needs, at the charger's meter."""
    max_kw: float
    delivered_kwh: float = 0.0
    """What it has had already. It counts when a shortfall is shared, so that an early turn earns no second one."""
    priority: int = 0
    """When not all needs can be met, a higher priority is served in full before a lower one."""
    reserved_kw: float = 0.0
    """Power set aside for this car alone. The capacity and the limits are net of it."""
    doubtful_kwh: float = 0.0
    """The part of its energy that it probably does not need. That is worth any price, but not a higher peak."""
    may_leave_slot: int | None = None
    """It may leave as early as this. Having its energy by then is likewise worth any price, but not a higher peak."""
    urgent: bool = False
    """It charges as soon as it can without leaving another car short, whatever that costs."""


@dataclass(frozen=True)
class Limit:
    """A bound on a weighted sum of the cars' power, such as the amps on one phase of one circuit."""

    name: str
    capacity: Floats
    per_kw: Mapping[str, float]
    """By car id, how much of the capacity one kW takes. Cars not named take none."""


@dataclass(frozen=True)
class DemandCharge:
    """A price on the highest site load in some slots: those of one billing period, say."""

    price_per_kw: float
    slots: Mask
    peak_so_far_kw: float = 0.0
    predicted_peak_kw: float = 0.0
    outlook: tuple[tuple[float, float], ...] = ()
    """Rising pairs of a peak in kW and the part of the price that one kW more is expected to cost from there on. It is
    under 1 where later days of the period would probably want that peak anyway. Empty if nothing is known of them."""

    @property
    def expected_peak_kw(self) -> float:
        return max(self.peak_so_far_kw, self.predicted_peak_kw)


@dataclass(frozen=True)
class Scenario:
    """One way that the cars still to come might come. Times are hours from the start of the first slot."""

    arrival_hours: Floats
    departure_hours: Floats
    energy_kwh: Floats
    max_kw: Floats
    probability: float


@dataclass(frozen=True)
class Problem:
    """A site over a run of slots. Slots may differ in length; every array has one value per slot."""

    slot_hours: Floats
    prices: Floats
    capacity_kw: Floats
    """What the site has left for the cars."""
    base_load_kw: Floats
    """Load that is not planned here. It counts towards the billed peak."""
    cars: tuple[Car, ...]
    limits: tuple[Limit, ...] = ()
    demand_charges: tuple[DemandCharge, ...] = ()
    beta: float = DEFAULT_BETA
    scenarios: tuple[Scenario, ...] = ()
    """Only strategies that look ahead use them."""
    setpoint_kw: Floats | None = None
    """The cars' load that `tracking` is to follow."""
    time_limit_seconds: float = 20.0
    search_seconds: float = 2.5
    """How long a strategy that improves a plan step by step may go on."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cars), len(self.slot_hours)

    @cached_property
    def edges_hours(self) -> Floats:
        """When each slot starts, and when the last one ends."""
        return np.concatenate(([0.0], np.cumsum(self.slot_hours)))

    @cached_property
    def middle_hours(self) -> Floats:
        return self.edges_hours[:-1] + self.slot_hours / 2

    @cached_property
    def present(self) -> Mask:
        """Cars by slots."""
        present = np.zeros(self.shape, dtype=bool)
        for row, car in zip(present, self.cars, strict=True):
            row[car.arrival_slot : car.departure_slot] = True
        return present

    @cached_property
    def hours_left(self) -> Floats:
        """Cars by slots: the time from the start of the slot to the car's departure."""
        departures = self.edges_hours[[car.departure_slot for car in self.cars]]
        return departures[:, None] - self.edges_hours[:-1]

    @cached_property
    def needs_kwh(self) -> Floats:
        return np.array([car.energy_kwh for car in self.cars], dtype=float)

    @cached_property
    def firm_kwh(self) -> Floats:
        return np.array([max(0.0, car.energy_kwh - car.doubtful_kwh) for car in self.cars], dtype=float)

    @cached_property
    def max_kw(self) -> Floats:
        return np.array([car.max_kw for car in self.cars], dtype=float)

    @cached_property
    def priorities(self) -> Ints:
        return np.array([car.priority for car in self.cars], dtype=np.int64)

    @cached_property
    def reserved_kw(self) -> Floats:
        return np.minimum([car.reserved_kw for car in self.cars], self.max_kw)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The capacity and the limits as weights (bounds by cars) and room (bounds by slots).

        Each bound is scaled to a largest weight of 1. Equal bounds, such as the three phases of a balanced circuit,
        are merged, and those that all the cars together cannot reach are left out.
        """
        stated = [(np.ones(len(self.cars)), self.capacity_kw)]
        stated += [
            (np.array([limit.per_kw.get(car.id, 0.0) for car in self.cars]), limit.capacity) for limit in self.limits
        ]
        most_kw = self.present * (self.max_kw - self.reserved_kw)[:, None]
        merged: dict[bytes, tuple[Floats, Floats]] = {}
        for weights, capacity in stated:
            room = np.maximum(capacity, 0.0)
            if not np.any(weights @ most_kw > room):
                continue
            scale = weights.max()
            key = np.round(weights / scale, 12).tobytes()
            tightest = np.minimum(room / scale, merged[key][1]) if key in merged else room / scale
            merged[key] = (weights / scale, tightest)
        cars, slots = self.shape
        return (
            np.array([weights for weights, _ in merged.values()]).reshape(len(merged), cars),
            np.array([room for _, room in merged.values()]).reshape(len(merged), slots),
        )

    def energy_cost(self, load_kw: Floats) -> float:
        return float(self.prices @ (load_kw * self.slot_hours))

    def demand_cost(self, load_kw: Floats, *, predicted: bool = False) -> float:
        """What a charging load adds to the demand charges, above the peaks so far or the predicted ones."""
        cost = 0.0
        for charge in self.demand_charges:
            sunk_kw = charge.expected_peak_kw if predicted else charge.peak_so_far_kw
            sunk_kw = self.base_load_kw.max(where=charge.slots, initial=sunk_kw)
            peak_kw = (self.base_load_kw + load_kw).max(where=charge.slots, initial=sunk_kw)
            cost += charge.price_per_kw * float(peak_kw - sunk_kw)
        return cost

    def bill(self, load_kw: Floats) -> float:
        """What the strategies minimise: energy, and demand above the peak that the period is expected to see anyway."""
        return self.energy_cost(load_kw) + self.demand_cost(load_kw, predicted=True)
