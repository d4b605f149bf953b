"""The site's constraints and its bill in cvxpy, to which a strategy adds its objective."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

import cvxpy as cp
import numpy as np

from optimizer.convex.batteries import followed_cars
from optimizer.convex.bill import bill, concave_slots
from optimizer.convex.solver import Goal, optimum
from optimizer.feasibility import cleaned, energy_faults, faults
from optimizer.lp import InfeasibleError, SolverError
from optimizer.plan import Plan
from optimizer.problem import Problem
from optimizer.time_limit import deadline_in
from optimizer.unmet import fair_plan

_MOST_ROUNDS = 4
_SAME = 1e-6
# What a car is owed comes from another solver's answer, which may be out of reach by that solver's tolerance.
_SLACK_KWH = 1e-6


class Model:
    """Whatever the objective, each car gets at least the energy that the built-in strategies would give it.

    That is its need, or its fair share of a shortfall, and as much of its doubtful energy as is worth having.
    """

    def __init__(self, problem: Problem, *, like: Plan | None = None) -> None:
        """With `like`, each car gets at least what that plan gives it instead."""
        self.problem = problem
        self._possible = [fair_plan(problem)] if like is None else [Plan(problem, like.power_kw), fair_plan(problem)]
        """Plans to search from where the problem is not convex. The first says what each car is owed."""
        self.power_kw = cp.Variable(problem.shape, name="power_kw")
        """Cars by slots. Discharge is negative."""
        self.load_kw: cp.Expression = cp.sum(self.power_kw, axis=0) if problem.cars else _zeros(problem.shape[1])
        """Of all the cars, by slot."""
        self.bill = bill(problem, self.load_kw)
        """`Problem.bill` of that load."""
        self.wear_cost = self._wear_cost()
        """`Plan.wear_cost`: the drivers', and no part of the bill."""
        self.bound: float | None = None
        """After `solve`: no plan has a better objective than this."""
        self.is_optimal = False
        """After `solve`: whether its plan reaches that bound. It always does if the problem is convex."""
        self._followed = followed_cars(problem, self.power_kw)
        self._doubted_part = cp.Variable()
        """How much of the energy that is owed only in case a car wants it, or leaves early, is given: 0 to 1."""
        self._convex = [*self._ratings(), *self._limits(), *self._needs()] if problem.plannable.any() else []

    def solve(self, objective: Goal | cp.Expression | float, constraints: Iterable[cp.Constraint] = ()) -> Plan:
        """The best plan that also keeps these constraints. A bare expression is minimised.

        Raises `SolverError` if there is none, or if none is found within the problem's time limit.
        """
        deadline = deadline_in(self.problem.time_limit_seconds)
        goal, own = _as_goal(objective), _as_constraints(constraints)
        self.bound, self.is_optimal = None, False
        if not self.problem.plannable.any():
            self.power_kw.save_value(np.zeros(self.problem.shape))
            self.is_optimal = True
            return Plan(self.problem, np.zeros(self.problem.shape))
        try:
            plan = self._best(goal, [*own, self._doubted_part == 1], deadline)
        except InfeasibleError:
            if not (own and any(car.doubtful_kwh or car.may_leave_slot is not None for car in self.problem.cars)):
                raise
            self._best(cp.Maximize(self._doubted_part), [*own, self._doubted_part >= 0], deadline)
            most = max(0.0, float(np.asarray(self._doubted_part.value)) - _SAME)
            plan = self._best(goal, [*own, self._doubted_part == most], deadline)
        if fault := next(faults(self.problem, plan.power_kw), None):
            raise SolverError(f"the solver gave a plan that {fault}")
        self.power_kw.value = power_kw = cleaned(self.problem, plan.power_kw)
        return Plan(self.problem, power_kw)

    def _best(self, goal: Goal, own: list[cp.Constraint], deadline: float) -> Plan:
        """The optimum of the relaxed problem, if that is possible and is priced rightly. Else the best near it."""
        bound, relaxed = self._solve_around(None, goal, own, deadline)
        self.bound, self.is_optimal = bound, True
        is_possible = not (self._followed and any(energy_faults(self.problem, relaxed.power_kw, 10 * _SAME)))
        if is_possible and not (len(concave_slots(self.problem)) and _misprices(goal, own, bound)):
            return relaxed

        sign, leaves = (1 if isinstance(goal, cp.Minimize) else -1), cp.Problem(goal, own).variables()
        best, best_value, best_leaves = None, np.inf, list[object]()
        try:
            for value, plan in self._restricted([relaxed, *self._possible], goal, own, deadline):
                if sign * value < best_value:
                    best, best_value, best_leaves = plan, sign * value, [each.value for each in leaves]
                if _is_same(value, bound):
                    break
        except SolverError:
            if best is None:
                raise
        if best is None:
            raise InfeasibleError("no way was found to give the cars their energy within the constraints")
        for leaf, held in zip(leaves, best_leaves, strict=True):
            leaf.save_value(held)
        self.is_optimal = _is_same(sign * best_value, bound)
        return best

    def _restricted(
        self, starts: list[Plan], goal: Goal, own: list[cp.Constraint], deadline: float
    ) -> Iterator[tuple[float, Plan]]:
        """Possible plans and their objectives: from each start, each around the last, for as long as they improve."""
        for plan in starts:
            last = np.inf
            with suppress(InfeasibleError):
                for _ in range(_MOST_ROUNDS):
                    value, plan = self._solve_around(plan, goal, own, deadline)
                    yield value, plan
                    if _is_same(last, value):
                        break
                    last = value

    def _solve_around(
        self, around: Plan | None, goal: Goal, own: list[cp.Constraint], deadline: float
    ) -> tuple[float, Plan]:
        # The bill takes its side of the meter from the variable's value.
        self.power_kw.value = None if around is None else around.power_kw
        batteries = [each for car in self._followed for each in car.constraints(around)]
        value = optimum(goal, [*self._convex, *batteries, *own], deadline)
        power_kw = np.array(self.power_kw.value)
        return value, Plan(self.problem, np.where(np.abs(power_kw) < _SAME, 0.0, power_kw))

    def _wear_cost(self) -> cp.Expression:
        problem = self.problem
        if not len(cars := np.flatnonzero(problem.discharge_kw * problem.wear_per_kwh)):
            return _zeros(())
        return problem.wear_per_kwh[cars] @ (cp.neg(self.power_kw[cars]) @ problem.slot_hours)

    def _ratings(self) -> Iterator[cp.Constraint]:
        problem = self.problem
        cars, slots = np.nonzero(problem.plannable)
        yield self.power_kw[cars, slots] <= problem.max_kw[cars]
        yield self.power_kw[cars, slots] >= -problem.discharge_kw[cars]
        if not problem.plannable.all():
            yield self.power_kw[np.nonzero(~problem.plannable)] == 0

    def _limits(self) -> Iterator[cp.Constraint]:
        """Reserved power takes no room, and one car's discharge makes none for another's charge."""
        problem, power_kw = self.problem, self.power_kw
        weights, room = problem.bounds
        if len(weights):
            reserved_kw = np.broadcast_to(problem.reserved_kw[:, None], problem.shape)
            is_plain = not (reserved_kw.any() or problem.discharge_kw.any())
            shared_kw = power_kw if is_plain else cp.pos(power_kw - reserved_kw)
            yield weights @ shared_kw <= np.minimum(room, (weights @ problem.max_kw)[:, None])
        weights, room = problem.export_bounds
        if len(weights):
            yield weights @ cp.neg(power_kw) <= np.minimum(room, (weights @ problem.discharge_kw)[:, None])

    def _needs(self) -> Iterator[cp.Constraint]:
        """The need bounds the energy from above too, or negative prices would overcharge."""
        problem, like, part = self.problem, self._possible[0], self._doubted_part
        owed_kwh = np.minimum(like.energy_kwh, problem.needs_kwh - problem.surplus_kwh)
        firm_kwh = np.minimum(owed_kwh, problem.firm_kwh)
        least_kwh = firm_kwh - _SLACK_KWH + part * (owed_kwh - firm_kwh)
        yield part <= 1
        for car in self._followed:
            yield car.energy_kwh >= least_kwh[car.car]
            yield car.energy_kwh <= problem.needs_kwh[car.car]
        if len(plain := np.setdiff1d(np.arange(len(problem.cars)), [car.car for car in self._followed]).astype(int)):
            energy_kwh = self.power_kw[plain] @ problem.slot_hours
            yield energy_kwh >= least_kwh[plain]
            yield energy_kwh <= problem.needs_kwh[plain]
        if leaves := {at: each.may_leave_slot for at, each in enumerate(problem.cars) if each.may_leave_slot}:
            early_hours = problem.slot_hours * (np.arange(problem.shape[1]) < np.c_[list(leaves.values())])
            early_kwh = cp.sum(cp.multiply(self.power_kw[list(leaves)], early_hours), axis=1)
            yield early_kwh >= part * (like.power_kw[list(leaves)] * early_hours).sum(axis=1) - _SLACK_KWH


def _zeros(shape: int | tuple[()]) -> cp.Expression:
    return cp.Constant(np.zeros(shape))


def _as_goal(objective: Goal | cp.Expression | float) -> Goal:
    if not isinstance(objective, cp.Minimize | cp.Maximize | cp.Expression | int | float):
        raise TypeError(f"the objective must be an expression, Minimize or Maximize, not {type(objective).__name__}")
    goal = objective if isinstance(objective, Goal) else cp.Minimize(objective)
    if not goal.is_dcp():
        raise ValueError("the objective must be convex to be minimised, or concave inside cvxpy.Maximize")
    return goal


def _as_constraints(constraints: Iterable[cp.Constraint]) -> list[cp.Constraint]:
    listed = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
    for index, each in enumerate(listed):
        if not isinstance(each, cp.Constraint):
            raise TypeError(f"constraint {index} is {type(each).__name__}, and not a constraint of cvxpy's")
        if not each.is_dcp():
            raise ValueError(f"constraint {index} is not convex by cvxpy's rules")
    return listed


def _misprices(goal: Goal, own: list[cp.Constraint], bound: float) -> bool:
    """Whether the solution, at its exact bill, misses the objective that the solver saw or breaks a constraint."""
    return not (_is_same(float(np.asarray(goal.value)), bound) and all(each.value(10 * _SAME) for each in own))


def _is_same(value: float, other: float) -> bool:
    return abs(value - other) <= _SAME * max(1.0, abs(other))
