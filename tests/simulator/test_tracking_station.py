"""The paper's station: its conditions, the ideal sharing that is the yardstick, and the tracker against both."""

import numpy as np
import pytest
from pytest import approx

from optimizer.tracking import Tuning
from simulator.tracking import Period, simulate
from simulator.tracking.conditions import Conditions, Visit, draw
from simulator.tracking.ideal import ideal_unmet

HOUR = 3600


def staying_an_hour(needs_kwh, arrives=0):
    return [Visit(slot, "A", need, arrives, 1, arrives + HOUR, 2) for slot, need in enumerate(needs_kwh)]


def test_ideal_sharing_leaves_large_and_small_needs_short_by_the_same_part():
    # They need 750 kWh, and an hour of the transformer and the sun gives 600.
    conditions = Conditions(np.full(HOUR, 100.0), staying_an_hour([20, 10] * 25), 0)
    assert ideal_unmet(conditions) == approx(np.full(50, 0.2))


def test_ideal_sharing_cannot_make_up_for_coming_in_the_dark():
    # Each hour's cars need 1,000 kWh. The first get 500, and the second 800.
    visits = staying_an_hour([20] * 50) + staying_an_hour([20] * 50, arrives=HOUR)
    assert ideal_unmet(Conditions(np.repeat([0.0, 300.0], HOUR), visits, 0)) == approx(np.repeat([0.5, 0.2], 50))


def test_only_cars_that_come_after_the_warm_up_and_leave_before_the_end_are_measured():
    visits = [visit for arrives in (99, 100, 101, 2 * HOUR) for visit in staying_an_hour([20], arrives)]
    conditions = Conditions(np.zeros(3 * HOUR), visits, measured_from=100)
    assert (conditions.measured_in("A"), conditions.measured_in("B")) == ([1, 2], [])


def test_the_sun_is_scaled_over_the_measured_time_alone():
    conditions = draw("regular", 0, 2, 60, Period(first_hour=8, warm_up_hours=1, mean_solar_kw=150))
    assert (conditions.measured_from, len(conditions.solar_kw)) == (HOUR, 3 * HOUR)
    assert conditions.solar_kw[HOUR:].mean() == approx(150)


def test_a_crowded_station_fills_and_never_has_two_cars_in_a_slot():
    free_at = {}
    for visit in draw("regular", 0, 4, 60, Period()).visits:
        assert visit.arrives > free_at.get(visit.slot, -1)
        free_at[visit.slot] = visit.leaves
    assert set(free_at) == set(range(60))


def test_a_period_with_nothing_to_measure_is_refused():
    with pytest.raises(ValueError, match="no sun to scale"):
        simulate("regular", hours=2, period=Period(first_hour=0, mean_solar_kw=100))
    with pytest.raises(ValueError, match="measure for longer"):
        simulate("regular", hours=1)


def test_a_full_station_short_of_power_is_shared_as_fairly_as_in_the_paper():
    period = Period(first_hour=10.5, warm_up_hours=1.5, mean_solar_kw=107)
    metrics = simulate("regular", seed=3, hours=3, tuning=Tuning(c0=1, c1=1), arrivals_per_hour=60, period=period)
    large, small = metrics.groups.values()
    assert metrics.congestion > 0.15
    # The paper's deviations are at most 0.04, and its groups' means at most 0.02 apart.
    assert max(large.unmet_deviation, small.unmet_deviation) <= 0.04
    assert large.mean_unmet == approx(small.mean_unmet, abs=0.02)
    assert max(large.from_ideal, small.from_ideal) < 0.02
