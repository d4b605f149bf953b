"""The yardstick for fairness: each car takes its reference power (section III-C) at once, with no lock, delay or wear.

What deviation is left under this sharing comes from when each car was there, and not from the tracker.
"""

import numpy as np

from optimizer.problem import Floats
from optimizer.tracking import desire
from optimizer.tracking.allocation import water_fill
from simulator.tracking.conditions import MAX_KW, STATION_KW, TRANSFORMER_KW, Conditions

_STEP_SECONDS = 5


def ideal_unmet(conditions: Conditions) -> Floats:
    """For each visit, the part of its need that it would not get."""
    need_kwh, arrives, stated_hours, leaves = (
        np.array([(each.need_kwh, each.arrives, each.stated_hours, each.leaves) for each in conditions.visits])
        .reshape(-1, 4)
        .T
    )
    left_kwh, max_kw = need_kwh.copy(), np.full(len(need_kwh), MAX_KW)
    for now in range(0, len(conditions.solar_kw), _STEP_SECONDS):
        available_kw = min(TRANSFORMER_KW + conditions.solar_kw[now : now + _STEP_SECONDS].mean(), STATION_KW)
        wanted = desire(need_kwh, stated_hours, left_kwh, stated_hours - (now - arrives) / 3600, max_kw)
        power_kw = water_fill(wanted * ((arrives <= now) & (now < leaves)), max_kw, available_kw)
        left_kwh = np.maximum(left_kwh - power_kw * _STEP_SECONDS / 3600, 0)
    unmet: Floats = left_kwh / need_kwh
    return unmet
