"""Who gets how much when the needs cannot all be met."""

import numpy as np

from optimizer.lp import LinearProgram
from optimizer.problem import Floats, Ints, Problem

# Each level costs one solve. The cars above the last level get all that is left, in no particular shares.
_MOST_LEVELS = 60
_SLACK_KWH = 1e-7


def share_fairly(problem: Problem, lp: LinearProgram, energy: Ints, most_kwh: Floats) -> Floats:
    """The max-min fair energy per car, as a fraction of its whole need, highest priority first.

    All fractions rise together. A car that can get no more stays at that level and the others go on, so no capacity
    that any car could use is left over. `energy` holds the model's columns for each car's energy.
    """
    delivered_kwh = np.array([car.delivered_kwh for car in problem.cars])
    whole_kwh = problem.firm_kwh + delivered_kwh
    priorities = problem.priorities
    shares_kwh = np.zeros(len(problem.cars))
    lp.bound(energy, 0, most_kwh)

    def settle(cars: Ints, solution: Floats) -> None:
        shares_kwh[cars] = np.clip(solution[energy[cars]] - _SLACK_KWH, 0, most_kwh[cars])
        lp.bound(energy[cars], shares_kwh[cars], most_kwh[cars])

    for priority in np.unique(priorities[most_kwh > 0])[::-1]:
        rising = np.flatnonzero((priorities == priority) & (most_kwh > 0))
        level = lp.add_columns(1, upper=1.0)
        order = np.arange(len(rising))
        rows = lp.add_rows(
            len(rising),
            [(order, energy[rising], 1), (order, level, -whole_kwh[rising])],
            lower=-delivered_kwh[rising],
        )
        for attempt in range(_MOST_LEVELS):
            solution = lp.minimise((level, -whole_kwh[rising].sum()), from_feasible=attempt > 0)
            stuck = np.abs(lp.duals(rows)) > 1e-7
            if not stuck.any():
                break
            settle(rising[stuck], solution)
            lp.lift(rows[stuck])
            rising, rows = rising[~stuck], rows[~stuck]
            if len(rising) == 0:
                break
        if len(rising):
            lp.bound(level, max(0.0, solution[level[0]] - 1e-9), 1.0)
            settle(rising, lp.minimise((energy[rising], -1.0)))
            lp.lift(rows)
    return shares_kwh
