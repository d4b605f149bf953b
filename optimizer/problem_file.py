"""The JSON form of a Problem, as `chargeloom plan` reads it."""

from math import ceil
from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from optimizer.battery import FLOOR_PERCENT, Battery, TaperSteps
from optimizer.generation import SolarModel, WindModel
from optimizer.preferences import ParetoSettings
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
from optimizer.windows import window_hours

MOST_SLOTS = 10_000
MOST_CARS = 20_000

Amount = Annotated[float, Field(ge=0, le=1e9)]
Percent = Annotated[float, Field(ge=0, le=100)]


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True)


Efficiency = Annotated[float, Field(ge=0.1, le=1)]
Price = Annotated[float, Field(ge=-1e9, le=1e9)]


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
    max_discharge_kw: float = Field(0, ge=0, le=1e6)
    min_soc_percent: Percent = FLOOR_PERCENT
    max_soc_percent: Percent = 100
    discharge_efficiency: Efficiency = CHARGING_EFFICIENCY
    wear_cost_per_kwh: Amount = 0
    taper: TaperSteps = []

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.departure_slot < self.arrival_slot:
            raise ValueError(f"car {self.id!r}: departure_slot is before arrival_slot")
        self.need_kwh()
        if (self.max_discharge_kw or self.taper) and self.battery() is None:
            raise ValueError(f"car {self.id!r}: max_discharge_kw and taper need soc_percent and battery_kwh")
        if max(self.min_soc_percent * bool(self.max_discharge_kw), self.target_soc_percent) > self.max_soc_percent:
            raise ValueError(f"car {self.id!r}: max_soc_percent is under its target or its min_soc_percent")
        return self

    def need_kwh(self) -> float:
        if self.energy_kwh is not None and self.soc_percent is None:
            return self.energy_kwh
        if self.energy_kwh is None and self.battery_kwh is not None and self.soc_percent is not None:
            return energy_for_charge(self.battery_kwh, self.soc_percent, self.target_soc_percent, self.efficiency)
        raise ValueError(f"car {self.id!r}: give either energy_kwh, or soc_percent with battery_kwh")

    def battery(self) -> Battery | None:
        if not self.battery_kwh or self.soc_percent is None:
            return None
        return Battery(
            capacity_kwh=self.battery_kwh,
            soc_percent=self.soc_percent,
            min_soc_percent=self.min_soc_percent,
            max_soc_percent=self.max_soc_percent,
            charge_efficiency=self.efficiency,
            discharge_efficiency=self.discharge_efficiency,
            discharge_kw=self.max_discharge_kw,
            wear_cost_per_kwh=self.wear_cost_per_kwh,
            taper=tuple((step.from_soc_percent, step.max_kw) for step in self.taper),
            surplus_kwh=energy_for_charge(self.battery_kwh, self.target_soc_percent, self.soc_percent, self.efficiency),
        )

    def car(self, slot_hours: float, *, windowed: bool) -> Car:
        need_kwh, battery = self.need_kwh(), self.battery()
        window_slot = self.arrival_slot + ceil(window_hours(need_kwh, self.max_kw, battery) / slot_hours - 1e-9)
        return Car(
            self.id,
            self.arrival_slot,
            self.departure_slot,
            need_kwh,
            self.max_kw,
            priority=self.priority,
            battery=battery,
            window_slot=window_slot if windowed else None,
        )


class SolarEntry(SolarModel):
    irradiance_w_per_m2: list[Annotated[float, Field(ge=0, le=2000)]]


class WindEntry(WindModel):
    speed_m_per_s: list[Annotated[float, Field(ge=0, le=150)]]


class LimitEntry(_Entry):
    name: str
    capacity_kw: Amount | list[Amount]
    cars: list[str]


class ProblemFile(_Entry):
    slot_minutes: float = Field(gt=0, le=1440)
    prices: list[Price] = Field(min_length=1, max_length=MOST_SLOTS)
    capacity_kw: Amount | list[Amount]
    base_load_kw: Amount | list[Amount] = 0
    setpoint_kw: Amount | list[Amount] | None = None
    demand_charge_per_kw: Amount = 0
    peak_so_far_kw: Amount = 0
    predicted_peak_kw: Amount = 0
    beta: float = Field(DEFAULT_BETA, ge=0, le=1)
    cars: list[CarEntry] = Field(max_length=MOST_CARS)
    limits: list[LimitEntry] = []
    generation_kw: Amount | list[Amount] = 0
    solar: SolarEntry | None = None
    wind: WindEntry | None = None
    export_prices: Price | list[Price] = 0
    export_limit_kw: Amount | None = None
    scheduling_window: bool = False
    pareto: ParetoSettings = ParetoSettings()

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
        series |= {"generation_kw": self.generation_kw, "export_prices": self.export_prices}
        series |= {"solar.irradiance_w_per_m2": self.solar.irradiance_w_per_m2 if self.solar else None}
        series |= {"wind.speed_m_per_s": self.wind.speed_m_per_s if self.wind else None}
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
        generation_kw = per_slot(self.generation_kw)
        if self.solar:
            generation_kw += [self.solar.power_kw(each) for each in self.solar.irradiance_w_per_m2]
        if self.wind:
            generation_kw += [self.wind.power_kw(each) for each in self.wind.speed_m_per_s]
        outlet_kw = per_slot(self.capacity_kw if self.export_limit_kw is None else self.export_limit_kw)
        return Problem(
            slot_hours=per_slot(self.slot_minutes / 60),
            prices=per_slot(self.prices),
            capacity_kw=np.maximum(per_slot(self.capacity_kw) - per_slot(self.base_load_kw), 0.0),
            base_load_kw=per_slot(self.base_load_kw),
            cars=tuple(car.car(self.slot_minutes / 60, windowed=self.scheduling_window) for car in self.cars),
            limits=tuple(
                Limit(limit.name, per_slot(limit.capacity_kw), dict.fromkeys(limit.cars, 1.0)) for limit in self.limits
            ),
            demand_charges=(charge,) if charge.price_per_kw else (),
            beta=self.beta,
            setpoint_kw=None if self.setpoint_kw is None else per_slot(self.setpoint_kw),
            generation_kw=generation_kw,
            export_prices=per_slot(self.export_prices),
            export_limit_kw=np.inf if self.export_limit_kw is None else self.export_limit_kw,
            export_capacity_kw=np.maximum(outlet_kw + per_slot(self.base_load_kw) - generation_kw, 0),
            pareto=self.pareto,
        )
