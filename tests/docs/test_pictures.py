"""What the how-it-works pages say of their pictures is true of the runs that draw them."""

import numpy as np
import pytest
from pytest import approx

from benchmarks import pictures

LARGE_VAN, POOL_CAR = 0, 2
ONE_O_CLOCK = 7
# The taxi's 18 kWh, 11 of them in its one cheaper hour, and 120 kWh at night with no higher peak.
LOWEST_BILL = 7 * 0.38 + 11 * 0.27 + 120 * 0.16


def test_stage_two_keeps_the_bill_and_fills_the_pool_car_first():
    flat_out, first_stage, both = pictures.otcsa_plans().values()
    assert flat_out.demand_cost > 0
    assert [first_stage.cost, both.cost] == approx([LOWEST_BILL] * 2)
    assert both.gain_kwh[POOL_CAR, ONE_O_CLOCK - 1] == approx(22)
    assert pictures.mean_hours_to_full(both) < pictures.mean_hours_to_full(first_stage)
    assert len(pictures.draw_otcsa().axes) == 4


def test_a_little_fairness_is_free_and_all_of_it_is_not():
    cheapest, a_little, fairest = plans = pictures.cost_fairness_plans().values()
    assert cheapest.gain_kwh[LARGE_VAN, ONE_O_CLOCK - 1] == approx(0, abs=1e-6)
    assert a_little.cost == approx(LOWEST_BILL, abs=0.005)
    assert pictures.off_share_kwh(a_little) < pictures.off_share_kwh(cheapest) / 2
    assert fairest.cost > LOWEST_BILL + 1
    assert pictures.off_share_kwh(fairest) < 0.5
    assert all(plan.energy_kwh == approx([60, 38, 22, 18]) for plan in plans)


@pytest.mark.slow
def test_the_ledger_lowers_one_charger_before_it_raises_another():
    run = pictures.ledger_run()
    seconds, accepted, reserved = map(np.array, (run.seconds, run.accepted_amps, run.reserved_amps))
    assert reserved.sum(axis=1).max() == 32
    a_lowered, b_raised = seconds[accepted[:, 0] == 16][0], seconds[accepted[:, 1] > 0][0]
    assert b_raised - a_lowered > 8
    offline = (run.events["B goes\noffline"] < seconds) & (seconds < run.events["B is\nback"])
    assert set(reserved[offline, 1]) == {16}
    assert accepted[offline, 2].max() == 16
    assert list(accepted[-1]) == [0, 8, 24]
    assert pictures.draw_ledger(run).axes
