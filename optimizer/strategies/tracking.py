"""The setpoint tracker run over a problem's slots, with one control step in each."""

import numpy as np

from optimizer.headroom import Headroom
from optimizer.plan import Plan
from optimizer.problem import Floats, Problem
from optimizer.rules import tapered_kw
from optimizer.tracking import Fleet, Tuning, desire, step
from optimizer.tracking.fleet import RESTED

# A slot is many locking periods long, so by its end the tracker has reached its setpoint.
_SETTLED = Tuning(c0=1e6)


def tracking(problem: Problem) -> Plan:
    """With no setpoint it takes all the capacity, as the paper's grid controller does."""
    room, count = Headroom(problem), len(problem.cars)
    delivered_kwh = np.array([car.delivered_kwh for car in problem.cars])
    left_kwh, before_kw = problem.needs_kwh.copy(), np.zeros(count)
    stay_hours = problem.present @ problem.slot_hours
    for slot, hours in enumerate(problem.slot_hours):
        most_kw = np.maximum(np.minimum(problem.max_kw, left_kwh / hours), 1e-9)
        for car in problem.tapers:
            most_kw[car] = min(most_kw[car], tapered_kw(problem, car, left_kwh[car], hours))
        wanted = desire(
            problem.needs_kwh + delivered_kwh, stay_hours, left_kwh, problem.hours_left[:, slot], problem.max_kw
        )
        wanted *= problem.present[:, slot] * (left_kwh > 1e-9) * (1 + problem.priorities)
        request_kw = problem.capacity_kw[slot] + problem.reserved_kw.sum()
        if problem.setpoint_kw is not None:
            request_kw = min(request_kw, problem.setpoint_kw[slot])
        fleet = Fleet(
            np.zeros(count), most_kw, before_kw, before_kw, np.full(count, RESTED), wanted, np.zeros(count, dtype=bool)
        )
        _place(room, slot, np.minimum(step(fleet, request_kw, _SETTLED), most_kw), most_kw, wanted, request_kw)
        before_kw = room.power_kw[:, slot].copy()
        left_kwh -= before_kw * hours
    return Plan(problem, room.power_kw)


def _place(room: Headroom, slot: int, power_kw: Floats, most_kw: Floats, wanted: Floats, request_kw: float) -> None:
    """Within the circuits, the most eager first. What they hold back goes to whoever can take it."""
    now = slice(slot, slot + 1)
    for ceiling_kw in (power_kw, most_kw):
        for car in np.argsort(-wanted, kind="stable")[: np.count_nonzero(wanted)]:
            spare_kw = max(0.0, request_kw - room.load_kw[slot] + room.power_kw[car, slot])
            room.give(car, np.minimum(room.most_kw(car, now), min(ceiling_kw[car], spare_kw)), now)
