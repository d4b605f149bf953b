"""What every strategy is asked to solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from optimizer.battery import EFFICIENCY, Battery, Taper
from optimizer.preferences import ParetoSettings
from optimizer.time_limit import PLAN_SECONDS

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]

DEFAULT_BETA = 0.3
CHARGING_EFFICIENCY = EFFICIENCY


def energy_for_charge(
    battery_kwh: float, soc_percent: float, target_soc_percent: float, efficiency: float = CHARGING_EFFICIENCY
) -> float:
    """The energy, at the charger's meter, that takes a battery from one state of charge to another."""
    return max(0.0, target_soc_percent - soc_percent) / 100 * battery_kwh / efficiency


@dataclass(frozen=True)
class Outcomes:
    """The ways that a car's stay may go on from the start of the first slot, where nobody has said."""

    stay_hours: Floats
    need_kwh: Floats
    chance: Floats
    """They add up to 1."""
    parked_hours: float = 0.0
    is_charging: bool = False
    may_lose: float = 0.0
    """The part of its expected energy that it may lose by waiting for a lower price."""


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
    battery: Battery | None = None
    window_slot: int | None = None
    """It is done by this slot, unless the cars' windows would leave one of them short."""
    planned_kw: Floats | None = field(default=None, compare=False)
    """The schedule that it has. Only strategies that plan each arrival alone use it."""
    outcomes: Outcomes | None = field(default=None, compare=False)
    """If set, `energy_kwh` is only the most to offer, and `solve` plans the car itself, in the room under the peak."""


@dataclass(frozen=True)
class Limit:
    """A bound on a weighted sum of the cars' power, such as the amps on one phase of one circuit."""

    name: str
    capacity: Floats
    per_kw: Mapping[str, float]
    """By car id, how much of the capacity one kW takes. Cars not named take none."""
    export_capacity: Floats | None = None
    """The same bound on their discharge. `capacity` unless given."""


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


def _counted_from(first_slot: int, car: Car) -> Car:
    return replace(
        car,
        arrival_slot=car.arrival_slot - first_slot,
        departure_slot=car.departure_slot - first_slot,
        window_slot=None,
        planned_kw=None,
        may_leave_slot=None if car.may_leave_slot is None else car.may_leave_slot - first_slot,
    )


_CUT_BY_SLOT = (
    "slot_hours",
    "prices",
    "capacity_kw",
    "base_load_kw",
    "generation_kw",
    "export_prices",
    "export_capacity_kw",
    "committed_kw",
)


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
    time_limit_seconds: float = PLAN_SECONDS
    """For the whole of a plan."""
    search_seconds: float = 2.5
    """How long a strategy that improves a plan step by step may go on."""
    generation_kw: Floats | float = 0.0
    """Forecast solar and wind. It lowers the bill, and adds nothing to the capacity."""
    export_prices: Floats | float = 0.0
    export_limit_kw: float = inf
    """The connection's. Generation beyond it is lost."""
    export_capacity_kw: Floats | float = 0.0
    """What the site has left for the cars' discharge. None of it ever makes room for another car's charge."""
    committed_kw: Floats | float = 0.0
    """The part of the base load that is cars whose schedules are settled."""
    pareto: ParetoSettings = field(default_factory=ParetoSettings)
    peak_target_kw: float | None = None
    """The site's load passes this only for a need that could not otherwise be met."""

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
    def discharge_kw(self) -> Floats:
        """Zero for a car that is under its floor, in a hurry or in doubt."""
        if not np.any(np.asarray(self.export_capacity_kw) > 0):
            return np.zeros(len(self.cars))
        return np.array([_discharge_kw(car) for car in self.cars], dtype=float)

    @cached_property
    def surplus_kwh(self) -> Floats:
        stated = np.array([car.battery.surplus_kwh if car.battery else 0.0 for car in self.cars])
        return np.where(self.discharge_kw > 0, stated, 0.0)

    @cached_property
    def plannable(self) -> Mask:
        """Cars by slots: where there is anything to decide."""
        return self.present & ((self.needs_kwh > 0) | (self.discharge_kw > 0))[:, None]

    @cached_property
    def round_trip(self) -> Floats:
        return np.array([car.battery.round_trip if car.battery else 1.0 for car in self.cars])

    @cached_property
    def wear_per_kwh(self) -> Floats:
        """Of what each car discharges at its meter."""
        batteries = [car.battery for car in self.cars]
        return np.array([each.wear_cost_per_kwh / each.discharge_efficiency if each else 0.0 for each in batteries])

    @cached_property
    def gain_range_kwh(self) -> tuple[Floats, Floats]:
        """The least and the most that each car may have gained at any time."""
        lowest, highest = np.zeros(len(self.cars)), self.needs_kwh.copy()
        for index in np.flatnonzero(self.discharge_kw):
            if battery := self.cars[index].battery:
                lowest[index] = battery.gain_kwh(battery.min_soc_percent)
                highest[index] = max(highest[index], battery.gain_kwh(battery.max_soc_percent))
        return lowest, highest

    @cached_property
    def tapers(self) -> dict[int, Taper]:
        """By index, for the cars whose power falls as they fill."""
        stated = [(index, car) for index, car in enumerate(self.cars) if car.battery and car.battery.taper]
        tapers = {index: Taper(car.battery, car.max_kw) for index, car in stated}
        return {index: taper for index, taper in tapers.items() if len(taper.kw) > 1}

    @cached_property
    def reach_kwh(self) -> Floats:
        """What each car would gain flat out."""
        hours = self.present @ self.slot_hours
        reach_kwh: Floats = self.max_kw * hours
        for index, taper in self.tapers.items():
            reach_kwh[index] = max(0.0, float(taper.after(0, hours[index])))
        return reach_kwh

    @cached_property
    def net_base_kw(self) -> Floats:
        return self.base_load_kw - self.generation_kw

    @cached_property
    def sale_prices(self) -> Floats:
        return np.zeros(len(self.prices)) + (self.export_prices if self.export_limit_kw else 0.0)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The capacity and the limits as weights (bounds by cars) and room (bounds by slots).

        Each bound is scaled to a largest weight of 1. Equal bounds, such as the three phases of a balanced circuit,
        are merged, and those that all the cars together cannot reach are left out.
        """
        capacities = [self.capacity_kw, *(limit.capacity for limit in self.limits)]
        return self._merged(capacities, self.max_kw - self.reserved_kw)

    @cached_property
    def export_bounds(self) -> tuple[Floats, Floats]:
        """The same for discharge."""
        capacities = [
            limit.capacity if limit.export_capacity is None else limit.export_capacity for limit in self.limits
        ]
        return self._merged([np.zeros(len(self.prices)) + self.export_capacity_kw, *capacities], self.discharge_kw)

    @cached_property
    def _weights(self) -> list[Floats]:
        limited = [np.array([limit.per_kw.get(car.id, 0.0) for car in self.cars]) for limit in self.limits]
        return [np.ones(len(self.cars)), *limited]

    def _merged(self, capacities: list[Floats], most_kw: Floats) -> tuple[Floats, Floats]:
        merged: dict[bytes, tuple[Floats, Floats]] = {}
        for weights, capacity in zip(self._weights, capacities, strict=True):
            room = np.maximum(capacity, 0.0)
            if not np.any((weights * most_kw) @ self.present > room):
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

    def around(self, power_kw: Floats, cars: tuple[Car, ...]) -> "Problem":
        """The problem of these cars, in what a schedule of the present ones leaves."""
        shared_kw, out_kw = np.maximum(power_kw - self.reserved_kw[:, None], 0), np.maximum(-power_kw, 0)
        load_kw = power_kw.sum(axis=0)
        limits = [
            replace(
                limit,
                capacity=limit.capacity - weights @ shared_kw,
                export_capacity=(limit.capacity if limit.export_capacity is None else limit.export_capacity)
                - weights @ out_kw,
            )
            for limit, weights in zip(self.limits, self._weights[1:], strict=True)
        ]
        return replace(
            self,
            cars=cars,
            limits=tuple(limits),
            capacity_kw=self.capacity_kw - shared_kw.sum(axis=0),
            export_capacity_kw=self.export_capacity_kw - out_kw.sum(axis=0),
            setpoint_kw=None if self.setpoint_kw is None else np.maximum(self.setpoint_kw - load_kw, 0),
            base_load_kw=self.base_load_kw + load_kw,
            committed_kw=self.committed_kw + load_kw,
        )

    def during(self, start: int, end: int) -> "Problem":
        """Only these slots, which must hold every car's stay."""
        slots = slice(start, end)
        series: dict[str, Any] = {name: self._cut(getattr(self, name), slots) for name in _CUT_BY_SLOT}
        return replace(
            self,
            cars=tuple(_counted_from(start, car) for car in self.cars),
            limits=tuple(self._cut_limit(limit, slots) for limit in self.limits),
            demand_charges=tuple(self._cut_charge(charge, slots) for charge in self.demand_charges),
            setpoint_kw=None,
            **series,
        )

    def _cut(self, values: Floats | float, slots: slice) -> Floats:
        return (np.zeros(len(self.prices)) + values)[slots]

    def _cut_limit(self, limit: Limit, slots: slice) -> Limit:
        export_capacity = None if limit.export_capacity is None else self._cut(limit.export_capacity, slots)
        return Limit(limit.name, self._cut(limit.capacity, slots), limit.per_kw, export_capacity)

    def _cut_charge(self, charge: DemandCharge, slots: slice) -> DemandCharge:
        """The peak that other load sets is paid for anyway, even in the slots that are left out."""
        peak_kw = self.net_base_kw.max(where=charge.slots, initial=charge.peak_so_far_kw)
        return replace(charge, slots=charge.slots[slots], peak_so_far_kw=float(peak_kw))

    def marginal_prices(self, load_kw: Floats) -> Floats:
        """What a little more load would cost."""
        net_kw = self.net_base_kw + load_kw
        forgone = self.sale_prices * (net_kw > -self.export_limit_kw)
        return np.asarray(np.where(net_kw < -1e-6, forgone, self.prices))

    def energy_costs(self, load_kw: Floats) -> Floats:
        """What each of many charging loads adds to the bill for energy, less what it earns."""

        def sent_cost(net_kw: Floats) -> Floats:
            sent_kw = np.maximum(-net_kw, 0)
            lost = np.maximum(sent_kw - self.export_limit_kw, 0) * np.maximum(self.sale_prices, 0)
            return np.asarray(sent_kw * (self.prices - self.sale_prices) + lost)

        per_hour = self.prices * load_kw + sent_cost(self.net_base_kw + load_kw) - sent_cost(self.net_base_kw)
        return np.asarray(per_hour @ self.slot_hours)

    def demand_costs(self, load_kw: Floats, *, predicted: bool = False) -> Floats:
        """What each of many loads adds to the demand charges, above the peaks so far or the predicted ones."""
        costs = np.zeros(load_kw.shape[:-1])
        for charge in self.demand_charges:
            paid_kw = charge.expected_peak_kw if predicted else charge.peak_so_far_kw
            before_kw = self.net_base_kw.max(where=charge.slots, initial=paid_kw)
            peak_kw = (self.net_base_kw + load_kw).max(axis=-1, where=charge.slots, initial=paid_kw)
            costs += charge.price_per_kw * (peak_kw - before_kw)
        return costs

    def energy_cost(self, load_kw: Floats) -> float:
        return float(self.energy_costs(load_kw))

    def demand_cost(self, load_kw: Floats, *, predicted: bool = False) -> float:
        return float(self.demand_costs(load_kw, predicted=predicted))

    def bill(self, load_kw: Floats) -> float:
        """What the strategies minimise: energy, and demand above the peak that the period is expected to see anyway."""
        return self.energy_cost(load_kw) + self.demand_cost(load_kw, predicted=True)


def _discharge_kw(car: Car) -> float:
    battery = car.battery
    if battery is None or car.urgent or car.doubtful_kwh or car.may_leave_slot is not None:
        return 0.0
    return battery.discharge_kw if battery.soc_percent >= battery.min_soc_percent else 0.0
