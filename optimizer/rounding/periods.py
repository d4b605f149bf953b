"""Schedules of whole amps with few enough periods for a charger to hold."""

from itertools import pairwise

import numpy as np

from optimizer.problem import Floats, Ints


def period_starts(amps: Ints) -> Ints:
    """The slot at which each period starts. The last period is always zero, past the last slot if need be."""
    return np.flatnonzero(np.diff(np.append(amps, 0), prepend=-1))


def merge_periods(amps: Ints, ceiling: Ints, hours: Floats, prices: Floats, most: int) -> Ints:
    """Level neighbouring periods until few enough are left, each time where that is likely to cost least."""
    amps = amps.copy()
    # How much dearer each slot is than the dearest in use, which is about where displaced energy has to go.
    dearer = (prices - prices.max(where=amps > 0, initial=prices.min())) / (np.ptp(prices) or 1.0)
    while len(starts := period_starts(amps)) > most:
        levels = np.append(amps, 0)[starts]
        lengths = np.append(np.add.reduceat(np.append(hours, 0), starts)[:-1], np.inf)
        ceilings = np.minimum.reduceat(np.append(ceiling, 0), starts)
        period = np.concatenate((np.arange(len(starts) - 1), np.arange(1, len(starts))))
        level = np.concatenate((levels[1:], levels[:-1]))
        change = level - levels[period]
        regret = np.maximum(change * np.add.reduceat(np.append(dearer * hours, 0), starts)[period], 0)
        # Energy added can be trimmed from the end; energy taken away has to find new room.
        moved = np.abs(change) * lengths[period] * np.where(change < 0, 0.2, 0.1) + regret
        best = np.argmin(np.where((change < 0) | (level <= ceilings[period]), moved, np.inf))
        amps[starts[period[best]] : starts[period[best] + 1]] = level[best]
    return amps


def raise_periods(amps: Ints, ceiling: Ints, hours: Floats, prices: Floats, missing_amp_hours: float) -> Ints:
    """Add charge without adding a period: raise whole periods, cheapest first, then lengthen the last."""
    amps = amps.copy()
    starts = period_starts(amps)
    spans = [slice(start, end) for start, end in pairwise(starts) if amps[start]]
    for span in sorted(spans, key=lambda span: float(prices[span].mean())):
        wanted = np.ceil(missing_amp_hours / hours[span].sum())
        more = int(max(0, min(wanted, (ceiling[span] - amps[span]).min())))
        amps[span] += more
        missing_amp_hours -= more * hours[span].sum()
    for slot in range(max(1, starts[-1]), len(amps)):
        if missing_amp_hours <= 0 or amps[slot - 1] > ceiling[slot]:
            break
        amps[slot] = amps[slot - 1]
        missing_amp_hours -= amps[slot] * hours[slot]
    return amps


def best_block(ceiling: Ints, hours: Floats, prices: Floats, amp_hours: float) -> Ints:
    """One unbroken run at one level: the cheapest that is enough, or else the largest."""
    slots = np.arange(len(hours))
    elapsed = np.concatenate(([0.0], np.cumsum(hours)))
    spent = np.concatenate(([0.0], np.cumsum(hours * prices)))
    best, best_rank = np.zeros_like(ceiling), (0.0, 0.0)
    if amp_hours <= 0:
        return best
    for level in np.unique(ceiling[ceiling > 0])[::-1]:
        blocked = np.append(slots[ceiling < level], len(hours))
        ends = np.minimum(
            np.searchsorted(elapsed, elapsed[:-1] + amp_hours / level), blocked[np.searchsorted(blocked, slots)]
        )
        length = elapsed[ends] - elapsed[:-1]
        charge = np.minimum(level * length, amp_hours)
        price = np.round((spent[ends] - spent[:-1]) / np.maximum(length, 1e-9), 9)
        start = int(np.lexsort((price, -charge))[0])
        if (rank := (-float(charge[start]), float(price[start]))) < best_rank:
            best, best_rank = np.where((slots >= start) & (slots < ends[start]), level, 0), rank
    return best
