"""One control step, and what the site tells the grid's controller."""

from collections import deque

import numpy as np

from optimizer.problem import Floats, Mask
from optimizer.tracking.allocation import Choice, solve, water_fill
from optimizer.tracking.fleet import SAME_KW, Fleet, Tuning

_PAPERS_CARS = 60


def step(fleet: Fleet, request_kw: float, tuning: Tuning) -> Floats:
    """Each car's next setpoint. One that is locked keeps its own, and one that wants nothing gets nothing."""
    free = ~fleet.locked & (fleet.desire > 0)
    setpoint_kw = np.where(fleet.locked, fleet.setpoint_kw, 0.0)
    if not free.any():
        return setpoint_kw
    reference_kw = water_fill(fleet.desire, fleet.max_kw, request_kw)[free]
    measured_kw, wear, was_on = fleet.measured_kw[free], fleet.wear[free], fleet.setpoint_kw[free] > 0
    eagerness = 0.5 + fleet.desire[free] / (2 * fleet.desire[free].max())

    # Equations 6 and 14 are together one parabola for each car. Being off adds equation 9.
    curvature = 1 + tuning.c1 * wear
    preferred_kw = (tuning.c1 * wear * measured_kw + reference_kw) / curvature
    off_cost = curvature * preferred_kw**2 + tuning.c1 * was_on * eagerness * measured_kw**2
    left_kw = request_kw - setpoint_kw.sum()
    c0 = tuning.c0 or _PAPERS_CARS / np.count_nonzero(fleet.desire)
    choice = Choice(left_kw, float(c0), curvature, preferred_kw, off_cost, fleet.min_kw[free], fleet.max_kw[free])

    reluctance = wear + np.where(was_on, eagerness, 1.5 - eagerness)
    margin_kw = measured_kw if left_kw < measured_kw.sum() else choice.max_kw - measured_kw
    rank = margin_kw / (choice.max_kw * reluctance)
    if tuning.most_switched > 1 and not was_on.all():
        # Equation 20 ranks a car that is off last while the sum is over the setpoint, however slightly, so a new car
        # would wait until another left. One of the solver's places goes to the waiting car with the largest share.
        rank[np.argmax(reference_kw * ~was_on)] = np.inf
    on, undecided = partition(choice, was_on, rank, tuning.most_switched)
    new_kw, old_kw = solve(choice, on, undecided), fleet.setpoint_kw[free]
    setpoint_kw[free] = np.where((np.abs(new_kw - old_kw) <= SAME_KW) & (old_kw <= choice.max_kw), old_kw, new_kw)
    return setpoint_kw


def partition(choice: Choice, was_on: Mask, rank: Floats, most: int) -> tuple[Mask, Mask]:
    """Algorithm 1: the cars that are held on, and the few that are left to the solver. The rest are held off."""
    order = np.argsort(-rank, kind="stable")
    window = deque(order[:most])
    undecided = np.zeros(len(rank), dtype=bool)
    undecided[order[:most]] = True
    on = was_on & ~undecided
    for entering in order[most:]:
        too_low = choice.request_kw > choice.max_kw @ (on | undecided)
        if not too_low and choice.request_kw >= choice.min_kw @ on:
            break
        leaving = window.popleft()
        window.append(entering)
        on[leaving], undecided[leaving] = too_low, False
        on[entering], undecided[entering] = False, True
    return on, undecided


def flexibility_kw(fleet: Fleet, rating_kw: float) -> tuple[float, float]:
    """Equation 30."""
    least_kw = float(fleet.setpoint_kw @ fleet.locked)
    return least_kw, max(
        least_kw, min(least_kw + float(fleet.max_kw @ (~fleet.locked & (fleet.desire > 0))), rating_kw)
    )


def controller_request_kw(fleet: Fleet, available_kw: float) -> float:
    """Equations 28 and 29: what there is, less what the locked cars are still ramping up by."""
    return max(0.0, available_kw - float(np.maximum(fleet.setpoint_kw - fleet.measured_kw, 0) @ fleet.locked))
