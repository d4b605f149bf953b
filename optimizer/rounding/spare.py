"""Hands what a plan leaves over to the cars that are outside it."""

from collections.abc import Sequence

import numpy as np

from optimizer.problem import Floats, Ints, Mask, Problem
from optimizer.rounding.board import Board
from optimizer.rounding.periods import period_starts
from optimizer.rounding.supply import Spare, Supply

_SOON_HOURS = 1.0
_GOOD_ENOUGH = 0.75


def share_spare(board: Board, kept: Mask) -> None:
    """Each claimant gets its minimum if the limits allow, then equal parts of the rest.

    Only a car that is still short may take the site over its billed peak by more than that minimum.
    """
    claims = sorted((supply.spare, car) for car, supply in enumerate(board.supplies) if supply.spare)
    drawing = [car for claim, car in claims if claim != Spare.PROBE]
    for car in drawing:
        board.place(car, _minimum(board, car))
    for served, car in enumerate(drawing):
        amps = board.amps[car]
        late = board.supplies[car].spare == Spare.LATE
        more = np.maximum(board.ceiling(car, over_peak_amps=np.inf if late else 0) - amps, 0)
        # The ceiling stops at this car's rating, so the site's spare power is what gets divided.
        free_kw = np.minimum(np.inf if late else board.billed_kw, board.problem.capacity_kw) - board.room.load_kw
        takers = np.maximum(np.count_nonzero(board.amps[drawing[served:]], axis=0), 1)
        part = np.maximum(free_kw, 0) / takers / board.supplies[car].kw_per_amp
        kept[car] = _offer(board, car, amps + np.where(amps > 0, np.minimum(more, part + 1e-6), 0).astype(np.int64))
    for claim, car in claims:
        if claim == Spare.PROBE:
            kept[car] = _offer(board, car, _minimum(board, car))


def spare_load_kw(supplies: Sequence[Supply], problem: Problem) -> Floats:
    """What claimants will take in the next hour whatever the peak. Unless the plan makes way, each one raises it."""
    taken_kw = [
        most_kw if supply.spare == Spare.LATE else supply.min_amps * supply.kw_per_amp
        for supply, most_kw in zip(supplies, problem.max_kw, strict=True)
        if supply.spare in (Spare.LATE, Spare.EXTRA)
    ]
    return np.where(problem.edges_hours[:-1] < _SOON_HOURS, float(sum(taken_kw)), 0.0)


def _minimum(board: Board, car: int) -> Ints:
    return np.minimum(board.ceiling(car), board.supplies[car].min_amps)


def _offer(board: Board, car: int, amps: Ints) -> bool:
    """Place these amps, or keep the held ones if they fit and are nearly as good for the next hour."""
    supply, problem = board.supplies[car], board.problem
    soon = problem.slot_hours * (problem.edges_hours[:-1] < _SOON_HOURS)
    if supply.held is not None:
        allowed = board.ceiling(car, over_peak_amps=np.inf if supply.spare == Spare.LATE else 1)
        fits = np.all(supply.held.most_amps <= (amps if supply.spare == Spare.PROBE else np.maximum(amps, allowed)))
        if fits and supply.held.mean_amps @ soon >= _GOOD_ENOUGH * (amps @ soon):
            board.place(car, supply.held.most_amps)
            return True
    # Spare capacity is planned again long before its end, so it is the far periods that can go.
    amps[period_starts(amps)[: supply.max_periods][-1] :] = 0
    board.place(car, amps)
    return False
