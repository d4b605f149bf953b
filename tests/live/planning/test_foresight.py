"""Looking ahead solves past days, and must leave the plan itself its time."""

from dataclasses import replace
from decimal import Decimal
from zoneinfo import ZoneInfo

from app.core.steps import ZERO, Steps
from app.core.visit import Visit
from app.live.planning.foresight import Foresight
from app.records.sessions.history import History
from app.records.tariffs.billing import Peak
from optimizer import Car, solve, time_limit
from tests.live.planning.depot import NOON
from tests.optimizer.problems import demand, make
from tests.optimizer.slow_solver import slow_solver

DAY = 86_400


def test_past_days_that_take_too_long_are_left_for_a_later_plan(monkeypatch):
    solver = slow_solver(monkeypatch, run_seconds=1)
    visits = [Visit(NOON - ago * DAY, NOON - ago * DAY + 4 * 3600, 10.125 + ago, 7) for ago in range(1, 11)]
    foresight = Foresight(History(visits, ZoneInfo("UTC")), 22)
    peak = Peak(Decimal(10), NOON - DAY, NOON + 20 * DAY, Steps.of([], [1]), 0, 0)
    problem = make([Car("van", 0, 4, 10, 7)], [0.2] * 24, 22, demand_charges=demand(10, 24))

    def inform(problem):
        return foresight.inform(problem, NOON, [peak], Steps.of([], [0.2]), ZERO)

    with time_limit.within(20):
        informed = inform(problem)
        assert (len(solver.runs), informed.demand_charges[0].outlook) == (10, ())
        assert informed.scenarios
        assert solve(informed, "lookahead").fallback_reason is None
    assert inform(replace(problem, time_limit_seconds=1000)).demand_charges[0].outlook
