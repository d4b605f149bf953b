"""Cars whose stay and need are known only as chances.

They never raise the billed peak. They share all the room under it, and the one likeliest to leave short goes first.
A car waits for a lower price only where that is expected to cost it next to no energy.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from optimizer.headroom import Headroom, unbilled_kw
from optimizer.plan import Plan
from optimizer.problem import Car, Floats, Mask, Outcomes, Problem

# A car that waits now is taken to wait about this long.
_WAIT_HOURS = 0.25
# A car that is charging makes way only for one whose chance is this many times its own. Each change is two profiles.
_KEEPS_ITS_TURN = 2.0
# A car with less than this has had nothing to speak of. Its claim grows by the hour, so that it is not left out.
_NEXT_TO_NOTHING_KWH = 0.5
_PRICE_STEPS = 6
_EARLY_LEAVER = 0.15


def chance_of_leaving_short(outcomes: Outcomes, max_kw: float) -> float:
    """If it is made to wait now. It has as long to spare as its stay is longer than its charge."""
    spare_hours = np.maximum(outcomes.stay_hours - outcomes.need_kwh / max_kw, 0)
    return float(outcomes.chance @ np.exp(-spare_hours / _WAIT_HOURS))


def in_turn(problem: Problem) -> list[tuple[int, Outcomes]]:
    """The cars with unknown needs, by index, in the order in which they are served."""
    ranked = []
    for index, car in enumerate(problem.cars):
        if (outcomes := car.outcomes) is not None:
            claim = chance_of_leaving_short(outcomes, car.max_kw) * (_KEEPS_ITS_TURN if outcomes.is_charging else 1)
            if car.delivered_kwh < _NEXT_TO_NOTHING_KWH:
                claim *= 1 + outcomes.parked_hours
            ranked.append(((-car.priority, -claim, -outcomes.parked_hours, index), outcomes))
    return [(rank[-1], outcomes) for rank, outcomes in sorted(ranked, key=lambda each: each[0])]


def known_needs_first(problem: Problem, strategy: Callable[[Problem], Plan]) -> Plan:
    """The strategy plans the cars whose needs are known, leaving room where it can. The others then take turns."""
    turns = in_turn(problem)
    if not turns:
        return strategy(problem)
    is_known = np.array([car.outcomes is None for car in problem.cars])
    plan = Plan(problem, np.zeros(problem.shape))
    if problem.plannable[is_known].any():
        plan = strategy(replace(problem, cars=tuple(_as_in_doubt(problem, car) for car in problem.cars)))
    known_kw, room = plan.power_kw * is_known[:, None], Headroom(problem)
    for car in np.flatnonzero(is_known):
        room.give(int(car), np.maximum(known_kw[car], 0))
    most_kw = unbilled_kw(problem, room.load_kw)
    for index, outcomes in turns:
        free_kw = np.clip(most_kw - room.load_kw, 0, room.most_kw(index))
        free_kw *= _worth_waiting_for(problem, outcomes, free_kw, problem.marginal_prices(room.load_kw))
        energy_kwh = np.minimum(np.cumsum(free_kw * problem.slot_hours), problem.needs_kwh[index])
        room.give(index, np.diff(energy_kwh, prepend=0) / problem.slot_hours)
    return replace(plan, problem=problem, power_kw=np.where(is_known[:, None], known_kw, room.power_kw), front=None)


def _as_in_doubt(problem: Problem, car: Car) -> Car:
    """What a strategy is shown of such a car: its mean need, wanted by the time that an early leaver goes."""
    if car.outcomes is None:
        return car
    energy_kwh = min(car.energy_kwh, float(car.outcomes.chance @ car.outcomes.need_kwh))
    early_hours = np.quantile(
        car.outcomes.stay_hours, _EARLY_LEAVER, weights=car.outcomes.chance, method="inverted_cdf"
    )
    leaves = min(car.departure_slot, int(np.searchsorted(problem.edges_hours, early_hours)))
    return replace(car, energy_kwh=energy_kwh, doubtful_kwh=energy_kwh, may_leave_slot=leaves, outcomes=None)


def _worth_waiting_for(problem: Problem, outcomes: Outcomes, free_kw: Floats, prices: Floats) -> Mask:
    """The slots up to the lowest price at which the car is expected to lose no more than it may."""
    usable = free_kw > 0
    if not usable.any():
        return usable
    levels = np.unique(prices[usable])
    if len(levels) > _PRICE_STEPS:
        levels = levels[np.linspace(0, len(levels) - 1, _PRICE_STEPS).round().astype(int)]
    # Any level from the first usable slot's up starts at once, and later slots are decided when they come.
    levels = levels[levels < prices[np.argmax(usable)]]
    if not len(levels):
        return usable
    enough_kwh = _expected_kwh(problem, outcomes, free_kw) * (1 - outcomes.may_lose)
    for level in levels:
        if _expected_kwh(problem, outcomes, free_kw * (prices <= level)) >= enough_kwh:
            return np.asarray(prices <= level)
    return usable


def _expected_kwh(problem: Problem, outcomes: Outcomes, power_kw: Floats) -> float:
    offered_kwh = np.concatenate(([0.0], np.cumsum(power_kw * problem.slot_hours)))
    by_departure_kwh = np.interp(outcomes.stay_hours, problem.edges_hours, offered_kwh)
    return float(outcomes.chance @ np.minimum(by_departure_kwh, outcomes.need_kwh))
