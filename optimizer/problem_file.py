"""The JSON form of a Problem, as `chargeloom plan` reads it."""

from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from optimizer.problem import (
    CHARGING_EFFICIENCY,
    DEFAULT_BETA,
    Car,
    DemandCharge,
    Floats,
    Limit,
    Problem,
    energy_for_charge,
)

MOST_SLOTS = 10_000
MOST_CARS = 20_000

Amount = Annotated[float, Field(ge=0, le=1e9)]
Percent = Annotated[float, Field(ge=0, le=100)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


class CarEntry(_Entry):
    id: str = Field(min_length=1)
    arrival_slot: int = Field(ge=0)
    departure_slot: int
    max_kw: float = Field(gt=0, le=1e6)
    energy_kwh: Amount | None = None
    battery_kwh: Amount | None = None
    soc_percent: Percent | None = None
    target_soc_percent: Percent = 100
    efficiency: float = Field(CHARGING_EFFICIENCY, gt=0, le=1)
    priority: int = Field(0, ge=0, le=9)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.departure_slot < self.arrival_slot:
            raise ValueError(f"car {self.id!r}: departure_slot is before arrival_slot")
        self.need_kwh()
        return self

    def need_kwh(self) -> float:
        if self.energy_kwh is not None and self.soc_percent is None:
            return self.energy_kwh
        if self.energy_kwh is None and self.battery_kwh is not None and self.soc_percent is not None:
            return energy_for_charge(self.battery_kwh, self.soc_percent, self.target_soc_percent, self.efficiency)
        raise ValueError(f"car {self.id!r}: give either energy_kwh, or soc_percent with battery_kwh")


class LimitEntry(_Entry):
    name: str
    capacity_kw: Amount | list[Amount]
    cars: list[str]


class ProblemFile(_Entry):
    slot_minutes: float = Field(gt=0, le=1440)
    prices: list[Annotated[float, Field(ge=-1e9, le=1e9)]] = Field(min_length=1, max_length=MOST_SLOTS)
    capacity_kw: Amount | list[Amount]
    base_load_kw: Amount | list[Amount] = 0
    setpoint_kw: Amount | list[Amount] | None = None
    demand_charge_per_kw: Amount = 0
    peak_so_far_kw: Amount = 0
    predicted_peak_kw: Amount = 0
    beta: float = Field(DEFAULT_BETA, ge=0, le=1)
    cars: list[CarEntry] = Field(max_length=MOST_CARS)
    limits: list[LimitEntry] = []

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        ids: set[str] = set()
        for car in self.cars:
            if car.id in ids:
                raise ValueError(f"cars: the id {car.id!r} is used twice")
            if car.departure_slot > len(self.prices):
                raise ValueError(
                    f"car {car.id!r}: departure_slot is {car.departure_slot}, but prices has {len(self.prices)} slots"
                )
            ids.add(car.id)
        for limit in self.limits:
            if unknown := sorted(set(limit.cars) - ids):
                raise ValueError(f"limit {limit.name!r}: there is no car {unknown[0]!r}")
        series = {"capacity_kw": self.capacity_kw, "base_load_kw": self.base_load_kw, "setpoint_kw": self.setpoint_kw}
        series |= {f"limit {limit.name!r}: capacity_kw": limit.capacity_kw for limit in self.limits}
        for name, values in series.items():
            if isinstance(values, list) and len(values) != len(self.prices):
                raise ValueError(f"{name} has {len(values)} slots, but prices has {len(self.prices)}")
        return self

    def problem(self) -> Problem:
        slots = len(self.prices)

        def per_slot(values: float | list[float]) -> Floats:
            return np.full(slots, values, dtype=float)

        charge = DemandCharge(
            self.demand_charge_per_kw, np.ones(slots, dtype=bool), self.peak_so_far_kw, self.predicted_peak_kw
        )
        return Problem(
            slot_hours=per_slot(self.slot_minutes / 60),
            prices=per_slot(self.prices),
            capacity_kw=np.maximum(per_slot(self.capacity_kw) - per_slot(self.base_load_kw), 0.0),
            base_load_kw=per_slot(self.base_load_kw),
            cars=tuple(
                Car(car.id, car.arrival_slot, car.departure_slot, car.need_kwh(), car.max_kw, priority=car.priority)
                for car in self.cars
            ),
            limits=tuple(
                Limit(limit.name, per_slot(limit.capacity_kw), dict.fromkeys(limit.cars, 1.0)) for limit in self.limits
            ),
            demand_charges=(charge,) if charge.price_per_kw else (),
            beta=self.beta,
            setpoint_kw=None if self.setpoint_kw is None else per_slot(self.setpoint_kw),
        )
