"""NSGA-II, through pymoo: as each paper runs it, and from seeds with every candidate repaired."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import Problem as Space
from pymoo.core.termination import NoTermination
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.problems.static import StaticProblem

from optimizer.pareto.objectives import evaluate
from optimizer.paths import Paths
from optimizer.preferences import Objective
from optimizer.problem import Floats, Problem

Judge = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""From genes to the genes to keep, their objectives, and how far each is from feasible."""

# Zhang's table 7 and equation 36, and Song's table III. Song's population is 1,000, for 20,000 generations.
PARENTS, CHILDREN, GENERATIONS = 50, 100, 200
_ZHANG = {"crossover": SBX(prob=0.7), "mutation": PM(prob=0.2)}
_SONG = {"crossover": SBX(prob=0.95), "mutation": PM(prob=1.0, prob_var=0.01)}
_SOC_ERROR, _SONG_ERROR_KWH = 0.001, 0.1


class Search:
    """A gene is one car in one slot. Results are schedules as flows, with how far each is from feasible."""

    def __init__(self, problem: Problem, names: Sequence[Objective], paths: Paths, energy_kwh: Floats) -> None:
        self._problem, self._names, self._paths, self._energy_kwh = problem, names, paths, energy_kwh
        self._cells = paths.most_flow > paths.least_flow + 1e-9
        self._least, self._most = paths.least_flow[self._cells], paths.most_flow[self._cells]

    def seeded(self, seeds: Floats, feasible: Floats, generations: int, until: float) -> Floats:
        def judge(genes: Floats) -> tuple[Floats, Floats, Floats]:
            flows = self._paths.repair(self._flows(genes), feasible)
            return np.clip(flows[:, self._cells], self._least, self._most), self._values(flows), np.zeros(len(flows))

        first = np.clip(seeds[:, self._cells], self._least, self._most)
        return self._flows(
            self._evolve(judge, self._least, self._most, generations, until, sampling=first, **_ZHANG)[0]
        )

    def zhang(self, generations: int, until: float) -> tuple[Floats, Floats]:
        """One real gene for each power."""
        batteries = [car.battery.capacity_kwh if car.battery else car.energy_kwh for car in self._problem.cars]

        def judge(genes: Floats) -> tuple[Floats, Floats, Floats]:
            flows = self._flows(genes)
            return genes, self._values(flows), self._violation(flows, _SOC_ERROR * np.array(batteries))

        genes, violation = self._evolve(judge, self._least, self._most, generations, until, **_ZHANG)
        return self._flows(genes), violation

    def song(self, generations: int, until: float) -> tuple[Floats, Floats]:
        """Three genes: a state of discharging, idle or charging, and a power for each direction."""

        def decode(genes: Floats) -> Floats:
            state, charge, discharge = np.split(genes, 3, axis=1)
            return self._flows(np.select([state > 0.5, state < -0.5], [charge * self._most, discharge * self._least]))

        def judge(genes: Floats) -> tuple[Floats, Floats, Floats]:
            flows = decode(genes)
            return genes, self._values(flows), self._violation(flows, np.array(_SONG_ERROR_KWH))

        least, most = (np.repeat(each, len(self._most)) for each in ([-1.5, 0, 0], [1.5, 1, 1]))
        genes, violation = self._evolve(judge, least, most, generations, until, **_SONG)
        return decode(genes), violation

    def _flows(self, genes: Floats) -> Floats:
        flows = np.zeros((len(genes), *self._problem.shape))
        flows[:, self._cells] = genes
        return flows

    def _values(self, flows: Floats) -> Floats:
        return evaluate(self._problem, self._names, self._paths.power_kw(flows))

    def _violation(self, flows: Floats, tolerance_kwh: Floats) -> Floats:
        problem, steps = self._problem, flows * self._problem.slot_hours
        gain, (lowest, highest) = steps.cumsum(axis=2), problem.gain_range_kwh
        outside = np.maximum(lowest[:, None] - gain, gain - (highest + tolerance_kwh)[:, None])
        for car, taper in problem.tapers.items():
            too_fast = gain[:, car] - taper.after(gain[:, car] - steps[:, car], problem.slot_hours) - 1e-6
            outside[:, car] = np.maximum(outside[:, car], too_fast)
        missed = np.maximum(np.abs(gain[:, :, -1] - self._energy_kwh) - tolerance_kwh, 0).sum(axis=1)
        over = np.maximum(self._paths.excess(flows), 0).sum(axis=(1, 2))
        return np.asarray(missed + np.maximum(outside, 0).sum(axis=(1, 2)) + over)

    def _evolve(
        self, judge: Judge, least: Floats, most: Floats, generations: int, until: float, **operators: Any
    ) -> tuple[Floats, Floats]:
        """Mu + lambda: the best parents are chosen from parents and children together."""
        space = Space(n_var=len(least), n_obj=len(self._names), n_ieq_constr=1, xl=least, xu=most)
        algorithm = NSGA2(pop_size=PARENTS, n_offsprings=CHILDREN, eliminate_duplicates=False, **operators)
        algorithm.setup(space, termination=NoTermination(), seed=self._problem.pareto.seed)
        for _ in range(generations + 1):
            children = algorithm.ask()
            genes, values, violation = judge(children.get("X"))
            children.set("X", genes)
            Evaluator().eval(StaticProblem(space, F=values, G=violation[:, None]), children)
            algorithm.tell(infills=children)
            if time.monotonic() > until:
                break
        return algorithm.pop.get("X"), algorithm.pop.get("G")[:, 0]
