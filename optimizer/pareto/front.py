"""Finds a problem's front: its ends and inner points by solver, and the rest by evolving from those.

How much is done is worked out from the problem's size and the time budget, and not from the clock, so that a seed gives
the same front every time. The clock only cuts a search short on a machine that is far too slow for its budget.
"""

import time
from dataclasses import replace
from itertools import combinations, pairwise, product

import numpy as np

from optimizer.model import ChargingModel
from optimizer.pareto import choice, objectives
from optimizer.pareto.exact import WeightedSum
from optimizer.pareto.search import GENERATIONS, PARENTS, Search
from optimizer.paths import Paths
from optimizer.plan import Front
from optimizer.preferences import Objective
from optimizer.problem import Floats, Problem
from optimizer.rules import asap
from optimizer.time_limit import deadline_in

# Roughly what a solved point and a generation take, in seconds: a fixed part, and a part for each car in each slot.
_POINT_SECONDS, _GENERATION_SECONDS = (2e-3, 3e-5), (6e-3, 3e-5)
_MOST_POINTS, _MOST_GENERATIONS = 15, 30
_OVERRUN = 3
_TIE_BREAK = 1e-3
_BLENDED_CELLS = 3_000_000


def find_front(problem: Problem, seconds: float, generations: int = _MOST_GENERATIONS) -> Front:
    """A front's schedules all give each car the same energy: its need, or its fair share of what there is."""
    names, until = objectives.chosen(problem), deadline_in(_OVERRUN * seconds + 0.5)
    model = ChargingModel(problem)
    model.minimise_bill()
    paths = Paths(problem, model.energy_kwh)
    first = paths.repair(model.flow()[None], model.flow())[0]
    cells = int(problem.plannable.sum()) * (3 if problem.discharge_kw.any() else 1)
    affordable = int(seconds / 2 / (_GENERATION_SECONDS[0] + _GENERATION_SECONDS[1] * cells))
    search = Search(problem, names, paths, model.energy_kwh)

    if not np.any(paths.most_flow > paths.least_flow + 1e-9):
        flows = first[None]
    elif problem.pareto.search == "seeded":
        solver = WeightedSum(problem, names, paths, model.energy_kwh, min(until, model.deadline))
        points = int(min(_MOST_POINTS, seconds / 2 / (_POINT_SECONDS[0] + _POINT_SECONDS[1] * cells)))
        solved = _solve_points(problem, names, solver, paths, first, points)
        flows = solved = _best(problem, names, paths, solved)
        if len(solved) > 1:
            flows = _best(problem, names, paths, np.concatenate((solved, _blends(paths, solved))))
        if len(flows) > 1 and min(affordable, generations) and time.monotonic() < until:
            evolved = search.seeded(
                flows, first if problem.tapers else solved.mean(axis=0), min(affordable, generations), until
            )
            flows = _best(problem, names, paths, np.concatenate((flows, evolved)))
            flows = np.concatenate((flows, _chords(problem, names, paths, flows)))
    else:
        plain = search.zhang if problem.pareto.search == "zhang" else search.song
        flows = paths.repair(plain(min(GENERATIONS, 2 * affordable), until)[0], first)

    power_kw = paths.power_kw(_best(problem, names, paths, flows))
    values = objectives.evaluate(problem, names, power_kw)
    return Front(names, values, choice.choose(names, values, problem.pareto), power_kw)


def _best(problem: Problem, names: tuple[Objective, ...], paths: Paths, flows: Floats) -> Floats:
    return flows[choice.non_dominated(objectives.evaluate(problem, names, paths.power_kw(flows)), PARENTS)]


def _solve_points(
    problem: Problem, names: tuple[Objective, ...], solver: WeightedSum, paths: Paths, first: Floats, points: int
) -> Floats:
    ends = []
    for name, weights in zip(names, np.eye(len(names)), strict=True):
        if name == "charging_cost":
            ends.append(solver.cheapest(first))
        elif name == "station_cost":
            # The station gains from peaks, which is not convex, so it is sought from more than one start.
            hurried = paths.repair(asap(replace(problem, export_capacity_kw=0.0)).power_kw[None], first)[0]
            found = [solver.minimise(weights, start) for start in (first, hurried)]
            ends.append(found[int(np.argmin(solver.values(np.array(found)) @ weights))])
        else:
            ends.append(solver.minimise(weights, first))
    flows, values = ends, solver.values(np.array(ends))
    spread = np.maximum(np.ptp(values, axis=0), 1e-6 * np.abs(values).max(axis=0) + 1e-9)
    if "charging_cost" in names:
        # Many schedules are the cheapest, and the solver's need not be the best of them in the other objectives.
        at = names.index("charging_cost")
        flows.append(solver.minimise((np.eye(len(names))[at] + _TIE_BREAK) / spread, flows[at]))
        values = np.vstack((values, solver.values(flows[-1])))
    tried: set[tuple[int, int]] = set()
    for even in _lattice(len(names), max(1, points - len(flows))):
        weights = (_across_the_widest_gap(values / spread, tried) if len(names) == 2 else even) / spread
        start = flows[int(np.argmin(values @ weights))]
        flows.append(solver.minimise(weights, start))
        values = np.vstack((values, solver.values(flows[-1])))
    return np.array(flows)


def _across_the_widest_gap(values: Floats, tried: set[tuple[int, int]]) -> Floats:
    """With two objectives, the weights under which two neighbours are equally good find a point between them."""
    order = np.argsort(values[:, 0], kind="stable").tolist()
    gaps = {pair: np.abs(values[pair[0]] - values[pair[1]]) for pair in pairwise(order) if pair not in tried}
    widest = max(gaps, key=lambda pair: float(gaps[pair].prod()))
    tried.add(widest)
    return np.asarray(gaps[widest][::-1] / (gaps[widest].sum() + 1e-12) + _TIE_BREAK)


def _lattice(objectives: int, count: int) -> Floats:
    """Weights spread evenly, the most balanced first. None is quite zero, so that no point is weakly dominated."""
    for parts in range(2, 20):
        grid = np.array([each for each in product(range(parts + 1), repeat=objectives) if sum(each) == parts]) / parts
        if len(grid) >= count:
            break
    chosen = [int(np.argmin(np.ptp(grid, axis=1)))]
    while len(chosen) < min(count, len(grid)):
        chosen.append(int(np.linalg.norm(grid[:, None] - grid[chosen], axis=2).min(axis=1).argmax()))
    return np.asarray(grid[chosen] + _TIE_BREAK)


def _blends(paths: Paths, flows: Floats) -> Floats:
    """Between two schedules that fit lies one that fits, and between two points of a convex front, nearly a third."""
    pairs = np.array(list(combinations(range(len(flows)), 2)))
    apart = np.abs(flows.sum(axis=1)[pairs[:, 0]] - flows.sum(axis=1)[pairs[:, 1]]).sum(axis=1)
    pairs = pairs[np.argsort(apart, kind="stable")][: max(4, _BLENDED_CELLS // (3 * flows[0].size))]
    blends = [part * flows[pairs[:, 0]] + (1 - part) * flows[pairs[:, 1]] for part in (0.25, 0.5, 0.75)]
    return paths.repair(np.concatenate(blends), flows[0])


def _chords(problem: Problem, names: tuple[Objective, ...], paths: Paths, flows: Floats) -> Floats:
    """With two objectives, a blend of each point's neighbours. It beats one that evolution left behind the front."""
    if len(names) != 2 or len(flows) < 3:
        return flows[:0]
    values = objectives.evaluate(problem, names, paths.power_kw(flows))
    order = np.argsort(values[:, 0])
    flows, (first, second) = flows[order], values[order].T
    # A little before the point itself, so that rounding does not leave the two side by side.
    part = (1 - _TIE_BREAK) * (first[1:-1] - first[:-2]) / np.maximum(first[2:] - first[:-2], 1e-12)
    is_behind = second[1:-1] > second[:-2] + part * (second[2:] - second[:-2])
    if not is_behind.any():
        return flows[:0]
    share = part[is_behind, None, None]
    return paths.repair((1 - share) * flows[:-2][is_behind] + share * flows[2:][is_behind], flows[0])
