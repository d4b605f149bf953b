"""The model in cvxpy, against hand calculations, the built-in LP and references that share no code with it."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from optimizer import Car, DemandCharge, Limit, Plan, SolverError, solve
from optimizer.convex import Model, verify
from tests.optimizer import batteries
from tests.optimizer.problems import assert_within_limits, demand, make, random_problem, with_circuits


def seeds(quick, slow):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))]


def cheapest(problem):
    model = Model(problem)
    return model, model.solve(model.bill + model.wear_cost)


def money(plan):
    return plan.problem.bill(plan.load_kw) + plan.wear_cost


def crowded(seed):
    problem = with_circuits(random_problem(seed, cars=6, slots=12, squeeze=0.3), seed)
    cars = [replace(car, priority=at % 3 // 2, delivered_kwh=at % 2 * 5.0) for at, car in enumerate(problem.cars)]
    return replace(problem, cars=tuple(cars))


@pytest.mark.parametrize("seed", seeds(2, 60))
@pytest.mark.parametrize("problem_of", [random_problem, crowded])
def test_it_reaches_the_built_in_optimum_with_the_same_shares(problem_of, seed):
    problem = problem_of(seed)
    (model, plan), built_in = cheapest(problem), solve(problem, "fsc2")
    assert_within_limits(problem, plan.power_kw)
    assert plan.energy_kwh == approx(built_in.energy_kwh, abs=1e-4)
    assert plan.shortfall_kwh.any() == (problem_of is crowded)
    assert model.bill.value == approx(problem.bill(built_in.load_kw), abs=1e-4)
    assert model.is_optimal


@pytest.mark.parametrize("seed", seeds(2, 40))
@pytest.mark.parametrize("problem_of", [random_problem, crowded])
def test_a_quadratic_objective_gives_a_clean_plan(problem_of, seed):
    problem = problem_of(seed)
    model, built_in = Model(problem), solve(problem, "fsc2")
    plan = model.solve(cp.sum_squares(model.load_kw))
    assert_within_limits(problem, plan.power_kw)
    assert np.all(plan.energy_kwh <= problem.needs_kwh + 1e-9)
    assert plan.energy_kwh == approx(built_in.energy_kwh, abs=2e-3)
    assert problem_of is crowded or not plan.shortfall_kwh.any()
    assert plan.load_kw @ plan.load_kw <= built_in.load_kw @ built_in.load_kw + 1e-2


@pytest.mark.parametrize("seed", seeds(2, 20))
@pytest.mark.parametrize("export_limit_kw", [0.0, 8.0, np.inf])
def test_the_bill_is_the_problems_at_any_power(export_limit_kw, seed):
    problem, rng = batteries.microgrid(seed, awkward=True), np.random.default_rng(seed)
    charges = (DemandCharge(0.7, np.arange(12) < 5, 3, 9), DemandCharge(2, np.zeros(12, bool)), *demand(0.2, 12))
    more = {"export_limit_kw": export_limit_kw, "export_prices": rng.uniform(-0.2, 0.5, 12), "demand_charges": charges}
    problem = replace(problem, **more)
    model = Model(problem)
    for scale in (0, 0.2, 1):
        power_kw = rng.uniform(-problem.discharge_kw[:, None], 22, problem.shape) * problem.present * scale
        model.power_kw.value = power_kw
        assert model.bill.value == approx(problem.bill(power_kw.sum(axis=0)))
        assert model.wear_cost.value == approx(Plan(problem, power_kw).wear_cost)


@pytest.mark.parametrize("seed", seeds(2, 30))
def test_discharge_and_generation_reach_the_exact_optimum(seed):
    problem = batteries.microgrid(seed)
    model, plan = cheapest(problem)
    batteries.assert_possible(problem, plan.power_kw)
    assert money(plan) == approx(money(solve(problem, "fsc2")), abs=5e-3)
    assert model.is_optimal


@pytest.mark.parametrize("seed", seeds(1, 30))
def test_where_it_is_not_convex_the_exact_optimum_lies_between_its_bound_and_its_plan(seed):
    problem = batteries.microgrid(seed, awkward=True)
    model, plan = cheapest(problem)
    batteries.assert_possible(problem, plan.power_kw)
    assert model.bill.value == approx(problem.bill(plan.load_kw))
    assert model.bound - 1e-3 <= batteries.lowest_bill(problem) <= money(plan) + 1e-3
    assert money(plan) <= money(solve(problem, "fsc2")) + 5e-3


@pytest.mark.parametrize("seed", seeds(1, 30))
@pytest.mark.parametrize("awkward", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_tapering_battery_can_follow_the_plan(awkward, seed):
    problem = batteries.microgrid(seed, taper=True, awkward=awkward)
    model, plan = cheapest(problem)
    batteries.assert_possible(problem, plan.power_kw)
    assert model.bound - 1e-3 <= money(plan) <= money(solve(problem, "fsc2")) + 5e-3


@pytest.mark.parametrize("seed", seeds(0, 20))
def test_batteries_can_follow_the_plan_of_an_objective_that_ignores_them(seed):
    problem = batteries.microgrid(seed, taper=True, awkward=True)
    model = Model(problem)
    batteries.assert_possible(problem, model.solve(cp.sum_squares(model.load_kw + problem.net_base_kw)).power_kw)


@pytest.mark.parametrize("seed", seeds(0, 40))
def test_with_all_that_a_problem_can_hold_no_car_gets_less_than_under_the_built_in_model(seed):
    problem = with_circuits(batteries.microgrid(seed, cars=6, taper=seed % 2, awkward=seed % 3 == 0), seed)
    unsure, hasty, first, *others = problem.cars
    cars = (
        replace(unsure, doubtful_kwh=unsure.energy_kwh / 2),
        replace(hasty, may_leave_slot=7),
        replace(first, priority=1),
        *others,
    )
    problem = replace(problem, cars=cars)
    model = Model(problem)
    plan = model.solve(model.bill + 0.02 * cp.sum_squares(model.power_kw))
    assert_within_limits(problem, plan.power_kw)
    for car, row_kw in zip(cars, plan.power_kw, strict=True):
        assert batteries.states(car, row_kw, problem.slot_hours).min() >= car.battery.min_soc_percent - 1e-6
    assert np.all(plan.energy_kwh >= solve(problem, "fsc2").energy_kwh - 2e-3)
    assert verify(plan).gap >= -1e-4


def test_a_taper_pushes_energy_into_the_dear_hour():
    # It takes 5 kW once it has had 10 kWh. Even from empty, the cheap hour then holds only 12.5 of its 16 kWh, and
    # with 11 kWh in the first hour it holds the other 5.
    car = batteries.car("a", 0, 2, 40, 56, 20, capacity_kwh=100, charge_efficiency=1, taper=((50, 5),))
    _, plan = cheapest(make([car], [0.5, 0.1], 50))
    assert plan.energy_kwh == approx([16])
    assert plan.power_kw[0] == approx([11, 5], abs=1e-4)


def test_a_car_above_its_target_may_sell_its_surplus():
    car = batteries.car("a", 0, 2, 80, 80, discharge_kw=10, surplus_kwh=4, charge_efficiency=1, discharge_efficiency=1)
    _, plan = cheapest(make([car], [0.5, 0.5], 20, base_load_kw=10, export_capacity_kw=10.0))
    assert plan.energy_kwh == approx([-4], abs=1e-5)


VAN = make([Car("van", 0, 3, 10, 7)], [0.3, 0.1, 0.2], 22)


def test_an_objective_is_minimised_unless_it_says_otherwise():
    model = Model(VAN)
    for objective in (model.bill, cp.Minimize(model.bill), cp.Maximize(-model.bill)):
        assert model.solve(objective).power_kw[0] == approx([0, 7, 3])
        assert model.power_kw.value[0] == approx([0, 7, 3])
    assert model.solve(cp.Maximize(model.bill)).power_kw[0] == approx([7, 0, 3])
    assert model.solve(model.bill, [model.load_kw <= 4]).power_kw[0] == approx([2, 4, 4], abs=1e-5)
    assert model.solve(0).energy_kwh == approx([10])


def test_integer_variables_can_keep_a_car_off_or_over_a_minimum():
    model, on = Model(VAN), cp.Variable((1, 3), boolean=True)
    plan = model.solve(model.bill, [model.power_kw >= 4 * on, model.power_kw <= 7 * on])
    assert plan.power_kw[0] == approx([0, 6, 4], abs=1e-5)


def test_negative_prices_do_not_overcharge():
    assert cheapest(replace(VAN, prices=np.array([-0.3, -0.1, -0.2])))[1].power_kw[0] == approx([7, 0, 3])


def test_reserved_power_takes_no_room_and_a_limit_may_be_endless():
    limit = Limit("spur", np.array([np.inf, 2.0, np.inf]), {"van": 2.0})
    problem = replace(VAN, cars=(replace(VAN.cars[0], reserved_kw=1.5),), limits=(limit,))
    assert cheapest(problem)[1].power_kw[0] == approx([0.5, 2.5, 7], abs=1e-5)


def test_doubtful_energy_is_worth_any_price_but_not_a_higher_peak():
    problem = make([Car("a", 0, 2, 12, 10, doubtful_kwh=8)], [0.3, 0.1], 22, demand_charges=demand(10, 2, so_far=5))
    model, plan = cheapest(problem)
    assert plan.power_kw[0] == approx([5, 5], abs=1e-5)
    assert model.solve(model.bill, [model.load_kw <= 3]).power_kw[0] == approx([3, 3], abs=1e-4)
    with pytest.raises(SolverError, match="no way to give the cars their energy"):
        model.solve(model.bill, [model.load_kw <= 1])


def test_a_car_that_may_leave_early_has_its_energy_by_then():
    problem = replace(VAN, cars=(replace(VAN.cars[0], may_leave_slot=2),))
    assert cheapest(problem)[1].power_kw[0] == approx([3, 7, 0], abs=1e-5)


@pytest.mark.parametrize("cars", [[], [Car("full", 0, 2, 0, 7)]])
def test_with_nothing_to_plan_the_plan_is_empty(cars):
    problem = make(cars, [0.3, 0.1], 22, base_load_kw=2, generation_kw=5.0, demand_charges=demand(1, 2))
    model = Model(problem)
    plan = model.solve(model.bill + cp.sum_squares(model.load_kw), [model.power_kw <= 3])
    assert plan.power_kw.shape == model.power_kw.shape == (len(cars), 2)
    assert not plan.power_kw.any()
    assert model.bill.value == approx(0)
    assert verify(plan).gap == 0


def test_it_keeps_to_the_time_limit():
    with pytest.raises(SolverError, match="time limit"):
        Model(replace(VAN, time_limit_seconds=0))
    # No search settles this market split in any time that matters.
    model, picked = Model(replace(VAN, time_limit_seconds=0.3)), cp.Variable(60, boolean=True)
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    with pytest.raises(SolverError, match="time limit"):
        model.solve(model.bill, [weights @ picked == weights.sum(axis=1) // 2])


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        (lambda model: ("bill",), TypeError, "not str"),
        (lambda model: (model.load_kw,), ValueError, "scalar"),
        (lambda model: (cp.min(model.load_kw),), ValueError, "must be convex"),
        (lambda model: (model.bill, [True]), TypeError, "constraint 0 is bool"),
        (lambda model: (model.bill, [cp.max(model.load_kw) >= 5]), ValueError, "constraint 0 is not convex"),
        (lambda model: (model.bill, [model.load_kw <= 3]), SolverError, "no way to give the cars their energy"),
        (lambda model: (cp.Variable(),), SolverError, "unbounded"),
        (lambda model: (cp.square(cp.Variable(integer=True)),), ValueError, "piecewise linear"),
    ],
)
def test_a_mistake_is_named(arguments, error, words):
    model = Model(VAN)
    with pytest.raises(error, match=words):
        model.solve(*arguments(model))


@pytest.mark.parametrize(
    ("prices", "power_kw", "gap", "avoidable_kwh"),
    [
        ([0.3, 0.1, 0.2], [0, 7, 3], 0, 0),
        ([0.3, 0.1, 0.2], [7, 3, 0], 2.4 / 1.3 - 1, 0),
        ([0.3, 0.1, 0.2], [5, 0, 0], 1.5 / 0.5 - 1, 5),
        ([0.3, 0.1, 0.2], [0, 0, 0], 0, 10),
        ([0.1, -0.2, -0.2], [7, 3, 0], (0.1 + 2) / 2, 0),
        ([0.3, 0, 0], [7, 3, 0], None, 0),
        ([0, 0, 0], [7, 3, 0], 0, 0),
    ],
)
def test_the_gap_is_to_the_cheapest_way_to_deliver_as_much(prices, power_kw, gap, avoidable_kwh):
    verdict = verify(Plan(replace(VAN, prices=np.array(prices, float)), np.array([power_kw], float)))
    assert verdict.gap == (gap and approx(gap, abs=1e-5))
    assert verdict.avoidable_shortfall_kwh == approx(avoidable_kwh)


def test_an_impossible_plan_has_no_gap():
    with pytest.raises(ValueError, match="over its rating"):
        verify(Plan(VAN, np.array([[0, 10.0, 0]])))
