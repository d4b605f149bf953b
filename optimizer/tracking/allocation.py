"""The fair reference, and problem (H)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from optimizer.problem import Floats, Mask


def water_fill(weights: Floats, most: Floats, total: float) -> Floats:
    """The weighted max-min fair shares, which are the proportionally fair ones too (theorem 1)."""
    wanting = weights > 0
    order = np.argsort(most[wanting] / weights[wanting])
    widths, volumes = weights[wanting][order], most[wanting][order]
    heights = volumes / widths
    filled = np.cumsum(volumes) + heights * (widths.sum() - np.cumsum(widths))
    return np.minimum(most, weights * float(np.interp(total, np.append(0, filled), np.append(0, heights))))


@dataclass(frozen=True)
class Choice:
    """Minimise c0 (request - sum of P)^2, plus for each car `curvature (P - preferred)^2` if on, or `off_cost`."""

    request_kw: float
    c0: float
    curvature: Floats
    preferred_kw: Floats
    off_cost: Floats
    min_kw: Floats
    max_kw: Floats

    def power_kw(self, pull: float | Floats) -> Floats:
        """What each car would take if on, where `pull` is c0 times the tracking error. Pulls by cars."""
        return np.clip(self.preferred_kw + np.divide.outer(pull, self.curvature), self.min_kw, self.max_kw)


def solve(choice: Choice, on: Mask, undecided: Mask) -> Floats:
    """The exact optimum over every on and off of the undecided cars; the others are `on` or off.

    For each, the pull is the root of one rising, piecewise linear function, and all of these bend at the same pulls.
    So they are all solved at once, from one table of each car's power at each bend.
    """
    sure = _surely_on(choice, on, undecided)
    on, undecided = on | sure, undecided & ~sure
    bends = np.concatenate([choice.curvature * (each - choice.preferred_kw) for each in (choice.min_kw, choice.max_kw)])
    furthest = choice.c0 * (abs(choice.request_kw) + choice.max_kw.sum()) + np.abs(bends).max() + 1
    pulls = np.unique([-furthest, *bends[np.tile(on | undecided, 2)], furthest])
    table_kw, options = choice.power_kw(pulls), _options(int(undecided.sum()))
    fixed_kw = table_kw[:, on].sum(axis=1)
    excess = options @ table_kw[:, undecided].T + (fixed_kw + pulls / choice.c0 - choice.request_kw)
    above, rows = (excess < 0).sum(axis=1), np.arange(len(options))
    part = excess[rows, above - 1] / (excess[rows, above - 1] - excess[rows, above])
    pull = pulls[above - 1] + part * (pulls[above] - pulls[above - 1])

    # The cars that are on cost 2 * pull for each kW more, and between two bends their power is linear in the pull.
    fixed_cost = (choice.curvature * (table_kw - choice.preferred_kw) ** 2)[:, on].sum(axis=1)[above - 1]
    fixed_cost += part * (fixed_kw[above] - fixed_kw[above - 1]) * (pulls[above - 1] + pull)
    curvature, preferred_kw = choice.curvature[undecided], choice.preferred_kw[undecided]
    their_kw = np.clip(preferred_kw + pull[:, None] / curvature, choice.min_kw[undecided], choice.max_kw[undecided])
    their_cost = np.where(options, curvature * (their_kw - preferred_kw) ** 2, choice.off_cost[undecided]).sum(axis=1)
    best = int(np.argmin(pull**2 / choice.c0 + fixed_cost + their_cost))

    chosen = on.copy()
    chosen[undecided] = options[best] > 0
    power_kw: Floats = choice.power_kw(float(pull[best])) * chosen
    return power_kw


def _surely_on(choice: Choice, on: Mask, undecided: Mask) -> Mask:
    """The undecided cars that are on in the optimum. Each one found halves the choices to solve.

    No cost is negative, so a car is on if its being off alone costs more than a whole answer with all of them on.
    """
    running = on | undecided
    pull = (choice.request_kw - choice.preferred_kw @ running) / (1 / choice.c0 + (1 / choice.curvature) @ running)
    power_kw = choice.power_kw(float(pull))
    cost = choice.c0 * (choice.request_kw - power_kw @ running) ** 2
    cost += (choice.curvature * (power_kw - choice.preferred_kw) ** 2) @ running
    sure: Mask = undecided & (choice.off_cost > cost)
    return sure


@cache
def _options(count: int) -> Floats:
    return (np.arange(2**count)[:, None] >> np.arange(count) & 1).astype(float)
