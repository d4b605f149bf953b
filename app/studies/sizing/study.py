"""A sizing study: runs each way of allocating connectors on the same sampled cars, and sweeps a setting."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, NamedTuple, get_args
from zoneinfo import ZoneInfo

import numpy as np

from app.core.clock import moment
from app.core.errors import InvalidError
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.records.tariffs.billing import Billing
from app.records.tariffs.tariff import midnight
from app.studies.behaviour.model import DAY_STARTS_HOUR, Kind
from app.studies.sizing.site import Design
from app.studies.sizing.week import Arrival, Week, arrival
from optimizer.allocation import Method, Seat

MONDAY = date(2030, 1, 7)
"""The simulated weeks start here, which decides a tariff's season."""

_MOST_CARS = 200_000
_PERIOD_DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}

Figures = dict[str, float]


class Swept(NamedTuple):
    label: str
    most: float


SWEPT = {
    "fast_ratio": Swept("fast cars a day for each fast connector", 200),
    "slow_ratio": Swept("slow cars a day for each slow connector", 200),
    "capacity_kw": Swept("capacity (kW)", 1e6),
}


@dataclass(frozen=True)
class Trial:
    fast_ratio: float | None = None
    slow_ratio: float | None = None
    capacity_kw: float | None = None
    seed: int = 0
    weeks: int = 1


@dataclass(frozen=True)
class Sweep:
    field: str
    values: list[float]


@dataclass(frozen=True)
class Results:
    design: Design
    trial: Trial
    figures: dict[Method, Figures]
    sweep: Sweep | None
    swept: list[dict[Method, Figures]]


def study(design: Design, trial: Trial, sweep: Sweep | None) -> Results:
    changes: list[dict[str, Any]] = [{sweep.field: value} for value in sweep.values] if sweep else []
    return Results(
        design, trial, compare(design, trial), sweep, [compare(design, replace(trial, **each)) for each in changes]
    )


def usual_sweep(design: Design, trial: Trial) -> Sweep | None:
    """From half to three times the demand of the kind that has more."""
    for kind in sorted(get_args(Kind), key=lambda each: -_scale(design, trial, each) * design.cars_per_day(each)):
        if design.count(kind) and (cars := _scale(design, trial, kind) * design.cars_per_day(kind)):
            return Sweep(
                f"{kind}_ratio",
                [float(f"{cars / design.count(kind) * times:.2g}") for times in (0.5, 1, 1.5, 2, 2.5, 3)],
            )
    return None


def _scale(design: Design, trial: Trial, kind: Kind) -> float:
    ratio = trial.fast_ratio if kind == "fast" else trial.slow_ratio
    if ratio and not (design.count(kind) and design.cars_per_day(kind)):
        raise InvalidError(
            f"the site has no {kind} {'cars' if design.count(kind) else 'connectors'}", f"--{kind}-ratio"
        )
    return (
        design.scale.get(kind, 1) if ratio is None else ratio and ratio * design.count(kind) / design.cars_per_day(kind)
    )


def arrivals(design: Design, trial: Trial, first: date, days: int) -> list[Arrival]:
    scale = {kind: _scale(design, trial, kind) for kind in get_args(Kind)}
    if sum(factor * design.cars_per_day(kind) for kind, factor in scale.items()) * days > _MOST_CARS:
        raise InvalidError(f"that would be over {_MOST_CARS:,} cars; simulate fewer weeks, or less demand")
    return [arrival(design, *each) for each in design.behaviour.sample(first, days, trial.seed, scale, design.counts)]


def compare(design: Design, trial: Trial) -> dict[Method, Figures]:
    """A day before the week fills the site, and is left out of the figures."""
    zone, days = ZoneInfo(design.behaviour.timezone), 7 * trial.weeks
    cars = arrivals(design, trial, MONDAY - timedelta(1), days + 1)
    start = int(midnight(MONDAY - timedelta(1), zone).timestamp())
    first, last = (
        int(midnight(MONDAY + timedelta(each), zone).timestamp()) + DAY_STARTS_HOUR * 3600 for each in (0, days)
    )
    end, tariff = max([last, *(car.wish.departure for car in cars)]), design.tariff
    figures = {}
    for method in get_args(Method):
        week = Week(
            design,
            start,
            end,
            design.capacity_kw if trial.capacity_kw is None else trial.capacity_kw,
            method,
            trial.seed,
        )
        answers = [(car, week.admit(car)) for car in cars]
        edges = start + QUARTER_SECONDS * np.arange(len(week.kwh) + 1.0)
        prices = tariff.prices(zone, moment(start), moment(edges[-1])).mean_per_slot(edges) if tariff else 0 * week.kwh
        if tariff:
            week.schedule(
                prices, float(tariff.demand_charge_per_kw + sum(each.price_per_kw for each in tariff.demand_charges))
            )
        inside = (edges[:-1] >= first) & (edges[:-1] < last)
        peaks = Billing(tariff, zone).reached(Metered(start, week.kwh), (first, last))
        demand_cost = (
            sum(float(price) * kw for price, kw in peaks)
            * days
            / _PERIOD_DAYS[tariff.billing_period if tariff else "month"]
        )
        energy_cost = float(prices[inside] @ week.kwh[inside])
        own = {
            "energy_kwh": week.kwh[inside].sum(),
            "peak_kw": peaks[0][1],
            "energy_cost": energy_cost,
            "demand_cost": demand_cost,
        }
        own |= {"cost": energy_cost + demand_cost}
        for kind in get_args(Kind):
            alike = [(car, seat) for car, seat in answers if car.wish.fast == (kind == "fast")]
            own |= {f"{kind}_{name}": value for name, value in _service(alike, design.count(kind), first, last).items()}
        both = _service(answers, len(design.connectors), first, last) | own
        figures[method] = {
            name: value if isinstance(value, int) else round(float(value), 4) for name, value in both.items()
        }
    return figures


def _service(answers: list[tuple[Arrival, Seat | None]], connectors: int, first: int, last: int) -> Figures:
    """As section 5.2.1 of Zhang et al. defines them."""
    counted = [(car, seat) for car, seat in answers if first <= car.wish.arrival < last]
    seats = [(car, seat) for car, seat in counted if seat]
    waits = [seat.start - car.wish.arrival for car, seat in seats if seat.start > car.wish.arrival]
    taken_seconds = sum(max(0, min(car.wish.departure, last) - max(seat.start, first)) for car, seat in answers if seat)
    connector_seconds = max(1, connectors) * (last - first)
    return {
        "abandonment_rate": (len(counted) - len(seats)) / max(1, len(counted)),
        "waiting_rate": len(waits) / max(1, len(seats)),
        "mean_wait_minutes": sum(waits) / max(1, len(waits)) / 60,
        "idle_rate": 1 - taken_seconds / connector_seconds if connectors else 0.0,
        "sessions_per_connector": len(seats) / connector_seconds * 86_400,
        "scheduled_rate": sum(seat.scheduled for _, seat in seats) / max(1, len(seats)),
        "arrivals": len(counted),
        "sessions": len(seats),
    }
