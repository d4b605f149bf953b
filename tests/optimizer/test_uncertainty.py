import numpy as np
from pytest import approx

from optimizer import Car, DemandCharge, Scenario, solve
from optimizer.hindsight import peak_outlook
from optimizer.rounding import Spare, Supply, solve_beside_spare
from tests.optimizer.problems import demand, make


def one_car(arrives, leaves, energy_kwh, probability=1.0):
    return Scenario(*np.array([[arrives], [leaves], [energy_kwh], [50.0]]), probability)


def test_lookahead_makes_way_for_a_car_that_is_expected():
    problem = make(
        [Car("a", 0, 2, 10, 11)], [0.2, 0.1], 50, demand_charges=demand(10, 2), scenarios=(one_car(1, 2, 6),)
    )
    assert solve(problem, "otcsa").load_kw == approx([5, 5])
    assert solve(problem, "lookahead").load_kw == approx([8, 2])


def test_an_expected_car_never_takes_a_real_ones_place():
    plan = solve(make([Car("a", 0, 2, 15, 11)], [0.2, 0.1], 10, scenarios=(one_car(1, 2, 40),)), "lookahead")
    assert plan.load_kw == approx([10, 5])


def test_a_peak_that_later_days_will_want_anyway_is_cheap():
    charge = DemandCharge(10, np.ones(2, dtype=bool), outlook=((0, 0.01), (8, 1)))
    problem = make([Car("a", 0, 2, 10, 11)], [0.1, 0.5], 50, demand_charges=(charge,), scenarios=(one_car(5, 6, 1),))
    assert solve(problem, "lookahead").load_kw == approx([8, 2])


def test_the_outlook_hardens_as_the_period_runs_out():
    past = np.repeat(np.linspace(10, 30, 20)[:, None], 8, axis=1)
    at_25_kw = [np.interp(25, *zip(*peak_outlook([(days, past)]), strict=True)) for days in (20, 2, 0)]
    assert at_25_kw[0] < 0.4 < at_25_kw[1] < at_25_kw[2] == 1


def test_doubtful_energy_is_worth_any_price_but_no_higher_peak():
    car = Car("a", 0, 2, 20, 11, doubtful_kwh=12, may_leave_slot=1)
    assert solve(make([car], [0.5, 0.1], 50)).load_kw == approx([11, 9])
    plan = solve(make([car], [0.5, 0.1], 50, demand_charges=demand(10, 2, so_far=6)))
    assert (plan.load_kw, plan.shortfall_kwh) == (approx([6, 6]), approx([0]))


def test_doubtful_energy_gives_way_to_a_firm_need():
    cars = [Car("doubtful", 0, 1, 10, 11, doubtful_kwh=8), Car("firm", 0, 1, 7, 11)]
    assert solve(make(cars, [1], 10)).energy_kwh == approx([3, 7])
    assert solve(make(cars, [1], 4.5)).energy_kwh == approx([1, 3.5])


def test_the_plan_leaves_room_under_the_peak_for_a_car_on_spare_capacity():
    problem = make(
        [Car("a", 0, 3, 12, 11), Car("b", 0, 3, 0, 11)], [1, 1, 1], 50, demand_charges=demand(10, 3, so_far=10)
    )
    assert solve_beside_spare(problem, [Supply(0.5), Supply(0.5, spare=Spare.EXTRA)], "otcsa").load_kw == approx(
        [7, 5, 0]
    )
