"""Cars are rounded one after another. Here a car that came off badly gets to choose before one of the others."""

import numpy as np

from optimizer.problem import Floats
from optimizer.rounding.board import NEGLIGIBLE_KWH, Board

SHORT_BY_KWH = 0.02

_MOST_SWAPS_FOR_ENERGY, _MOST_SWAPS_FOR_PRICE = 100, 30
_NOTABLE_PART_OF_BILL = 0.001


def make_room(board: Board, cars: list[int], shares_kwh: Floats) -> None:
    """For each car that is short of its share, where that leaves the two better off."""

    def missing(car: int) -> float:
        return _missing_kwh(board, car, shares_kwh)

    swaps = 0
    for short in sorted(cars, key=missing, reverse=True):
        for other in reversed(cars):
            if missing(short) <= SHORT_BY_KWH or swaps >= _MOST_SWAPS_FOR_ENERGY:
                break
            if other == short or not board.amps[other, board.problem.present[short]].any():
                continue
            if board.problem.cars[other].priority > board.problem.cars[short].priority and missing(other) > 0:
                continue
            swaps += 1
            before, worst = board.amps[[short, other]], (missing(short), missing(other))
            _choose_first(board, short, other, shares_kwh)
            after = missing(short), missing(other)
            if max(after) >= max(worst) or sum(after) > sum(worst):
                board.place(short, before[0])
                board.place(other, before[1])


def make_cheaper(board: Board, cars: list[int], shares_kwh: Floats) -> None:
    """For each car that was pushed into dearer hours than its plan's, where that is cheaper and costs no energy."""
    problem, swaps = board.problem, 0
    cars = [car for car in cars if not problem.cars[car].urgent and board.planned_amps[car].any()]
    notable = _NOTABLE_PART_OF_BILL * float(np.abs(board.prices) @ (board.room.load_kw * problem.slot_hours))
    premiums = {car: np.maximum(board.prices - board.prices[board.planned_amps[car] > 0].max(), 0) for car in cars}

    def overpaid(car: int) -> float:
        return float(premiums[car] @ (board.room.power_kw[car] * problem.slot_hours))

    for dear in sorted(cars, key=overpaid, reverse=True):
        cheap = premiums[dear] == 0
        for other in reversed(cars):
            if overpaid(dear) <= notable or swaps >= _MOST_SWAPS_FOR_PRICE:
                break
            if other == dear or not board.amps[other, problem.present[dear] & cheap].any():
                continue
            swaps += 1
            before, bill = board.amps[[dear, other]], problem.bill(board.room.load_kw)
            allowed_kwh = {car: _missing_kwh(board, car, shares_kwh) + NEGLIGIBLE_KWH for car in (dear, other)}
            board.place(dear, np.maximum(before[0] * cheap, board.unpaused(dear, before[0])))
            _choose_first(board, dear, other, shares_kwh)
            is_short = any(_missing_kwh(board, car, shares_kwh) > kwh for car, kwh in allowed_kwh.items())
            if is_short or problem.bill(board.room.load_kw) >= bill:
                board.place(dear, before[0])
                board.place(other, before[1])


def _missing_kwh(board: Board, car: int, shares_kwh: Floats) -> float:
    return max(0.0, float(shares_kwh[car]) - board.energy_kwh(car))


def _choose_first(board: Board, car: int, other: int, shares_kwh: Floats) -> None:
    had = board.amps[other].copy()
    board.place(other, board.unpaused(other, had))
    board.fill(car, shares_kwh[car])
    board.place(other, np.minimum(had, board.ceiling(other)))
    board.fill(other, shares_kwh[other])
