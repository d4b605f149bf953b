"""Problems for the optimizer's tests, and a check of a plan that shares no code with it."""

from dataclasses import replace

import numpy as np

from optimizer import Car, DemandCharge, Limit, Problem


def make(cars, prices, capacity_kw, slot_hours=1.0, **more):
    slots = len(prices)
    more.setdefault("base_load_kw", 0.0)
    more["base_load_kw"] = np.full(slots, more["base_load_kw"], dtype=float)
    return Problem(
        slot_hours=np.full(slots, slot_hours, dtype=float),
        prices=np.array(prices, dtype=float),
        capacity_kw=np.full(slots, capacity_kw, dtype=float),
        cars=tuple(cars),
        **more,
    )


def demand(price_per_kw, slots, so_far=0.0, predicted=0.0):
    return (DemandCharge(price_per_kw, np.ones(slots, dtype=bool), so_far, predicted),)


def random_problem(seed, cars=8, slots=24, squeeze=1.15, lowest_price=-0.1, demand_charge=True):
    """Feasible when `squeeze` is at least 1: capacity is that multiple of the constant-rate schedule's peak."""
    rng = np.random.default_rng(seed)
    hours = np.full(slots, 0.25 if slots > 24 else 0.5)
    hours[0] *= rng.uniform(0.1, 1)
    fleet, constant_kw = [], np.zeros(slots)
    for index in range(cars):
        arrival = int(rng.integers(0, slots // 2))
        departure = int(rng.integers(arrival + 3, slots + 1))
        max_kw = float(rng.choice([3.7, 7.4, 11, 22]))
        rate_kw = max_kw * rng.uniform(0.1, 0.8)
        fleet.append(Car(f"car{index}", arrival, departure, rate_kw * hours[arrival:departure].sum(), max_kw))
        constant_kw[arrival:departure] += rate_kw
    peak_kw = constant_kw.max()
    charges = demand(rng.uniform(0, 1.5), slots, rng.uniform(0, peak_kw), rng.uniform(0, peak_kw))
    return make(
        fleet,
        np.repeat(rng.uniform(lowest_price, 0.6, slots // 2), 2),
        peak_kw * squeeze,
        hours,
        base_load_kw=rng.uniform(0, 3, slots),
        demand_charges=charges if demand_charge else (),
    )


def with_circuits(problem, seed):
    """Adds two tight sub-circuits, and some reserved power."""
    rng = np.random.default_rng(seed)
    limits = tuple(
        Limit(
            f"circuit{side}",
            rng.uniform(10, 60, problem.shape[1]),
            {car.id: float(rng.choice([1.45, 4.35])) for car in problem.cars[side::2]},
        )
        for side in range(2)
    )
    cars = tuple(replace(car, reserved_kw=float(rng.choice([0, 0, 1.4]))) for car in problem.cars)
    return replace(problem, limits=limits, cars=cars)


def assert_within_limits(problem, power_kw):
    shared_kw = {}
    for car, row in zip(problem.cars, power_kw, strict=True):
        assert row.min() >= -(car.battery.discharge_kw if car.battery else 0)
        assert row.max() <= car.max_kw + 1e-9
        assert not row[: car.arrival_slot].any()
        assert not row[car.departure_slot :].any()
        shared_kw[car.id] = np.maximum(row - car.reserved_kw, 0)
    assert np.all(sum(shared_kw.values()) <= problem.capacity_kw + 1e-6)
    assert np.all(np.maximum(-power_kw, 0).sum(axis=0) <= problem.export_capacity_kw + 1e-6)
    for limit in problem.limits:
        assert np.all(sum(weight * shared_kw[car] for car, weight in limit.per_kw.items()) <= limit.capacity + 1e-6)
