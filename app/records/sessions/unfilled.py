"""What the cars that left still charging had wanted. What they got is only the least that it can have been."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.visit import Visit
from app.records.needs.priors import GOLDEN_RATIO, Prior

# A stay counts as alike within about this ratio, as a logarithm.
_NEAR_RATIO = 0.4
_PRIOR_SESSIONS = 10
# The largest needs are the likeliest never to be seen, so a car may also have wanted this many times what it got.
_UNSEEN_RATIO, _UNSEEN_WEIGHT = 2.0, 0.5


def with_needs_estimated(visits: Sequence[Visit], prior: Prior | None) -> list[Visit]:
    """Each visit with its need as its energy, but no more than its charger could have given in its stay.

    Needs are compared as parts of that most. An unfilled visit is given the part of a like one that took more. The
    largest go first, so that they stand in for the smaller ones too: this is Kaplan and Meier's estimate, with one draw
    for each.
    """
    hours = np.array([max(visit.departure - visit.arrival, 1) / 3600 for visit in visits], dtype=float)
    most_kwh = hours * [visit.max_kw for visit in visits]
    parts = np.array([visit.energy_kwh for visit in visits], dtype=float) / most_kwh
    weight = np.array([not visit.left_wanting for visit in visits], dtype=float)
    unfilled = np.flatnonzero(weight == 0)
    if prior is not None and len(unfilled):
        max_kw = float(np.median([each.max_kw for each in visits]))
        usual_hours, usual_kwh = prior.stays(prior.long_from_hour, max_kw)
        hours, parts = np.append(hours, usual_hours), np.append(parts, usual_kwh / usual_hours / max_kw)
        weight = np.append(weight, np.full(len(usual_hours), _PRIOR_SESSIONS / len(usual_hours)))
    log_hours = np.log(hours)
    for turn, at in enumerate(unfilled[np.argsort(-parts[unfilled], kind="stable")]):
        got = parts[at]
        alike = weight * (parts > got) * np.exp(-0.5 * ((log_hours - log_hours[at]) / _NEAR_RATIO) ** 2)
        drawn = np.quantile(
            np.append(parts, got * _UNSEEN_RATIO),
            (0.5 + turn * GOLDEN_RATIO) % 1,
            weights=np.append(alike, _UNSEEN_WEIGHT),
            method="inverted_cdf",
        )
        parts[at], weight[at] = max(got, min(drawn, 1)), 1
    return [
        replace(visit, energy_kwh=max(visit.energy_kwh, float(part * kwh))) if visit.left_wanting else visit
        for visit, part, kwh in zip(visits, parts, most_kwh, strict=False)
    ]
