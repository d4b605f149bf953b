"""Runs a strategy through past sessions as live control would have, knowing only what had happened by then."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, inf

import numpy as np

from app.core.steps import Floats, Steps
from app.live.planning.builder import Built, build_problem
from app.live.planning.cars import HANDOVER_SECONDS, Belief
from app.live.planning.foresight import Foresight
from app.live.planning.slots import HOUR_SECONDS, next_quarter
from app.live.planning.snapshot import PresentCar
from app.live.planning.targets import schedules
from app.live.planning.unknown_needs import Stance, on_chances
from app.records.sites.demand import Metered
from app.studies.replay.beliefs import Learner, guessed_need, told_of, true_need
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.meter import Meter, cumulative_kwh, time_of
from app.studies.replay.snapshots import plug_for, present_car, snapshot
from app.studies.replay.wiring import Plug
from optimizer import Plan, time_limit
from optimizer.rounding import solve_beside_spare, with_spare
from optimizer.strategies import LOOK_AHEAD

# A replay solves thousands of times, so a strategy that searches gets less time for each than it does live.
_SEARCH_SECONDS = 0.1


@dataclass
class _Parked:
    """A car that has arrived and not left."""

    index: int
    plug: Plug
    belief: Belief
    schedule: Steps | None = None


def run_online(
    setting: ReplayInputs, strategy: str, earlier: Metered, on_arrival: Callable[[], None], *, traced: bool = False
) -> Meter:
    """`earlier` is the load before the replay starts, which peaks are predicted from."""
    return _Run(setting, strategy, earlier, traced=traced).run(on_arrival)


class _Run:
    def __init__(self, inputs: ReplayInputs, strategy: str, earlier: Metered, *, traced: bool) -> None:
        self._inputs, self._strategy = inputs, strategy
        self._meter = Meter(inputs.visits, inputs.prices, inputs.span, traced=traced, round_trip=inputs.round_trip)
        self._meter.site.kwh[:] = earlier.kwh
        self._foresight = Foresight(inputs.history, inputs.capacity_kw) if strategy in LOOK_AHEAD else None
        # Charging flat out takes no knowledge of a need, so it is the same whatever is known.
        if strategy == "asap" and inputs.needs != "true":
            self._inputs = replace(inputs, needs="true")
        self._learner = Learner(self._inputs, strategy, self._meter)

    def run(self, on_arrival: Callable[[], None]) -> Meter:
        visits, parked, arrived = self._inputs.visits, list[_Parked](), 0
        now = self._inputs.first
        while now < inf:
            while arrived < len(visits) and visits[arrived].arrival <= now:
                parked.append(self._arrive(arrived))
                arrived += 1
                on_arrival()
            parked = [car for car in parked if visits[car.index].departure > now]
            parked.sort(key=lambda car: car.plug.place)
            next_arrival = visits[arrived].arrival if arrived < len(visits) else inf
            now = self._charge(parked, now, next_arrival)
        return self._meter

    def _arrive(self, index: int) -> _Parked:
        inputs, visit = self._inputs, self._inputs.visits[index]
        belief = true_need(visit) if inputs.needs == "true" else guessed_need(inputs, visit)
        return _Parked(index, plug_for(inputs, visit), belief)

    def _charge(self, parked: Sequence[_Parked], now: float, until: float) -> float:
        """Plans, and follows the plan until this time or until it would be made again. Gives the time reached."""
        inputs, meter = self._inputs, self._meter
        may_discharge = inputs.batteries and inputs.batteries.discharge
        waiting = [car for car in parked if car.plug.is_managed and (may_discharge or meter.wants_kwh(car.index))]
        unmanaged = [car for car in parked if not car.plug.is_managed and meter.wants_kwh(car.index)]
        if waiting:
            stance = self._learner.stance(now)
            cars = [self._present(car, stance, now) for car in waiting]
            site = snapshot(inputs, cars, meter.site, now, stance, looks_ahead=bool(self._foresight or stance))
            with time_limit.within(time_limit.PLAN_SECONDS):
                built = build_problem(site, self._foresight, stance)
                problem = replace(built.problem, search_seconds=_SEARCH_SECONDS)
                plan = solve_beside_spare(problem, built.supplies, self._strategy)
            follow = self._in_whole_amps if inputs.currents else self._as_planned
            edges, power_kw = follow(waiting, cars, built, plan)
            until = min(until, self._next_roll(parked, plan, now), self._next_news(waiting, cars, edges, power_kw))
            meter.charge([car.index for car in waiting], edges, power_kw, until)
        for car in unmanaged:
            visit = inputs.visits[car.index]
            stay = np.array([now, visit.departure])
            meter.charge([car.index], stay, np.array([[visit.max_kw]]), min(until, visit.departure))
        return until

    def _present(self, car: _Parked, stance: Stance | None, now: float) -> PresentCar:
        inputs, delivered_kwh = self._inputs, float(self._meter.delivered_kwh[car.index])
        present = present_car(inputs, car.index, car.plug, car.belief, delivered_kwh, car.schedule, now)
        if stance is None:
            return present
        return on_chances(present, told_of(inputs, inputs.visits[car.index], present.max_kw), stance, now)

    def _as_planned(
        self, waiting: Sequence[_Parked], cars: Sequence[PresentCar], built: Built, plan: Plan
    ) -> tuple[Floats, Floats]:
        """The slots' edges and each car's kW, on ideal chargers."""
        for car, present, row_kw in zip(waiting, cars, plan.power_kw, strict=True):
            if self._inputs.pareto.mode == "each" or present.outcomes:
                car.schedule = Steps.of(built.edges[1:], [*row_kw / car.plug.kw_per_amp, 0])
        has_spare = any(supply.spare for supply in built.supplies)
        return built.edges, with_spare(plan, built.supplies) if has_spare else plan.power_kw

    def _in_whole_amps(
        self, waiting: Sequence[_Parked], cars: Sequence[PresentCar], built: Built, plan: Plan
    ) -> tuple[Floats, Floats]:
        """The same under the schedules that real chargers would be sent."""
        sent = schedules(cars, built, plan, self._inputs.site_wiring.skew_seconds)
        start, end = built.edges[0], built.edges[-1]
        edges = np.union1d(built.edges, [time for amps in sent for time in amps.during(start, end).times])
        for car, amps in zip(waiting, sent, strict=True):
            car.schedule = amps
        return edges, np.array([amps.sample(edges[:-1]) * car.kw_per_amp for car, amps in zip(cars, sent, strict=True)])

    def _next_roll(self, parked: Sequence[_Parked], plan: Plan, now: float) -> float:
        """Live, a site is planned each quarter of an hour, on new prices, and whenever a car leaves."""
        inputs = self._inputs
        moments = [inputs.next_publication(now)]
        if inputs.currents:
            moments += [inputs.visits[car.index].departure for car in parked]
        # An exact plan with no guess in it would only be made the same again.
        is_exact = inputs.needs == "true" and not inputs.currents and not plan.problem.scenarios
        return min(*moments, now + 24 * HOUR_SECONDS if is_exact else next_quarter(now))

    def _next_news(
        self, waiting: Sequence[_Parked], cars: Sequence[PresentCar], edges: Floats, power_kw: Floats
    ) -> float:
        """When something happens that the plan did not foresee, as live control would hear of it."""
        moments = [float(edges[-1])]
        for parked, car, row_kw, offered_kwh in zip(
            waiting, cars, power_kw, cumulative_kwh(edges, power_kw), strict=True
        ):
            if row_kw.min() < 0:
                continue
            full_at = time_of(self._meter.wants_kwh(parked.index) - 1e-6, edges, offered_kwh)
            leaves_at = self._inputs.visits[parked.index].departure
            if car.need_is_guess or full_at > leaves_at:
                moments.append(leaves_at)
            if car.need_is_guess:
                moments.append(full_at)
            if car.need_is_guess and car.wanted_kwh and not car.outcomes:
                met_at = time_of(car.wanted_kwh - 1e-6, edges, offered_kwh)
                handover_at = met_at - HANDOVER_SECONDS / 2
                moments += [handover_at if self._inputs.currents and handover_at > edges[0] else met_at, car.departure]
        return max(ceil(min(moments)), floor(edges[0]) + 1)
