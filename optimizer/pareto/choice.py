"""Which points are on the front, and which one of them is taken."""

from collections.abc import Sequence

import numpy as np

from optimizer.preferences import Objective, ParetoSettings
from optimizer.problem import Floats, Ints

_SAME = 1e-6


def positions(values: Floats) -> Floats:
    """Points by objectives, from 0 at the best value to 1 at the worst. An objective that does not vary is all 0."""
    spread = np.ptp(values, axis=0)
    varies = spread > _SAME * np.maximum(np.abs(values).max(axis=0), 1e-3)
    return np.asarray(np.divide(values - values.min(axis=0), spread, out=np.zeros_like(values), where=varies))


def non_dominated(values: Floats, most: int) -> Ints:
    """Their indexes, in the order of the first objective. If there are too many, the ends and the furthest apart."""
    rounded, first = np.unique(np.round(positions(values), 5), axis=0, return_index=True)
    no_worse = (rounded[:, None] <= rounded).all(axis=2)
    front = first[no_worse.sum(axis=0) == 1]
    if len(front) > most:
        places = positions(values[front])
        distances = np.linalg.norm(places[:, None] - places, axis=2)
        kept = list(dict.fromkeys(places.argmin(axis=0).tolist()))
        nearest = distances[kept].min(axis=0)
        while len(kept) < most:
            kept.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, distances[kept[-1]])
        front = front[kept]
    return np.asarray(front[np.argsort(values[front, 0], kind="stable")])


def entropy_weights(values: Floats) -> Floats:
    """The less evenly the points do on an objective, the more it weighs, whatever its sign and unit."""
    places = positions(values)
    merit = 1 - places
    shares = merit / merit.sum(axis=0)
    entropy = -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=0) / np.log(max(len(values), 2))
    weights: Floats = (1 - entropy) * places.any(axis=0)
    return weights / (weights.sum() or 1.0)


def topsis(values: Floats, weights: Floats) -> int:
    """The point that is nearest the ideal, relative to how far it is from the worst."""
    places = positions(values)
    from_best = np.linalg.norm(weights * places, axis=1)
    from_worst = np.linalg.norm(weights * (places.max(axis=0) - places), axis=1)
    return int(np.argmax(from_worst / np.maximum(from_best + from_worst, 1e-12)))


def choose(names: Sequence[Objective], values: Floats, settings: ParetoSettings) -> int:
    if settings.position and (told := [at for at, name in enumerate(names) if name in settings.position]):
        wanted = [settings.position[names[at]] for at in told]
        return int(np.linalg.norm(positions(values)[:, told] - wanted, axis=1).argmin())
    given = np.array([(settings.weights or {}).get(name, 0.0) for name in names])
    return topsis(values, given if given.any() else entropy_weights(values))
