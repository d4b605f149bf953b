"""The papers' problems, written plainly, for the fast models to be compared with."""

import cvxpy as cp
import numpy as np


def schedule(problem):
    """Power per car and slot, its energy per car, and the constraints every problem shares."""
    x = cp.Variable(problem.shape, nonneg=True)
    most_kw = np.zeros(problem.shape)
    for k, car in enumerate(problem.cars):
        most_kw[k, car.arrival_slot : car.departure_slot] = car.max_kw
    reserved_kw = np.array([[car.reserved_kw] * problem.shape[1] for car in problem.cars])
    shared = cp.pos(x - reserved_kw) if reserved_kw.any() else x
    constraints = [x <= most_kw, cp.sum(shared, axis=0) <= problem.capacity_kw]
    for limit in problem.limits:
        constraints.append(np.array([limit.per_kw.get(car.id, 0) for car in problem.cars]) @ shared <= limit.capacity)
    return x, x @ problem.slot_hours, constraints


def bill(problem, load_kw, predicted=True):
    """Equation 5a, of numbers or of variables."""
    total = load_kw @ (problem.prices * problem.slot_hours)
    for charge in problem.demand_charges:
        v0 = max(charge.peak_so_far_kw, charge.predicted_peak_kw if predicted else 0)
        total = total + charge.price_per_kw * cp.maximum(v0, cp.max((load_kw + problem.base_load_kw)[charge.slots]))
    return total if problem.demand_charges or isinstance(total, cp.Expression) else cp.Constant(total)


def stage_1(problem, energy_kwh, predicted=True):
    x, energy, constraints = schedule(problem)
    goal = cp.Minimize(bill(problem, cp.sum(x, axis=0), predicted))
    return cp.Problem(goal, [*constraints, energy == energy_kwh]).solve(cp.HIGHS)


def earliness_weights(problem):
    """Equation 6a, with time in hours."""
    starts = np.concatenate(([0], np.cumsum(problem.slot_hours)))
    return np.array(
        [(starts[car.departure_slot] - starts[:-1]) / car.energy_kwh * problem.slot_hours for car in problem.cars]
    )


def stage_2(problem, energy_kwh, load_kw):
    x, energy, constraints = schedule(problem)
    goal = cp.Maximize(cp.sum(cp.multiply(earliness_weights(problem), x)))
    return cp.Problem(goal, [*constraints, energy == energy_kwh, cp.sum(x, axis=0) == load_kw]).solve(cp.HIGHS)


def most_energy(problem, cars, at_least_kwh=0):
    """The most that these cars can get together, while each car gets at least so much."""
    _, energy, constraints = schedule(problem)
    needs = np.array([car.energy_kwh for car in problem.cars])
    goal = cp.Maximize(cp.sum(energy[cars]))
    return cp.Problem(goal, [*constraints, energy <= needs, energy >= at_least_kwh]).solve(cp.HIGHS)


def cost_fairness_objective(problem, power_kw):
    """Equations 10 and 16 to 18, one slot at a time."""
    left_kwh = [car.energy_kwh for car in problem.cars]
    unfairness = 0.0
    for t, hours in enumerate(problem.slot_hours):
        g = [
            max(left_kwh[k], 0) / (problem.slot_hours[t : car.departure_slot].sum() * car.max_kw)
            if car.arrival_slot <= t < car.departure_slot
            else 0
            for k, car in enumerate(problem.cars)
        ]
        e = power_kw[:, t] * hours
        for k in range(len(problem.cars)):
            unfairness += abs(e[k] - (g[k] / sum(g) if sum(g) > 0 else 0) * e.sum())
            left_kwh[k] -= e[k]
    return (1 - problem.beta) * bill(problem, power_kw.sum(axis=0)).value + problem.beta * unfairness
