"""Problems with batteries and generation, and a check and a reference that share no code with the optimizer."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from pytest import approx

from optimizer import Battery, Car
from tests.optimizer.problems import assert_within_limits, demand, make

TAPER = ((50, 30), (80, 12))


def car(name, arrival, departure, soc, target=100, max_kw=10, capacity_kwh=50, **battery):
    battery = Battery(capacity_kwh, soc, **battery)
    need_kwh = (target - soc) / 100 * capacity_kwh / battery.charge_efficiency
    return Car(name, arrival, departure, need_kwh, max_kw, battery=battery)


def microgrid(seed, cars=4, slots=12, taper=False, awkward=False):
    """`awkward` brings negative prices, and export that pays more than import costs."""
    rng = np.random.default_rng(seed)
    fleet = []
    for index in range(cars):
        arrival = int(rng.integers(0, slots // 3))
        fleet.append(
            car(
                f"car{index}",
                arrival,
                int(rng.integers(slots * 2 // 3 + 1, slots + 1)),
                soc=rng.uniform(25, 60),
                target=rng.uniform(65, 90),
                max_kw=45 if taper else 22,
                max_soc_percent=95,
                discharge_kw=rng.choice([0, 11, 22]),
                wear_cost_per_kwh=rng.choice([0, 0.03]),
                discharge_efficiency=rng.uniform(0.85, 1),
                taper=TAPER if taper else (),
            )
        )
    prices = rng.uniform(-0.15 if awkward else 0.05, 0.6, slots)
    return make(
        fleet,
        prices,
        rng.uniform(14, 25) * cars,
        0.5,
        base_load_kw=rng.uniform(0, 15, slots),
        generation_kw=np.maximum(rng.uniform(-20, 40, slots), 0),
        export_prices=np.full(slots, 0.3) if awkward else prices * rng.uniform(0.3, 1),
        export_capacity_kw=rng.uniform(10, 30, slots),
        export_limit_kw=30.0,
        demand_charges=demand(rng.uniform(0, 0.5), slots, 20),
    )


def states(one, power_kw, hours):
    """The state of charge after each slot. A tapered car is stepped through it, and must be able to keep up."""
    battery, soc, after = one.battery, one.battery.soc_percent, []
    for kw, length in zip(power_kw, hours, strict=True):
        percent_per_kwh = 100 / battery.capacity_kwh
        reachable = soc
        for _ in range(400 if battery.taper and kw > 0 else 0):
            most_kw = min([one.max_kw, *(most for start, most in battery.taper if reachable >= start)])
            reachable += most_kw * length / 400 * battery.charge_efficiency * percent_per_kwh
        soc += (
            kw * length * percent_per_kwh * (battery.charge_efficiency if kw > 0 else 1 / battery.discharge_efficiency)
        )
        assert not (battery.taper and kw > 0) or soc <= reachable + 0.02
        after.append(soc)
    return np.array(after)


def assert_possible(problem, power_kw, within_percent=0.01):
    assert_within_limits(problem, power_kw)
    for one, row in zip(problem.cars, power_kw, strict=True):
        battery, soc = one.battery, states(one, row, problem.slot_hours)
        target = battery.soc_percent + one.energy_kwh * battery.charge_efficiency / battery.capacity_kwh * 100
        assert soc[-1] == approx(target, abs=within_percent)
        assert soc[row < 0].min(initial=100) >= battery.min_soc_percent - 1e-3
        assert soc.max() <= max(battery.max_soc_percent, battery.soc_percent) + within_percent


def lowest_bill(problem):
    """With binaries for each car's direction and for the meter's. Wear counts, and tapers do not."""
    (cars, slots), hours, big = problem.shape, problem.slot_hours, 1000
    charge, out, charging = (
        cp.Variable((cars, slots), nonneg=True),
        cp.Variable((cars, slots), nonneg=True),
        cp.Variable((cars, slots), boolean=True),
    )
    bought, sold, lost, buying = *(cp.Variable(slots, nonneg=True) for _ in range(3)), cp.Variable(slots, boolean=True)
    rules, wear = [], 0
    for at, one in enumerate(problem.cars):
        battery, here = one.battery, problem.present[at]
        stored = cp.cumsum(
            cp.multiply(hours, charge[at] * battery.charge_efficiency - out[at] / battery.discharge_efficiency)
        )
        soc = battery.soc_percent + stored * 100 / battery.capacity_kwh
        rules += [charge[at] <= cp.multiply(one.max_kw * here, charging[at])]
        rules += [out[at] <= cp.multiply(battery.discharge_kw * here, 1 - charging[at])]
        rules += [soc >= battery.min_soc_percent, soc <= battery.max_soc_percent]
        rules += [stored[-1] == one.energy_kwh * battery.charge_efficiency]
        wear += battery.wear_cost_per_kwh * (hours @ out[at]) / battery.discharge_efficiency
    base = problem.base_load_kw - problem.generation_kw
    net = base + cp.sum(charge - out, axis=0)
    rules += [cp.sum(charge, axis=0) <= problem.capacity_kw, cp.sum(out, axis=0) <= problem.export_capacity_kw]
    rules += [
        bought - sold - lost == net,
        sold <= problem.export_limit_kw,
        bought <= big * buying,
        sold + lost <= big * (1 - buying),
    ]
    (peak,) = problem.demand_charges
    bill = (problem.prices * hours) @ bought - (problem.export_prices * hours) @ sold
    bill += peak.price_per_kw * cp.max(cp.hstack([net, peak.peak_so_far_kw]))
    without = (
        problem.prices * np.maximum(base, 0) - problem.export_prices * np.clip(-base, 0, problem.export_limit_kw)
    ) @ hours
    without += peak.price_per_kw * max(base.max(), peak.peak_so_far_kw)
    return cp.Problem(cp.Minimize(bill + wear), rules).solve(solver=cp.HIGHS, mip_rel_gap=1e-6) - without


def with_settings(problem, **settings):
    return replace(problem, pareto=type(problem.pareto)(**settings))
