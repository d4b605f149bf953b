"""Whether a schedule keeps to its problem, and how to clear it of a solver's tolerances."""

from collections.abc import Iterator

import numpy as np

from optimizer.headroom import Headroom, scale_to_fit
from optimizer.plan import Plan
from optimizer.problem import Floats, Ints, Mask, Problem

TOLERANCE = 0.005
"""An error up to this, in kW, kWh or a limit's own unit, is a solver's rounding and not a fault."""

_NOISE_KW = 1e-4


def faults(problem: Problem, power_kw: Floats) -> Iterator[str]:
    """What makes a schedule impossible, plainest first. Each reads on from "a plan that". A shortfall is no fault."""
    if power_kw.shape != problem.shape:
        yield f"has the shape {power_kw.shape}, where cars by slots is {problem.shape}"
    elif at := _first(~np.isfinite(power_kw)):
        yield f"has {power_kw[at]} for car {problem.cars[at[0]].id!r} in slot {at[1]}"
    else:
        yield from _car_faults(problem, power_kw)
        yield from _limit_faults(problem, power_kw)
        yield from energy_faults(problem, power_kw)


def _car_faults(problem: Problem, power_kw: Floats) -> Iterator[str]:
    if at := _first(~problem.present & (np.abs(power_kw) > TOLERANCE)):
        yield f"gives car {problem.cars[at[0]].id!r} {power_kw[at]:.6g} kW in slot {at[1]}, outside its stay"
    if at := _first(power_kw > problem.max_kw[:, None] + TOLERANCE):
        car = problem.cars[at[0]]
        yield f"gives car {car.id!r} {power_kw[at]:.6g} kW in slot {at[1]}, over its rating of {car.max_kw:.6g} kW"
    if at := _first(-power_kw > problem.discharge_kw[:, None] + TOLERANCE):
        most_kw = problem.discharge_kw[at[0]]
        rule = f"over its rating of {most_kw:.6g} kW" if most_kw else "though it may not discharge"
        yield f"takes {-power_kw[at]:.6g} kW from car {problem.cars[at[0]].id!r} in slot {at[1]}, {rule}"


def _limit_faults(problem: Problem, power_kw: Floats) -> Iterator[str]:
    shared_kw, out_kw = np.maximum(power_kw - problem.reserved_kw[:, None], 0), np.maximum(-power_kw, 0)
    uses = [
        ("the capacity", " kW", shared_kw.sum(axis=0), problem.capacity_kw),
        ("the export capacity", " kW", out_kw.sum(axis=0), problem.export_capacity_kw),
    ]
    for limit in problem.limits:
        weights = np.array([limit.per_kw.get(car.id, 0.0) for car in problem.cars])
        out_room = limit.capacity if limit.export_capacity is None else limit.export_capacity
        uses.append((f"the limit {limit.name!r}", "", weights @ shared_kw, limit.capacity))
        uses.append((f"the export limit {limit.name!r}", "", weights @ out_kw, out_room))
    for name, unit, used, room in uses:
        over = used - np.maximum(room, 0)
        if at := _first(over > TOLERANCE):
            yield f"is over {name} by {over[at]:.6g}{unit} in slot {at[0]}"


def energy_faults(problem: Problem, power_kw: Floats, tolerance_kwh: float = TOLERANCE) -> Iterator[str]:
    """Those of `faults` that are in what the cars' batteries would hold."""
    gain_kwh = Plan(problem, power_kw).gain_kwh
    lowest_kwh, highest_kwh = problem.gain_range_kwh
    if at := _first(gain_kwh[:, -1] > problem.needs_kwh + tolerance_kwh):
        car = problem.cars[at[0]]
        yield f"gives car {car.id!r} {gain_kwh[at[0], -1]:.6g} kWh, more than its need of {car.energy_kwh:.6g} kWh"
    if at := _first(gain_kwh < lowest_kwh[:, None] - tolerance_kwh):
        yield f"takes car {problem.cars[at[0]].id!r} under its lowest state of charge in slot {at[1]}"
    if at := _first(gain_kwh > highest_kwh[:, None] + tolerance_kwh):
        yield f"takes car {problem.cars[at[0]].id!r} over its highest state of charge in slot {at[1]}"
    for index, taper in problem.tapers.items():
        reachable_kwh = taper.after(np.append(0, gain_kwh[index, :-1]), problem.slot_hours)
        if at := _first(gain_kwh[index] > reachable_kwh + tolerance_kwh):
            yield f"charges car {problem.cars[index].id!r} faster than its taper allows in slot {at[0]}"


def _first(wrong: Mask) -> tuple[int, ...]:
    """The index of the first that is set. Empty if none is."""
    return tuple(np.argwhere(wrong)[0].tolist()) if wrong.any() else ()


def cleaned(problem: Problem, power_kw: Floats) -> Floats:
    """A schedule with no faults, moved by as little as puts it exactly within every bound."""
    kept_kw = np.where(problem.plannable & (np.abs(power_kw) > _NOISE_KW), power_kw, 0.0)
    charge_kw = scale_to_fit(problem, np.clip(kept_kw, 0, problem.max_kw[:, None]))
    out_kw = np.clip(-kept_kw, 0, problem.discharge_kw[:, None])
    for weights, room in zip(*problem.export_bounds, strict=True):
        used = weights @ out_kw
        out_kw[weights > 0] *= np.divide(room, used, out=np.ones_like(room), where=used > room)
    fitted_kw = _topped_up(problem, charge_kw - out_kw)
    for car in {*problem.tapers, *np.flatnonzero(problem.discharge_kw).tolist()}:
        fitted_kw[car] = _within_battery(problem, car, fitted_kw[car])
    return _within_needs(problem, fitted_kw)


def _topped_up(problem: Problem, power_kw: Floats) -> Floats:
    """A car that only rounding has left short gets the rest, where it charges hardest and there is room."""
    missing_kwh = problem.firm_kwh - problem.surplus_kwh - Plan(problem, power_kw).energy_kwh
    nearly_full = np.flatnonzero((missing_kwh > 1e-9) & (missing_kwh <= TOLERANCE))
    if not len(nearly_full):
        return power_kw
    room = Headroom(problem)
    for car, row_kw in enumerate(power_kw):
        room.give(car, row_kw)
    for car in nearly_full.tolist():
        row_kw, order = power_kw[car], np.argsort(-power_kw[car], kind="stable")
        free_kwh = np.maximum(room.most_kw(car) - row_kw, 0) * (row_kw >= 0) * problem.slot_hours
        room.give(car, row_kw + _taken_in_order(missing_kwh[car], free_kwh, order) / problem.slot_hours)
    return room.power_kw


def _within_battery(problem: Problem, car: int, power_kw: Floats) -> Floats:
    """Slot by slot, no further than the battery's floor, its ceiling and its taper allow."""
    lowest_kwh, highest_kwh = (each[car] for each in problem.gain_range_kwh)
    held_kw, gain_kwh = power_kw.copy(), 0.0
    for slot in np.flatnonzero(power_kw):
        hours, most_kwh = problem.slot_hours[slot], highest_kwh
        if car in problem.tapers:
            most_kwh = min(most_kwh, float(problem.tapers[car].after(gain_kwh, hours)))
        kwh_per_kw = hours / problem.round_trip[car] if power_kw[slot] < 0 else hours
        least_kw, most_kw = min(lowest_kwh - gain_kwh, 0) / kwh_per_kw, max(most_kwh - gain_kwh, 0) / kwh_per_kw
        held_kw[slot] = min(max(power_kw[slot], least_kw), most_kw)
        gain_kwh += held_kw[slot] * kwh_per_kw
    return held_kw


def _within_needs(problem: Problem, power_kw: Floats) -> Floats:
    """What a car would get beyond its need comes off the end of its charging."""
    extra_kwh, held_kw = Plan(problem, power_kw).energy_kwh - problem.needs_kwh, power_kw.copy()
    last_first = np.arange(problem.shape[1])[::-1]
    for car in np.flatnonzero(extra_kwh > 1e-9):
        charge_kw = np.maximum(power_kw[car], 0)
        cut_kw = _taken_in_order(extra_kwh[car], charge_kw * problem.slot_hours, last_first) / problem.slot_hours
        held_kw[car] -= np.minimum(cut_kw, charge_kw)
    return held_kw


def _taken_in_order(wanted_kwh: float, offered_kwh: Floats, order: Ints) -> Floats:
    taken_kwh = np.zeros(len(offered_kwh))
    taken_kwh[order] = np.diff(np.minimum(np.cumsum(offered_kwh[order]), wanted_kwh), prepend=0)
    return taken_kwh
