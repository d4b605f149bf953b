"""Fits the model of how cars come to a site to past sessions."""

import warnings
from collections import Counter
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np
from scipy.stats import norm, rankdata
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from app.core.errors import ConflictError
from app.core.steps import Floats
from app.core.visit import Visit
from app.studies.behaviour.model import DAY_STARTS_HOUR, Behaviour, Group, Kind, Trait
from optimizer.windows import FAST_ABOVE_KW

LEAST_SESSIONS = 20

_PARTS, _SESSIONS_PER_PART, _MOST_FITTED = (1, 2, 3, 4, 6, 8, 11, 15), 25, 5000
_QUANTILES = 201
# A trait is modelled where this part of the sessions have it.
_KNOWN_PART = 0.5
# A longer run of days with no session at all is a gap in the records, and no sign of low demand.
_LONGEST_LULL_DAYS = 4


def fit(visits: Sequence[Visit], zone: ZoneInfo) -> Behaviour:
    if len(visits) < LEAST_SESSIONS:
        raise ConflictError(f"a model takes {LEAST_SESSIONS} finished sessions or more, and there are {len(visits)}")
    shifted = [datetime.fromtimestamp(visit.arrival, zone) - timedelta(hours=DAY_STARTS_HOUR) for visit in visits]
    hours = np.array([DAY_STARTS_HOUR + each.hour + each.minute / 60 + each.second / 3600 for each in shifted])
    is_weekend, days = (
        np.array([each.weekday() >= 5 for each in shifted]),
        _recorded_days({each.date() for each in shifted}),
    )
    table = np.array(
        [
            ((each.departure - each.arrival) / 3600, each.energy_kwh, each.max_kw, each.soc_percent, each.battery_kwh)
            for each in visits
        ],
        dtype=float,
    )
    groups = []
    for kind in get_args(Kind):
        of_kind = (table[:, 2] > FAST_ABOVE_KW) == (kind == "fast")
        for weekend in (False, True) if of_kind.any() else ():
            own = of_kind & (is_weekend == weekend)
            came = Counter(each.date() for each, is_own in zip(shifted, own, strict=True) if is_own)
            counts = np.array(
                [came[day] for day in days if (day.weekday() >= 5) == weekend] or [of_kind.sum() / len(days)]
            )
            # Too few to show habits of their own take those of the whole week.
            rows = own if own.sum() >= LEAST_SESSIONS else of_kind
            groups.append(_group(kind, weekend, counts, hours[rows], table[rows]))
    return Behaviour(timezone=zone.key, groups=groups)


def _recorded_days(busy: set[date]) -> list[date]:
    days = sorted(busy)
    gaps = [
        (day, (following - day).days) for day, following in zip(days, [*days[1:], days[-1] + timedelta(1)], strict=True)
    ]
    return [
        day + timedelta(offset)
        for day, length in gaps
        for offset in range(length if length <= _LONGEST_LULL_DAYS + 1 else 1)
    ]


def _group(kind: Kind, weekend: bool, counts: Floats, hours: Floats, table: Floats) -> Group:
    chance, known = np.random.default_rng(0), np.isfinite(table).mean(axis=0) >= _KNOWN_PART
    if not (whole := np.isfinite(table[:, known]).all(axis=1)).any():
        known, whole = np.isfinite(table).all(axis=0), np.ones(len(table), dtype=bool)
    names: list[Trait] = [name for name, is_known in zip(get_args(Trait), known, strict=True) if is_known]
    rows = chance.permutation(np.flatnonzero(whole))[:_MOST_FITTED]
    values = table[rows][:, known]
    # Equal values, such as one rating for every car, are ranked at random, or a part would collapse onto them.
    scores = norm.ppf((rankdata(values + 1e-9 * chance.random(values.shape), axis=0) - 0.5) / len(values))
    mixture = _mixture(np.resize(np.column_stack((hours[rows], scores)), (max(2, len(rows)), len(names) + 1)))
    mean = float(counts.mean())
    return Group(
        kind=kind,
        weekend=weekend,
        cars_per_day=round(mean, 3),
        day_to_day=round(min(10, float(np.sqrt(max(0.0, counts.var() - mean))) / (mean or 1)), 3),
        traits=dict(
            zip(names, np.quantile(values, np.linspace(0, 1, _QUANTILES), axis=0).T.round(4).tolist(), strict=True)
        ),
        order=names,
        weights=np.maximum(mixture.weights_, 1e-6).round(6).tolist(),
        means=mixture.means_.round(5).tolist(),
        covariances=mixture.covariances_.round(6).tolist(),
    )


def _mixture(points: Floats) -> GaussianMixture:
    """With as many parts as the Akaike criterion favours: the aim is to predict, and not to name the parts."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fitted = [
            GaussianMixture(parts, reg_covar=1e-2, random_state=0).fit(points)
            for parts in _PARTS
            if parts == 1 or parts * _SESSIONS_PER_PART <= len(points)
        ]
    return min(fitted, key=lambda mixture: float(mixture.aic(points)))
