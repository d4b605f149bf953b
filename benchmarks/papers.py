"""The problems of Zhang et al. and of Song et al. What the papers do not publish is synthetic."""

from dataclasses import replace
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from app.core.clock import moment
from app.records.tariffs.tariff import midnight
from app.studies.sizing import lucheng
from app.studies.sizing.study import MONDAY, Trial, arrivals
from app.studies.sizing.week import Week
from optimizer import Battery, Car, ParetoSettings, Problem
from optimizer.generation import SolarModel, WindModel
from optimizer.windows import window_hours

QUARTERS = 7 * 96
# Whether each of Zhang's scenarios 1 to 4 follows the renewables, and discharges.
SCENARIOS = {1: (False, False), 2: (True, False), 3: (False, True), 4: (True, True)}
# Song's table I: the cars present in each hour from 01:00. Each stays for 8.
PRESENT = {
    1: [10] * 7 + [13] + [10] * 13 + [20, 20, 17] + [10] * 5,
    2: [15, 15] + [20] * 5 + [23, 15, 15] + [10] * 11 + [20, 20, 17] + [10] * 5,
    3: [10] * 7 + [13, 10] + [15] * 12 + [25, 25, 22, 15] + [10] * 4,
    4: [10] * 7 + [20] + [10] * 8 + [15] * 5 + [30, 30, 20] + [15] * 5,
}


class Lucheng:
    """A week of the station's cars, seated by F-RPAM and S-RPAM, beside a residential load, a turbine and panels."""

    def __init__(self):
        design, zone, chance = lucheng.design(), ZoneInfo("Asia/Shanghai"), np.random.default_rng(0)
        self.start, cars = int(midnight(MONDAY, zone).timestamp()), arrivals(design, Trial(), MONDAY, 7)
        week = Week(design, self.start, max(car.wish.departure for car in cars), design.capacity_kw, "random", 0)
        self.arrived, self.seated = len([week.admit(car) for car in cars]), week.seated
        edges = self.start + 900 * np.arange(len(week.kwh) + 1.0)
        self.prices = design.tariff.prices(zone, moment(self.start), moment(self.start) + timedelta(12)).mean_per_slot(
            edges
        )
        hour = np.arange(len(week.kwh)) / 4 % 24
        humps = ((500, 8, 1.5), (450, 12.5, 2), (1300, 19.5, 2.4))
        self.base_kw = 1500 + sum(kw * np.exp(-(((hour - at) / width) ** 2) / 2) for kw, at, width in humps)
        gusts = np.convolve(chance.normal(size=len(hour) + 47), np.ones(48) / 48**0.5, "valid")
        light = (
            950
            * np.clip(np.sin(np.pi * (hour - 6) / 12), 0, None)
            * np.repeat(chance.uniform(0.5, 1, 13), 96)[: len(hour)]
        )
        wind, solar = WindModel(rated_kw=300), SolarModel(area_m2=300, efficiency=0.25)
        self.made_kw = np.array(
            [wind.power_kw(7 + 3 * a) + solar.power_kw(b) for a, b in zip(gusts, light, strict=True)]
        )

    def problem(self, car, seat, scenario, others_kw):
        """One arriving car over its scheduling window, with the quarters that it is in."""
        follows, discharges = SCENARIOS[scenario]
        max_kw = min(car.max_kw, seat.place.max_kw)
        battery = replace(car.battery, discharge_kw=max_kw * discharges)
        end = min(car.wish.departure, seat.start + 3600 * window_hours(seat.energy_kwh, max_kw, battery))
        quarters = np.arange(int(seat.start - self.start) // 900, int(np.ceil((end - self.start) / 900)))
        hours = np.diff(np.clip(self.start + 900.0 * np.append(quarters, quarters[-1] + 1), seat.start, end)) / 3600
        objectives = ["charging_cost", "load_fluctuation", *["renewable_mismatch"] * follows]
        return quarters, Problem(
            slot_hours=hours,
            prices=self.prices[quarters],
            capacity_kw=17_760 - self.base_kw[quarters] - others_kw[quarters],
            base_load_kw=self.base_kw[quarters] + others_kw[quarters],
            committed_kw=others_kw[quarters],
            generation_kw=self.made_kw[quarters] * follows,
            export_capacity_kw=17_760,
            cars=(Car("arriving", 0, len(hours), seat.energy_kwh, max_kw, battery=battery),),
            pareto=ParetoSettings(objectives=objectives, mode="each", discharge_price_per_kwh=1.2),
        )

    def flat_out_kw(self, seated):
        load_kw = np.zeros(len(self.prices))
        for _, seat, kwh in seated:
            first = int(seat.start - self.start) // 900
            load_kw[first : first + len(kwh)] += 4 * kwh
        return load_kw


def song(number):
    """Table III, with states of charge from 10% to 50% and an office's load."""
    present, chance, came = PRESENT[number], np.random.default_rng(number), []
    for hour, count in enumerate(present):
        came.append(max(0, count - sum(came[max(0, hour - 7) :])))
    cars = []
    for hour in np.repeat(np.arange(len(came)), came):
        battery = Battery(
            50, chance.uniform(10, 50), 0, 100, 1, 1, discharge_kw=10, wear_cost_per_kwh=120_000 / 6400 / 50
        )
        cars.append(
            Car(str(len(cars)), int(hour), min(int(hour) + 8, len(came)), battery.gain_kwh(100), 10, battery=battery)
        )
    clock = (np.arange(len(came)) + 1.5) % 24
    base_kw, ones = 25 + 45 * np.exp(-(((clock - 14) / 4) ** 2) / 2), np.ones(len(came))
    settings = ParetoSettings(objectives=["driver_cost", "station_cost", "network_impact"])
    return Problem(ones, 0.2084 * ones, 1000 - base_kw, base_kw, tuple(cars), export_capacity_kw=1000, pareto=settings)
