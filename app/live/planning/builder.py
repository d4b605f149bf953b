"""Makes the optimizer's Problem from a snapshot. It is pure, and is the only builder: live and in replay alike."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from app.core.steps import Floats
from app.live.planning.cars import SPARE, Candidate
from app.live.planning.foresight import PRICES_AHEAD_SECONDS, Foresight, reach
from app.live.planning.slots import HORIZON_SECONDS, HOUR_SECONDS, SPARE_SECONDS, exact_departures, slot_edges, slot_of
from app.live.planning.snapshot import PresentCar, Snapshot
from app.live.planning.unknown_needs import Stance, with_chosen_peaks
from app.records.sites.demand import QUARTER_SECONDS
from app.records.tariffs import billing
from optimizer import Car, Limit, Problem
from optimizer.rounding import Held, Supply
from optimizer.windows import window_hours

_MARGIN = 0.003
_LONGEST_DELAY_SECONDS = 120
_TRIAL_SLOTS = 2


@dataclass(frozen=True)
class Built:
    problem: Problem
    edges: Floats
    """When each slot starts, and when the last one ends."""
    supplies: list[Supply]
    """What each car's charger can be told, in the order of the problem's cars."""


def horizon(candidates: Iterable[Candidate | PresentCar], now: float) -> float:
    """How far a plan for these cars must reach."""
    ends = [now + 1]
    for car in candidates:
        if car.is_scheduled or car.standing == "unreachable":
            ends.append(car.departure)
        if car.standing in SPARE:
            ends.append(int(now) + SPARE_SECONDS)
    return min(max(ends), now + HORIZON_SECONDS)


def costs_needed_until(now: float, plan_until: float, *, looks_ahead: bool) -> float:
    return now + PRICES_AHEAD_SECONDS if looks_ahead else plan_until + QUARTER_SECONDS


def build_problem(site: Snapshot, foresight: Foresight | None = None, stance: Stance | None = None) -> Built:
    costs = site.costs
    edges = _edges(site, max(site.horizon, reach(site.now) if foresight else 0))
    limits = _limits(site, edges)
    supply = next(limit for limit, room in zip(limits, site.rooms, strict=True) if room.in_kw)
    base_load_kw = site.other_load_kw.mean_per_slot(edges)
    for power_kw in site.unreachable_kw:
        base_load_kw += power_kw.mean_per_slot(edges)
    charges = billing.demand_charges(costs.peaks, edges)
    problem = Problem(
        slot_hours=np.diff(edges) / HOUR_SECONDS,
        prices=np.round(costs.prices.mean_per_slot(edges), 9),
        capacity_kw=supply.capacity,
        base_load_kw=base_load_kw,
        cars=tuple(_as_car(site, car, edges) for car in site.cars),
        limits=limits,
        demand_charges=tuple(charges.values()),
        beta=site.beta,
        generation_kw=costs.generation_kw.mean_per_slot(edges),
        export_prices=np.round(costs.export_prices.mean_per_slot(edges), 9),
        export_limit_kw=np.inf if site.export_limit_kw is None else site.export_limit_kw,
        export_capacity_kw=0.0 if supply.export_capacity is None else supply.export_capacity,
        pareto=site.pareto,
        peak_target_kw=site.peak_target_kw,
    )
    peaks = [costs.peaks[index] for index in charges]
    if site.peak_target_kw is not None:
        named = (replace(charge, predicted_peak_kw=site.peak_target_kw) for charge in problem.demand_charges)
        problem = replace(problem, demand_charges=tuple(named))
    elif stance is not None and any(car.outcomes for car in site.cars):
        problem = with_chosen_peaks(problem, site, peaks, stance)
    elif foresight is not None and any(car.wanted_kwh for car in site.cars):
        problem = foresight.inform(problem, site.now, peaks, costs.prices, site.other_load_kw.less(costs.generation_kw))
    return Built(problem, edges, [_as_supply(site, car, edges) for car in site.cars])


def _edges(site: Snapshot, end: float) -> Floats:
    stays = [(car.departure, car.wanted_kwh / car.max_kw) for car in site.cars if car.is_scheduled]
    cuts = [
        *(time for room in site.rooms for time in room.capacity_changes),
        *exact_departures(stays, site.now),
        *billing.changes(site.costs.peaks, site.now, end),
        *(car.first_charge_until for car in site.cars),
        *site.costs.prices.times,
        *site.costs.generation_kw.times,
    ]
    return slot_edges(site.now, end, cuts)


def _limits(site: Snapshot, edges: Floats) -> tuple[Limit, ...]:
    """A slot gets the least that is left at any instant in it."""
    return tuple(
        Limit(
            room.name,
            room.left.per_slot(edges, np.minimum),
            {car.id: car.room_per_kw[row] for car in site.cars},
            room.left_for_export.per_slot(edges, np.minimum),
        )
        for row, room in enumerate(site.rooms)
    )


def _margin_kwh(site: Snapshot, car: PresentCar) -> float:
    """Without it, every profile that took a moment to arrive would be short, and be sent again."""
    if site.start_delay_seconds is None or car.outcomes:
        return 0.0
    return car.max_kw * min(site.start_delay_seconds, _LONGEST_DELAY_SECONDS) / HOUR_SECONDS + _MARGIN * car.wanted_kwh


def _as_car(site: Snapshot, car: PresentCar, edges: Floats) -> Car:
    leaves = slot_of(edges, car.departure) if car.is_scheduled else len(edges) - 1
    energy_kwh, battery = car.wanted_kwh and car.wanted_kwh + _margin_kwh(site, car), car.battery
    if battery and car.cycles:
        short_kwh = car.belief.energy_kwh - car.delivered_kwh + _margin_kwh(site, car)
        energy_kwh, battery = max(0.0, short_kwh), replace(battery, surplus_kwh=max(0.0, -short_kwh))
    planned_kw = None
    if site.pareto.mode == "each" and car.schedule is not None:
        planned_kw = car.schedule.mean_per_slot(edges) * car.kw_per_amp
    return Car(
        id=car.id,
        arrival_slot=0,
        departure_slot=min(leaves, _TRIAL_SLOTS) if car.is_on_trial else leaves,
        energy_kwh=energy_kwh,
        max_kw=car.max_kw,
        delivered_kwh=0.0 if car.is_on_trial else max(0.0, car.delivered_kwh),
        priority=car.priority,
        doubtful_kwh=0.0 if car.is_on_trial else car.belief.doubtful_kwh,
        may_leave_slot=car.belief.may_leave_slot(edges),
        urgent=car.charge_now and not car.is_on_trial,
        reserved_kw=min(car.reserved_amps.between(edges[0], edges[-1])) * car.kw_per_amp,
        battery=battery,
        window_slot=_window_slot(car, edges)
        if site.scheduling_window and car.is_scheduled and not car.outcomes
        else None,
        planned_kw=planned_kw,
        outcomes=car.outcomes,
    )


def _window_slot(car: PresentCar, edges: Floats) -> int:
    hours = window_hours(car.belief.energy_kwh, car.max_kw, car.battery_on_arrival)
    return int(np.searchsorted(edges, car.arrival + hours * HOUR_SECONDS))


def _as_supply(site: Snapshot, car: PresentCar, edges: Floats) -> Supply:
    standing = "late" if car.charge_now and car.standing == "extra" else car.standing
    return Supply(
        kw_per_amp=car.kw_per_amp,
        min_amps=car.min_amps,
        max_periods=car.max_periods,
        unpaused_slots=len(edges) - 1 if car.never_pause else int(np.sum(edges[:-1] < int(car.first_charge_until))),
        margin_kwh=_margin_kwh(site, car),
        spare=None if car.is_scheduled else SPARE[standing],
        held=_held(car, edges, site.skew_seconds) if site.holds_schedules else None,
    )


def _held(car: PresentCar, edges: Floats, skew_seconds: int) -> Held | None:
    """The car's schedule, if it could be kept: it only charges, ends within the slots, and fits its charger."""
    amps = car.schedule
    if amps is None or min(amps.values) < 0 or any(amps.since(edges[-1]).values):
        return None
    if len(amps.since(edges[0]).values) > car.max_periods:
        return None
    return Held(amps.widened(skew_seconds).per_slot(edges, np.maximum).astype(np.int64), amps.mean_per_slot(edges))
