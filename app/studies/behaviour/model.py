"""The model of how cars come to a site, as it is saved, and sampling from it. After section 2 of Zhang et al."""

from collections.abc import Iterator, Mapping
from datetime import date, datetime, time, timedelta
from statistics import NormalDist
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from app.core.steps import Floats
from app.core.values import Body, Zone
from app.core.visit import Visit, at_least_its_mean
from optimizer.battery import EFFICIENCY

Kind = Literal["fast", "slow"]
Trait = Literal["stay_hours", "energy_kwh", "max_kw", "soc_percent", "battery_kwh"]

DAY_STARTS_HOUR = 4
"""Fewest cars arrive then, so a day's arrivals are cut there."""

_AS_PART = np.vectorize(NormalDist().cdf, otypes=[float])


class Group(Body):
    """One Gaussian mixture over the hour of arrival and each trait's normal score, so that they are drawn together."""

    kind: Kind
    weekend: bool
    cars_per_day: float = Field(ge=0, le=1e5)
    day_to_day: float = Field(0, ge=0, le=10)
    """How much days differ beyond chance, as a coefficient of variation."""
    traits: dict[Trait, Annotated[list[Annotated[float, Field(ge=0, le=1e6)]], Field(min_length=2)]]
    """For each, its values at evenly spaced quantiles."""
    order: list[Trait]
    """Of the mixture's dimensions after the first, which is the local hour, from 4 to 28."""
    weights: list[Annotated[float, Field(gt=0)]] = Field(min_length=1)
    means: list[list[float]]
    covariances: list[list[list[float]]]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        parts, size = len(self.weights), len(self.order) + 1
        if sorted(self.order) != sorted(self.traits) or not {"stay_hours", "energy_kwh", "max_kw"} <= set(self.order):
            raise ValueError(
                "order must name each of the traits, and those must include stay_hours, energy_kwh and max_kw"
            )
        if np.shape(self.means) != (parts, size) or np.shape(self.covariances) != (parts, size, size):
            raise ValueError(f"means and covariances must have {parts} parts of {size} dimensions")
        if np.linalg.eigvalsh(np.array(self.covariances)).min() <= 0:
            raise ValueError("each covariance must be positive definite")
        return self

    def draw(self, count: int, chance: np.random.Generator) -> tuple[Floats, dict[Trait, Floats]]:
        part = chance.choice(len(self.weights), count, p=np.array(self.weights) / sum(self.weights))
        noise = chance.standard_normal((count, len(self.order) + 1, 1))
        hours, *scores = (
            np.array(self.means)[part] + (np.linalg.cholesky(np.array(self.covariances))[part] @ noise)[..., 0]
        ).T
        traits = {
            name: np.array(np.interp(_AS_PART(score), np.linspace(0, 1, len(self.traits[name])), self.traits[name]))
            for name, score in zip(self.order, scores, strict=True)
        }
        return (hours - DAY_STARTS_HOUR) % 24 + DAY_STARTS_HOUR, traits


class Behaviour(Body):
    format: Literal[1] = 1
    timezone: Zone
    groups: list[Group] = Field(min_length=1, max_length=4)

    def cars_per_day(self, kind: Kind) -> float:
        return sum(group.cars_per_day * (2 if group.weekend else 5) / 7 for group in self.groups if group.kind == kind)

    def sample(
        self,
        first: date,
        days: int,
        seed: int,
        scale: Mapping[Kind, float] | None = None,
        counts: Mapping[Kind, list[int]] | None = None,
    ) -> list[tuple[Kind, Visit]]:
        """In order of arrival. `counts` gives each weekday's cars outright, from Monday, in place of drawing them."""
        visits = []
        for offset in range(days):
            day = first + timedelta(offset)
            for group in (each for each in self.groups if each.weekend == (day.weekday() >= 5)):
                chance, factor = (
                    np.random.default_rng([seed, offset, group.kind == "fast"]),
                    (scale or {}).get(group.kind, 1),
                )
                busy = chance.gamma(group.day_to_day**-2, group.day_to_day**2) if group.day_to_day > 1e-3 else 1
                count = (
                    round(counts[group.kind][day.weekday()] * factor)
                    if counts
                    else chance.poisson(group.cars_per_day * busy * factor)
                )
                visits += [(group.kind, visit) for visit in self._visits(day, *group.draw(count, chance))]
        return sorted(visits, key=lambda each: each[1].arrival)

    def _visits(self, day: date, hours: Floats, traits: dict[Trait, Floats]) -> Iterator[Visit]:
        midnight = datetime.combine(day, time(), ZoneInfo(self.timezone))
        for at, hour in enumerate(hours):
            car = {name: float(values[at]) for name, values in traits.items()}
            arrival, seconds = (
                round((midnight + timedelta(hours=hour)).timestamp()),
                max(60, round(car["stay_hours"] * 3600)),
            )
            energy_kwh, soc_percent, battery_kwh = (
                max(0.001, round(car["energy_kwh"], 3)),
                car.get("soc_percent"),
                car.get("battery_kwh"),
            )
            if soc_percent is not None and battery_kwh:
                battery_kwh = max(battery_kwh, energy_kwh * EFFICIENCY)
                soc_percent = max(0.0, min(soc_percent, 100 - 100 * energy_kwh * EFFICIENCY / battery_kwh))
            max_kw = at_least_its_mean(car["max_kw"], energy_kwh, seconds)
            yield Visit(
                arrival, arrival + seconds, energy_kwh, max_kw, soc_percent=soc_percent, battery_kwh=battery_kwh
            )
