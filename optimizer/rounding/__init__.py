"""From a plan in kW to schedules that chargers can hold: whole amps, zero or the minimum, few periods.

Rounding never breaks a limit. Each car's power is rounded down, and the energy lost is planned again in the room
that is left. Cars whose share is under the minimum current thereby take turns.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimizer.plan import Plan
from optimizer.problem import Floats, Mask, Problem
from optimizer.rounding.board import Board
from optimizer.rounding.cycles import Cycle
from optimizer.rounding.spare import share_spare, spare_load_kw
from optimizer.rounding.supply import DEFAULT_MAX_PERIODS, Held, Rounded, Spare, Supply
from optimizer.rounding.swaps import SHORT_BY_KWH, make_cheaper, make_room
from optimizer.rounding.turns import take_turns
from optimizer.strategies import solve

__all__ = [
    "DEFAULT_MAX_PERIODS",
    "Held",
    "Rounded",
    "Spare",
    "Supply",
    "round_plan",
    "solve_beside_spare",
    "with_spare",
]

# Every new profile is a flash write on the charger, so held schedules stay while they are this close to the plan.
_DEARER_BY = 0.01
_LATER_BY_HOURS, _ONE_CAR_LATER_BY_HOURS = 0.25, 1.5
_URGENT_LATER_BY_HOURS = 0.05
_IDLE_NOW = 0.1
_SURPLUS_KWH = 0.5
_OFF_SHARE = 0.03
_ASTRAY = 0.15


@dataclass(frozen=True)
class _Outcome:
    board: Board
    kept: Mask
    power_kw: Floats
    missing_kwh: Floats


def round_plan(plan: Plan, supplies: Sequence[Supply], guard_hours: float = 0.0) -> Rounded:
    """`supplies` is in the order of the plan's cars. `guard_hours` is what each step gives up to clock skew."""
    if not supplies:
        return Rounded(np.zeros(plan.problem.shape, dtype=np.int64), np.zeros(0, dtype=bool))
    if (plan.power_kw < 0).any():
        return _round_with_discharge(plan, supplies, guard_hours)
    best = _round_known(_of_known_needs(plan), supplies, guard_hours)
    take_turns(best.board, plan, best.kept)
    share_spare(best.board, best.kept)
    return Rounded(best.board.amps, best.kept)


def _of_known_needs(plan: Plan) -> Plan:
    """The plan as though the cars with unknown needs wanted nothing."""
    is_known = np.array([car.outcomes is None for car in plan.problem.cars])
    if is_known.all():
        return plan
    cars = [replace(car, energy_kwh=0.0, doubtful_kwh=0.0) if car.outcomes else car for car in plan.problem.cars]
    return replace(plan, problem=replace(plan.problem, cars=tuple(cars)), power_kw=plan.power_kw * is_known[:, None])


def _round_known(plan: Plan, supplies: Sequence[Supply], guard_hours: float) -> _Outcome:
    """With as many held schedules as can stay."""
    fresh = _round(plan, supplies, guard_hours, keep=[])
    keep = _worth_keeping(plan, supplies, fresh)
    candidates = len(keep)
    while keep:
        thrifty = _round(plan, supplies, guard_hours, keep)
        if _nearly_as_good(plan, thrifty, fresh):
            return thrifty
        keep = keep[: -max(1, (candidates - len(keep)) // 2)]
    return fresh


def _round_with_discharge(plan: Plan, supplies: Sequence[Supply], guard_hours: float) -> Rounded:
    problem, cars, charging = plan.problem, list(plan.problem.cars), list(supplies)
    cycles = {car: Cycle(plan, car, supplies[car], guard_hours) for car, kwh in enumerate(plan.discharged_kwh) if kwh}
    for car, cycle in cycles.items():
        cars[car], charging[car] = replace(cars[car], energy_kwh=cycle.charge_kwh, battery=None), cycle.charging()
    base_load_kw = problem.base_load_kw - sum(cycle.out_kw for cycle in cycles.values())
    rest = replace(problem, cars=tuple(cars), base_load_kw=base_load_kw, export_capacity_kw=0.0)
    charge_kw = np.maximum(plan.power_kw, 0)
    for car, cycle in cycles.items():
        # Discharge that was rounded away needs no making up, so the last of the charge goes.
        before_kwh = np.cumsum(charge_kw[car] * problem.slot_hours)
        charge_kw[car] = np.diff(np.minimum(before_kwh, cycle.charge_kwh), prepend=0) / problem.slot_hours
    rounded = round_plan(replace(plan, problem=rest, power_kw=charge_kw), charging, guard_hours)
    spilled_kwh = {car: cycle.spilled_kwh(rounded.amps[car]) for car, cycle in cycles.items()}
    if max(spilled_kwh.values()) > SHORT_BY_KWH:
        for car, kwh in spilled_kwh.items():
            cars[car] = replace(cars[car], energy_kwh=cars[car].energy_kwh + kwh)
        rest = replace(rest, cars=tuple(cars))
        rounded = round_plan(replace(plan, problem=rest, power_kw=charge_kw), charging, guard_hours)
    for car, cycle in cycles.items():
        rounded.amps[car] = cycle.with_discharge(rounded.amps[car])
    return rounded


def solve_beside_spare(problem: Problem, supplies: Sequence[Supply], strategy: str) -> Plan:
    """A plan that leaves room under the billed peak for what the claims on spare capacity will take anyway."""
    spare_kw = spare_load_kw(supplies, problem)
    if not (problem.demand_charges and spare_kw.any()):
        return solve(problem, strategy)
    return replace(solve(replace(problem, base_load_kw=problem.base_load_kw + spare_kw), strategy), problem=problem)


def with_spare(plan: Plan, supplies: Sequence[Supply]) -> Floats:
    """The plan's power as it is, not rounded, and what it leaves given to the cars that have a claim on that."""
    board = Board(plan, supplies, guard_hours=0)
    for car, power_kw in enumerate(plan.power_kw):
        board.room.give(car, power_kw)
    share_spare(board, np.zeros(len(supplies), dtype=bool))
    return board.room.power_kw


def _round(plan: Plan, supplies: Sequence[Supply], guard_hours: float, keep: list[int]) -> _Outcome:
    problem, board = plan.problem, Board(plan, supplies, guard_hours)
    kept = np.zeros(len(supplies), dtype=bool)
    shares_kwh = plan.energy_kwh
    laxity_hours = problem.present @ problem.slot_hours - shares_kwh / problem.max_kw
    order = np.lexsort((laxity_hours, -problem.priorities))
    needy = [int(car) for car in order if problem.needs_kwh[car] > 0]

    for car in needy:
        if supplies[car].unpaused_slots:
            board.place(car, board.unpaused(car, board.planned_amps[car]))
    power_kw = np.zeros(problem.shape)
    for car in keep:
        held = supplies[car].held
        if held is not None and board.suits(car, held.most_amps):
            board.place(car, held.most_amps)
            kept[car], power_kw[car] = True, held.mean_amps * supplies[car].kw_per_amp

    moving = [car for car in needy if not kept[car]]
    for car in moving:
        down = np.minimum(board.usable(car, board.planned_amps[car]), board.ceiling(car, over_peak_amps=0))
        board.place(car, np.maximum(down, board.amps[car]))
    for car in moving:
        board.fill(car, shares_kwh[car])
    make_room(board, moving, shares_kwh)
    make_cheaper(board, moving, shares_kwh)
    for car in moving:
        if plan.shortfall_kwh[car]:
            board.fill(car, problem.firm_kwh[car])

    energy_kwh = power_kw @ problem.slot_hours
    for car in moving:
        energy_kwh[car] = board.energy_kwh(car)
        # The last period is cut short when the need is met.
        used = min(1.0, problem.needs_kwh[car] / max(energy_kwh[car], 1e-9))
        power_kw[car] = board.amps[car] * supplies[car].kw_per_amp * used
    return _Outcome(board, kept, power_kw, np.maximum(_firm_kwh(plan, supplies) - energy_kwh, 0))


def _firm_kwh(plan: Plan, supplies: Sequence[Supply]) -> Floats:
    return np.maximum(plan.problem.firm_kwh, plan.energy_kwh) - np.array(
        [supply.margin_kwh for supply in supplies], dtype=np.float64
    )


def _lateness_hours(plan: Plan, power_kw: Floats) -> Floats:
    """For each car, when its average kWh arrives."""
    energy_kwh = power_kw * plan.problem.slot_hours
    lateness: Floats = energy_kwh @ plan.problem.middle_hours / np.maximum(energy_kwh.sum(axis=1), 1e-9)
    return lateness


def _worth_keeping(plan: Plan, supplies: Sequence[Supply], fresh: _Outcome) -> list[int]:
    """The cars whose held schedules still give them their energy in good time, the nearest to the plan first."""
    problem, hours = plan.problem, plan.problem.slot_hours
    held_kw = np.zeros(problem.shape)
    for car, supply in enumerate(supplies):
        if supply.held is not None:
            held_kw[car] = supply.held.mean_amps * supply.kw_per_amp
    held_kwh = held_kw @ hours
    later_by_hours = np.array(
        [_URGENT_LATER_BY_HOURS if car.urgent else _ONE_CAR_LATER_BY_HOURS for car in problem.cars]
    )
    good = (
        np.array([supply.held is not None for supply in supplies])
        & (problem.needs_kwh > 0)
        & (_firm_kwh(plan, supplies) - held_kwh <= fresh.missing_kwh + _leeway_kwh(plan, fresh))
        & (held_kwh <= problem.needs_kwh + _SURPLUS_KWH)
        & (_lateness_hours(plan, held_kw) <= _lateness_hours(plan, fresh.power_kw) + later_by_hours)
    )
    astray_kwh = np.abs(held_kw - fresh.power_kw) @ hours
    return [int(car) for car in np.argsort(astray_kwh, kind="stable") if good[car]]


def _leeway_kwh(plan: Plan, fresh: _Outcome) -> Floats:
    """A need that can be met must be. A share of a shortfall need not be exact."""
    return np.where(fresh.missing_kwh > SHORT_BY_KWH, _OFF_SHARE * plan.energy_kwh, 0) + SHORT_BY_KWH


def _nearly_as_good(plan: Plan, thrifty: _Outcome, fresh: _Outcome) -> bool:
    problem = plan.problem
    load_kw, fresh_kw = thrifty.power_kw.sum(axis=0), fresh.power_kw.sum(axis=0)
    # The peak gets leeway only while it has to rise anyway, or it would creep up from one day to the next.
    at_peak = sum(charge.price_per_kw for charge in problem.demand_charges) * plan.peak_kw
    leeway = _DEARER_BY * float(np.abs(problem.prices) @ (fresh_kw * problem.slot_hours))
    leeway += min(_DEARER_BY * at_peak, problem.demand_cost(fresh_kw, predicted=True))
    later_hours = _lateness_hours(plan, thrifty.power_kw) - _lateness_hours(plan, fresh.power_kw)
    # Where the bill is only one of the objectives, the load has to stay near the one that was chosen.
    astray_kwh = np.abs(load_kw - fresh_kw) @ problem.slot_hours if plan.front else 0
    return bool(
        astray_kwh <= _ASTRAY * plan.energy_kwh.sum()
        and np.all(thrifty.missing_kwh <= fresh.missing_kwh + _leeway_kwh(plan, fresh))
        and thrifty.missing_kwh.sum() <= fresh.missing_kwh.sum() + _DEARER_BY * plan.energy_kwh.sum()
        and problem.bill(load_kw) <= problem.bill(fresh_kw) + leeway + 1e-9
        and load_kw[0] >= (1 - _IDLE_NOW) * fresh_kw[0]
        and later_hours[problem.needs_kwh > 0].mean() <= _LATER_BY_HOURS
    )
