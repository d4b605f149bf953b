import numpy as np
import pytest

from optimizer import STRATEGIES, Car, DemandCharge, Problem, solve


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_an_urgent_car_goes_first_whatever_it_costs_but_leaves_no_other_short(strategy):
    problem = Problem(
        slot_hours=np.ones(4),
        prices=np.array([9, 9, 1, 1.0]),
        capacity_kw=np.full(4, 10.0),
        base_load_kw=np.zeros(4),
        cars=(Car("urgent", 0, 4, 12, 10, urgent=True), Car("leaving", 0, 1, 4, 10), Car("patient", 0, 4, 5, 10)),
        demand_charges=(DemandCharge(100, np.ones(4, dtype=bool)),),
    )
    plan = solve(problem, strategy)
    assert plan.power_kw[0] == pytest.approx([6, 6, 0, 0])
    assert plan.load_kw.max() <= 10 + 1e-9
    # It shares by desire, and promises no car its need.
    assert plan.shortfall_kwh.sum() == 0 or strategy == "tracking"
