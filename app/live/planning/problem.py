"""A site's state as the optimizer's Problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.steps import ZERO, Floats
from app.live.control.accounts import SiteState
from app.live.control.exports import Exports
from app.live.control.goals import Reserve
from app.live.planning.cars import SPARE, Candidate
from app.live.planning.foresight import Foresight, reach
from app.live.planning.slots import HORIZON_SECONDS, HOUR_SECONDS, SPARE_SECONDS, exact_departures, slot_edges, slot_of
from app.records.tariffs import billing
from app.records.tariffs.costs import Costs
from optimizer import Car, Limit, ParetoSettings, Problem
from optimizer.rounding import Held, Supply
from optimizer.windows import window_hours

_MARGIN = 0.003
_LONGEST_DELAY_SECONDS = 120


@dataclass(frozen=True)
class SiteProblem:
    problem: Problem
    edges: Floats
    cars: list[Candidate]
    """In the order of the problem's."""
    supplies: list[Supply]


def horizon(candidates: Sequence[Candidate], now: float) -> float:
    ends = [car.departure for car in candidates if car.is_scheduled or car.standing == "unreachable"]
    ends += [int(now) + SPARE_SECONDS for car in candidates if car.standing in SPARE]
    return min(max([now + 1, *ends]), now + HORIZON_SECONDS)


def build(
    state: SiteState,
    reserve: Reserve,
    candidates: Sequence[Candidate],
    costs: Costs,
    foresight: Foresight | None,
    *,
    afresh: bool,
) -> SiteProblem:
    """`afresh` leaves no charger with its present schedule just because that is nearly as good."""
    ledger, site = state.ledger, state.wiring.site
    cars = [car for car in candidates if car.is_scheduled or car.standing in SPARE]
    first_charge_ends = {car.index: car.session.created_at.timestamp() + site.first_charge_minutes * 60 for car in cars}
    end = max(horizon(candidates, ledger.now), reach(ledger.now) if foresight else 0)
    cuts = [
        *(time for bound in ledger.bounds for time in bound.capacity.times),
        *exact_departures(
            [(car.departure, car.wanted_kwh / car.max_kw) for car in cars if car.is_scheduled], ledger.now
        ),
        *billing.changes(costs.peaks, ledger.now, end),
        *first_charge_ends.values(),
        *costs.prices.times,
        *costs.generation_kw.times,
    ]
    edges = slot_edges(ledger.now, end, cuts)
    slots = len(edges) - 1

    def least(values: Floats) -> Floats:
        return ledger.steps(values).per_slot(edges, np.minimum)

    def margin_kwh(car: Candidate) -> float:
        """Without it, every profile that took a moment to arrive would be short, and be sent again."""
        delay_seconds = min(site.settle_seconds + ledger.timing.patience_seconds, _LONGEST_DELAY_SECONDS)
        return car.max_kw * delay_seconds / HOUR_SECONDS + _MARGIN * car.wanted_kwh

    def as_car(car: Candidate) -> Car:
        leaves = slot_of(edges, car.departure) if car.is_scheduled else slots
        energy_kwh, battery = car.wanted_kwh and car.wanted_kwh + margin_kwh(car), car.battery
        if battery and car.cycles:
            short_kwh = car.belief.energy_kwh - car.delivered_kwh + margin_kwh(car)
            energy_kwh, battery = max(0.0, short_kwh), replace(battery, surplus_kwh=max(0.0, -short_kwh))
        return Car(
            id=str(car.session.id),
            arrival_slot=0,
            departure_slot=min(leaves, 2) if car.trial_kwh else leaves,
            energy_kwh=energy_kwh,
            max_kw=car.max_kw,
            delivered_kwh=0.0 if car.trial_kwh else max(0.0, car.delivered_kwh),
            priority=car.policy.priority,
            doubtful_kwh=0.0 if car.trial_kwh else car.belief.doubtful_kwh,
            may_leave_slot=car.belief.may_leave_slot(edges),
            urgent=bool(car.session.charge_now) and not car.trial_kwh,
            reserved_kw=float(least(reserve.own_amps[car.index]).min()) * car.kw_per_amp,
            battery=battery,
            window_slot=_window_slot(car, edges) if site.scheduling_window and car.is_scheduled else None,
            planned_kw=_planned_kw(car, edges) if site.pareto["mode"] == "each" and not afresh else None,
        )

    def as_supply(car: Candidate) -> Supply:
        never_pause = car.policy.never_pause or not car.account.can_pause
        standing = "late" if car.session.charge_now and car.standing == "extra" else car.standing
        return Supply(
            kw_per_amp=car.kw_per_amp,
            min_amps=car.min_amps,
            max_periods=car.max_periods,
            unpaused_slots=slots if never_pause else int(np.sum(edges[:-1] < int(first_charge_ends[car.index]))),
            margin_kwh=margin_kwh(car),
            spare=None if car.is_scheduled else SPARE[standing],
            held=None if afresh else _held(car, edges, site.clock_skew_seconds),
        )

    export_room = Exports(ledger).left_by(reserve.stuck) if any(car.cycles for car in cars) else 0 * ledger.room
    limits = [
        Limit(
            bound.name,
            least(reserve.room[row]),
            {str(car.session.id): car.account.session_weights[row] / car.kw_per_amp for car in cars},
            least(export_room[row]),
        )
        for row, bound in enumerate(ledger.bounds)
    ]
    supplies = [as_supply(car) for car in cars]
    base_load_kw = state.wiring.expected_load_kw().mean_per_slot(edges)
    for car in candidates:
        if car.standing == "unreachable":
            base_load_kw += car.granted.less(car.given).mean_per_slot(edges) * car.kw_per_amp
    supply = next(row for row, bound in enumerate(ledger.bounds) if not bound.phase)
    charges = billing.demand_charges(costs.peaks, edges)
    problem = Problem(
        slot_hours=np.diff(edges) / HOUR_SECONDS,
        prices=np.round(costs.prices.mean_per_slot(edges), 9),
        capacity_kw=limits[supply].capacity,
        base_load_kw=base_load_kw,
        cars=tuple(map(as_car, cars)),
        limits=tuple(limits),
        demand_charges=tuple(charges.values()),
        beta=site.beta,
        generation_kw=costs.generation_kw.mean_per_slot(edges),
        export_prices=np.round(costs.export_prices.mean_per_slot(edges), 9),
        export_limit_kw=np.inf if site.export_limit_kw is None else site.export_limit_kw,
        export_capacity_kw=least(export_room[supply]),
        pareto=ParetoSettings.model_validate(site.pareto),
    )
    if foresight is not None and any(car.wanted_kwh for car in cars):
        peaks = [costs.peaks[index] for index in charges]
        problem = foresight.inform(
            problem, ledger.now, peaks, costs.prices, state.wiring.expected_load_kw().less(costs.generation_kw)
        )
    return SiteProblem(problem, edges, cars, supplies)


def _window_slot(car: Candidate, edges: Floats) -> int:
    terms = car.policy.need.battery
    on_arrival = replace(car.battery, soc_percent=terms.start_soc_percent) if car.battery and terms else None
    hours = window_hours(car.belief.energy_kwh, car.max_kw, on_arrival)
    return int(np.searchsorted(edges, car.session.started_at.timestamp() + hours * HOUR_SECONDS))


def _planned_kw(car: Candidate, edges: Floats) -> Floats | None:
    session = car.account.session
    if session is None or session.target is None:
        return None
    return session.target.less(session.discharge).mean_per_slot(edges) * car.kw_per_amp


def _held(car: Candidate, edges: Floats, skew_seconds: int) -> Held | None:
    target = car.account.session.target if car.account.session and car.account.session.discharge == ZERO else None
    if target is None or any(target.since(edges[-1]).values) or len(target.since(edges[0]).values) > car.max_periods:
        return None
    most_amps = target.widened(skew_seconds).per_slot(edges, np.maximum).astype(np.int64)
    return Held(most_amps, target.mean_per_slot(edges))
