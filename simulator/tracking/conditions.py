"""What the tracker has no say in: the station, the sun and the cars that come. Times are seconds into the run."""

from dataclasses import dataclass

import numpy as np

from optimizer.problem import Floats

SLOTS, MIN_KW, MAX_KW, STATION_KW = 60, 2.0, 22.0, 1000.0
TRANSFORMER_KW, SOLAR_KW = 500.0, 500.0
ARRIVALS_PER_HOUR = 30
DEMANDS_KWH = {"A": (28, 32), "B": (10, 14)}
SCENARIOS = ("regular", "fluctuating", "sharp-drop")

_FIRST_HOUR, _SUNRISE, _SUNSET, _CLEAR_PEAK = 6.0, 7.0, 17.0, 0.7


@dataclass(frozen=True)
class Period:
    """When the measuring starts, and in what conditions. The default is an empty station an hour before sunrise."""

    first_hour: float = _FIRST_HOUR
    warm_up_hours: float = 0.0
    """The station runs for this long first, under the first hour's sun. Neither that time nor its cars are measured."""
    mean_solar_kw: float | None = None
    """Scales the solar trace to this mean over the measured time."""


@dataclass(frozen=True)
class Visit:
    """One car's stay. It leaves a little before the time that it stated."""

    slot: int
    group: str
    need_kwh: float
    arrives: int
    stated_hours: float
    leaves: float
    reaction_seconds: float


@dataclass(frozen=True)
class Conditions:
    solar_kw: Floats
    """For each second, the warm-up's too."""
    visits: list[Visit]
    measured_from: int

    def measured_in(self, group: str) -> list[int]:
        """The indices of the group's visits that both begin and end in the measured time."""
        return [
            index
            for index, visit in enumerate(self.visits)
            if visit.group == group and visit.arrives >= self.measured_from and visit.leaves <= len(self.solar_kw) - 1
        ]


def draw(scenario: str, seed: int, hours: float, arrivals_per_hour: float, period: Period) -> Conditions:
    traffic, weather = np.random.default_rng(seed).spawn(2)
    solar = solar_kw(scenario, int(hours * 3600), weather, period.first_hour)
    if period.mean_solar_kw is not None:
        if solar.max() < 1e-6:
            raise ValueError("mean_solar_kw has no sun to scale: move first_hour so that the period has daylight")
        solar = solar * period.mean_solar_kw / solar.mean()
    warm_up = int(period.warm_up_hours * 3600)
    solar = np.pad(solar, (warm_up, 0), mode="edge")
    return Conditions(solar, _visits(len(solar), arrivals_per_hour, traffic), warm_up)


def solar_kw(scenario: str, seconds: int, chance: np.random.Generator, first_hour: float = _FIRST_HOUR) -> Floats:
    hours = first_hour + np.arange(seconds) / 3600
    clear: Floats = SOLAR_KW * _CLEAR_PEAK * np.clip(np.sin(np.pi * (hours - _SUNRISE) / (_SUNSET - _SUNRISE)), 0, None)
    if scenario == "sharp-drop":
        return np.concatenate((clear[: seconds // 2], 0.5 * clear[seconds // 2 :]))
    if scenario == "regular":
        return clear
    # Clouds take 5 to 30 seconds to cover or clear the panels, and stay for a few minutes.
    spells = np.column_stack((chance.exponential(120, seconds // 30), chance.uniform(5, 30, seconds // 30)))
    light = np.where(np.arange(len(spells) + 1) % 2, chance.uniform(0.25, 0.7, len(spells) + 1), 1.0)
    shaded: Floats = clear * np.interp(np.arange(seconds), np.cumsum(spells), np.repeat(light, 2)[1:-1])
    return shaded


def _visits(seconds: int, arrivals_per_hour: float, chance: np.random.Generator) -> list[Visit]:
    """A car that finds no slot free drives on."""
    visits, taken_until = [], np.full(SLOTS, -np.inf)
    for now in np.repeat(np.arange(seconds), chance.poisson(arrivals_per_hour / 3600, seconds)).tolist():
        for slot in np.flatnonzero(taken_until <= now - 1)[:1].tolist():
            group = str(chance.choice(list(DEMANDS_KWH)))
            need_kwh = chance.uniform(*DEMANDS_KWH[group])
            stated_hours, reaction_seconds = chance.uniform(1.5, 1.6), chance.uniform(2, 3)
            taken_until[slot] = leaves = now + chance.uniform(1.4, 1.5) * 3600
            visits.append(Visit(slot, group, need_kwh, now, stated_hours, leaves, reaction_seconds))
    return visits
