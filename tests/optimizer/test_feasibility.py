from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from optimizer import STRATEGIES, Car, Limit, Plan, solve
from optimizer.feasibility import cleaned, faults
from optimizer.unmet import needless_shortfall
from tests.optimizer import batteries
from tests.optimizer.problems import assert_within_limits, make, random_problem, with_circuits

LOSSLESS = {"capacity_kwh": 100, "charge_efficiency": 1, "discharge_efficiency": 1}
SITE = make(
    [
        Car("van", 1, 3, 10, 7, reserved_kw=1),
        batteries.car("v2g", 0, 3, 25, 30, discharge_kw=8, max_soc_percent=33, **LOSSLESS),
        batteries.car("taper", 0, 3, 45, 65, taper=((50, 2),), **LOSSLESS),
    ],
    [0.1, 0.2, 0.3],
    12,
    export_capacity_kw=7.0,
    limits=(Limit("spur", np.array([99, 99, 8.0]), {"van": 2, "v2g": 1}, np.array([99, 3, 99.0])),),
)


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({(0, 1): np.nan}, "has nan for car 'van' in slot 1"),
        ({(0, 1): np.inf}, "has inf for car 'van'"),
        ({(0, 0): 1}, "gives car 'van' 1 kW in slot 0, outside its stay"),
        ({(0, 1): 7.1}, "over its rating of 7 kW"),
        ({(0, 1): -1}, "takes 1 kW from car 'van' in slot 1, though it may not discharge"),
        ({(1, 0): -9}, "over its rating of 8 kW"),
        ({(0, 1): 7, (1, 1): 4, (2, 1): 3}, "is over the capacity by 1 kW in slot 1"),
        ({(1, 0): -7.5}, "is over the export capacity by 0.5 kW"),
        ({(0, 2): 6}, "is over the limit 'spur' by 2 in slot 2"),
        ({(1, 1): -4}, "is over the export limit 'spur' by 1 in slot 1"),
        ({(0, 1): 7, (0, 2): 4}, "gives car 'van' 11 kWh, more than its need of 10 kWh"),
        ({(1, 0): -6}, "takes car 'v2g' under its lowest state of charge in slot 0"),
        ({(1, 0): 9, (1, 2): -5}, "takes car 'v2g' over its highest state of charge in slot 0"),
        ({(2, 0): 5, (2, 1): 3}, "charges car 'taper' faster than its taper allows in slot 1"),
    ],
)
def test_a_fault_is_named(cells, words):
    power_kw = np.zeros(SITE.shape)
    for cell, kw in cells.items():
        power_kw[cell] = kw
    assert words in next(faults(SITE, power_kw))


@pytest.mark.parametrize("strategy", ["otcsa", "asap", "even", "tracking"])
def test_the_built_in_strategies_plans_have_no_fault(strategy):
    for problem in (SITE, with_circuits(random_problem(1), 1), batteries.microgrid(1, taper=True, awkward=True)):
        assert list(faults(problem, STRATEGIES[strategy](problem).power_kw)) == []


@pytest.mark.parametrize("seed", range(5))
def test_cleaning_takes_off_a_solvers_rounding_and_no_more(seed):
    problem = batteries.microgrid(seed, taper=bool(seed % 2))
    exact_kw = solve(problem, "fsc2").power_kw
    power_kw = cleaned(problem, exact_kw + np.random.default_rng(seed).uniform(-3e-4, 3e-4, problem.shape))
    assert_within_limits(problem, power_kw)
    batteries.assert_possible(problem, power_kw)
    assert power_kw == approx(exact_kw, abs=0.01)
    assert np.all(Plan(problem, power_kw).energy_kwh <= problem.needs_kwh + 1e-9)


def test_cleaning_leaves_no_car_short_by_rounding():
    problem = make([Car("a", 0, 3, 10, 7)], [0.1, 0.2, 0.3], 22)
    assert cleaned(problem, np.array([[7.001, 2.998, 1e-6]])) == approx(np.array([[7, 3, 0]]), abs=1e-12)


def test_a_shortfall_is_needless_only_if_both_references_leave_less():
    problem = make([Car("a", 0, 1, 10, 10), Car("b", 0, 1, 10, 10)], [0.1], 10)
    assert needless_shortfall(Plan(problem, np.array([[0.0], [10]]))) is None
    assert "leaves 2.00 kWh unmet that" in needless_shortfall(Plan(problem, np.array([[4.0], [4]])))
    ranked = replace(problem, cars=(replace(problem.cars[0], priority=1), problem.cars[1]))
    assert "5.00 kWh unmet for cars of priority 1" in needless_shortfall(Plan(ranked, np.array([[5.0], [5]])))
    # Car b takes three times the room. Least-laxity fills a with 9 kWh, and fair shares deliver only 2.25 to each.
    lopsided = replace(problem, limits=(Limit("phase", np.array([9.0]), {"a": 1, "b": 3}),))
    assert needless_shortfall(Plan(lopsided, np.array([[2.25], [2.25]]))) is None
