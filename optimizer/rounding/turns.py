"""Whole amps for the cars with unknown needs. They are planned again at every event, so only the present must agree."""

import numpy as np

from optimizer.headroom import unbilled_kw
from optimizer.plan import Plan
from optimizer.problem import Ints, Mask
from optimizer.rounding.board import Board
from optimizer.rounding.periods import period_starts
from optimizer.unknown_needs import in_turn

# A schedule is kept while it gives at least this part of what a new one would give now.
_GOOD_ENOUGH = 0.8
# One more car is started only for a gain of this part of its minimum.
_WORTH_A_TURN = 0.3


def take_turns(board: Board, plan: Plan, kept: Mask) -> None:
    """Beside the cars that are on the board already. `kept` is set for those whose schedules stay."""
    cars = [car for car, _ in in_turn(plan.problem)]
    if not cars:
        return
    turns = _Turns(board, plan)
    for car in cars:
        board.place(car, turns.unpaused(car))
    least = board.amps.copy()
    for car in cars:
        board.place(car, turns.earliest(car))
    turns.use_the_remainder(cars)
    now = board.amps[:, 0].copy()

    # The present is settled. Held schedules that agree with it get first call on the future.
    for car in cars:
        least[car, 0] = now[car]
        board.place(car, least[car])
    for car in cars:
        held = board.supplies[car].held
        if held is not None and turns.may_keep(car, now[car]):
            board.place(car, held.most_amps)
            kept[car] = True
    for car in cars:
        if not kept[car]:
            board.place(car, turns.earliest(car))


class _Turns:
    def __init__(self, board: Board, plan: Plan) -> None:
        self._board, self._plan = board, plan
        self._most_kw = unbilled_kw(plan.problem, board.room.load_kw)

    def _ceiling(self, car: int) -> Ints:
        """Never under what it has been given already."""
        board = self._board
        free_kw = np.maximum(self._most_kw - board.room.load_kw + board.room.power_kw[car], 0)
        most = board.usable(car, np.minimum(board.ceiling(car), free_kw / board.supplies[car].kw_per_amp))
        return np.asarray(np.maximum(most, board.amps[car]))

    def _until_full(self, car: int, amps: Ints) -> Ints:
        problem, supply = self._plan.problem, self._board.supplies[car]
        energy_kwh = amps * problem.slot_hours * supply.kw_per_amp
        amps = np.where(np.cumsum(energy_kwh) - energy_kwh < problem.needs_kwh[car], amps, 0)
        amps[period_starts(amps)[: supply.max_periods][-1] :] = 0
        return amps

    def unpaused(self, car: int) -> Ints:
        """The minimum that a car which may not pause has, whatever the peak."""
        return self._until_full(car, self._board.unpaused(car, np.ones_like(self._board.amps[car])))

    def earliest(self, car: int) -> Ints:
        """All that it can have, at the prices that the plan has it pay, until it has its energy."""
        board, prices, planned = self._board, self._plan.problem.prices, self._plan.power_kw[car] > 0
        # Sun is cheap at any price, so a car that waits while the price does not fall is waiting for that.
        is_cheap = prices <= prices.max(where=planned, initial=-np.inf) if planned.any() else np.ones_like(planned)
        if np.any(self._plan.problem.net_base_kw < 0):
            is_cheap &= np.maximum.accumulate(planned)
        return self._until_full(car, np.where(is_cheap, self._ceiling(car), board.amps[car]))

    def use_the_remainder(self, cars: list[int]) -> None:
        """Room that is under the next car's minimum would go unused, so the last one served makes up the difference."""
        board, problem = self._board, self._plan.problem
        giver = next((car for car in reversed(cars) if board.amps[car, 0] > board.supplies[car].min_amps), None)
        taker = next((car for car in cars if self._plan.power_kw[car, 0] > 0 and not board.amps[car, 0]), None)
        if giver is None or taker is None or problem.cars[giver].priority > problem.cars[taker].priority:
            return
        had_amps, had_kw = board.amps[giver, 0], board.room.load_kw[0]
        self._set_now(giver, board.supplies[giver].min_amps)
        self._set_now(taker, min(self._ceiling(taker)[0], board.supplies[taker].min_amps))
        self._set_now(giver, self._ceiling(giver)[0])
        if (
            board.room.load_kw[0]
            < had_kw + _WORTH_A_TURN * board.supplies[taker].min_amps * board.supplies[taker].kw_per_amp
        ):
            self._set_now(taker, 0)
            self._set_now(giver, had_amps)

    def _set_now(self, car: int, amps: int) -> None:
        self._board.place(car, np.concatenate(([amps], self._board.amps[car, 1:])))

    def may_keep(self, car: int, now_amps: int) -> bool:
        board, held = self._board, self._board.supplies[car].held
        if held is None or not held.most_amps.any() or (held.most_amps[0] > 0) != (now_amps > 0):
            return False
        fits = np.all(held.most_amps <= self._ceiling(car)) and np.all(
            held.most_amps >= board.unpaused(car, held.most_amps)
        )
        return bool(fits and held.mean_amps[0] >= _GOOD_ENOUGH * now_amps)
