"""Runs a strategy through past sessions as live control would have, knowing only what had happened by then."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, floor, inf

import numpy as np

from app.core.steps import Floats, Steps
from app.core.visit import Visit
from app.live.planning import foresight
from app.live.planning.cars import DONE_KWH, SPARE, Belief, Standing
from app.live.planning.slots import (
    HORIZON_SECONDS,
    HOUR_SECONDS,
    SPARE_SECONDS,
    exact_departures,
    next_quarter,
    slot_edges,
    slot_of,
)
from app.records.sessions.learning import Guess, predict
from app.records.sites.demand import QUARTER_SECONDS, Metered
from app.records.tariffs import billing
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.meter import Meter, cumulative_kwh, time_of
from optimizer import Battery, Car, Problem
from optimizer.rounding import Supply, round_plan, solve_beside_spare, with_spare
from optimizer.strategies import LOOK_AHEAD
from optimizer.windows import window_hours

# A replay solves thousands of times, so a strategy that searches gets less time for each than it does live.
_SEARCH_SECONDS = 0.1
_ONE_PHASE_UP_TO_AMPS = 33


@dataclass(frozen=True)
class _Present:
    index: int
    standing: Standing
    belief: Belief
    delivered_kwh: float
    max_kw: float
    battery: Battery | None = None

    @property
    def is_scheduled(self) -> bool:
        return bool(self.wanted_kwh or (self.battery and self.battery.discharge_kw and self.standing == "planned"))

    @property
    def wanted_kwh(self) -> float:
        return max(0.0, self.belief.energy_kwh - self.delivered_kwh) if self.standing == "planned" else 0.0


def run_online(
    setting: ReplayInputs, strategy: str, earlier: Metered, on_arrival: Callable[[], None], *, traced: bool = False
) -> Meter:
    """`earlier` is the load before the replay starts, which peaks are predicted from."""
    return _Run(setting, strategy, earlier, traced=traced).run(on_arrival)


class _Run:
    def __init__(self, setting: ReplayInputs, strategy: str, earlier: Metered, *, traced: bool) -> None:
        self._setting, self._strategy = setting, strategy
        self._meter = Meter(setting.visits, setting.prices, setting.span, traced=traced, round_trip=setting.round_trip)
        self._last: tuple[Floats, dict[int, Floats]] = np.zeros(0), {}
        self._meter.site.kwh[:] = earlier.kwh
        self._beliefs: list[Belief] = []
        self._foresight = foresight.Foresight(setting.history, setting.capacity_kw) if strategy in LOOK_AHEAD else None

    def run(self, on_arrival: Callable[[], None]) -> Meter:
        setting, meter, visits = self._setting, self._meter, self._setting.visits
        now, waiting, cycling = setting.first, list[int](), setting.batteries and setting.batteries.discharge
        while now < inf:
            while len(self._beliefs) < len(visits) and visits[len(self._beliefs)].arrival <= now:
                waiting.append(len(self._beliefs))
                self._beliefs.append(self._believe(visits[waiting[-1]]))
                on_arrival()
            waiting = [each for each in waiting if visits[each].departure > now and (cycling or meter.wants_kwh(each))]
            until = visits[len(self._beliefs)].arrival if len(self._beliefs) < len(visits) else inf
            if waiting:
                cars = [self._present(index, now) for index in waiting]
                edges, power_kw, informed = self._plan(cars, now)
                # The horizon rolls each quarter of an hour, as it does live, unless that could change nothing.
                exact = setting.needs == "true" and not setting.currents and not informed
                roll = now + 24 * HOUR_SECONDS if exact else next_quarter(now)
                until = min(until, roll, setting.next_publication(now), self._next_news(cars, edges, power_kw))
                meter.charge(waiting, edges, power_kw, until)
            now = until
        return meter

    def _believe(self, visit: Visit) -> Belief:
        setting = self._setting
        # Charging flat out takes no knowledge of a need, so it is the same whatever is known.
        if setting.needs == "true" or self._strategy == "asap":
            return Belief(visit.energy_kwh, floor(visit.departure))
        stated = Guess(visit.stated_energy_kwh, visit.stated_departure) if setting.needs == "stated" else Guess()
        guess = (
            stated
            if setting.quantile is None
            else predict(setting.history, visit.user, visit.arrival, setting.quantile, stated)
        )
        departure = guess.departure or visit.arrival + setting.default_hours * HOUR_SECONDS
        return Belief.of(guess.energy_kwh or setting.default_kwh, departure, guess.most_kwh, guess.earliest_departure)

    def _present(self, index: int, now: float) -> _Present:
        delivered_kwh = float(self._meter.delivered_kwh[index])
        belief = self._beliefs[index].outlived(delivered_kwh, now)
        # A car that is here and not full wants more, however little.
        standing = belief.standing(delivered_kwh - DONE_KWH * (self._setting.needs == "true"), now)
        visit, batteries = self._setting.visits[index], self._setting.batteries
        if batteries and batteries.discharge and belief.departure > now:
            standing = "planned"
        return _Present(
            index,
            standing,
            belief,
            delivered_kwh,
            visit.max_kw,
            batteries.of(visit, delivered_kwh) if batteries else None,
        )

    def _next_news(self, cars: list[_Present], edges: Floats, power_kw: Floats) -> float:
        """When something happens that the plan did not foresee, as live control would hear of it."""
        moments = [inf]
        for car, row_kw, offered_kwh in zip(cars, power_kw, cumulative_kwh(edges, power_kw), strict=True):
            if row_kw.min() < 0:
                continue
            full_at = time_of(self._meter.wants_kwh(car.index) - 1e-6, edges, offered_kwh)
            leaves_at = self._setting.visits[car.index].departure
            if self._setting.needs != "true":
                met_at = time_of(car.wanted_kwh - 1e-6, edges, offered_kwh) if car.wanted_kwh else inf
                moments += [full_at, leaves_at, met_at, car.belief.departure if car.wanted_kwh else inf]
            elif full_at > leaves_at:
                moments.append(leaves_at)
        return max(ceil(min(*moments, edges[-1])), floor(edges[0]) + 1)

    def _plan(self, cars: list[_Present], now: float) -> tuple[Floats, Floats, bool]:
        setting = self._setting
        end = max(car.belief.departure if car.is_scheduled else now + SPARE_SECONDS for car in cars)
        end = min(max(end, foresight.reach(now) if self._foresight else 0), now + HORIZON_SECONDS)
        prices = setting.prices_known(
            now, now + foresight.PRICES_AHEAD_SECONDS if self._foresight else end + QUARTER_SECONDS
        )
        peaks = setting.billing.peaks(setting.site_load(self._meter.site, now), now, end)
        microgrid = setting.microgrid.during(
            now, now + foresight.PRICES_AHEAD_SECONDS if self._foresight else end + QUARTER_SECONDS
        )
        departures = exact_departures(
            [(car.belief.departure, car.wanted_kwh / car.max_kw) for car in cars if car.is_scheduled], now
        )
        edges = slot_edges(now, end, [*departures, *billing.changes(peaks, now, end), *prices.times, *microgrid.times])
        slots, charges = len(edges) - 1, billing.demand_charges(peaks, edges)
        supplies = [self._supply(car) for car in cars]
        problem = Problem(
            **microgrid.on(edges, np.round(prices.mean_per_slot(edges), 9), setting.tariff, setting.capacity_kw),
            cars=tuple(
                Car(
                    str(car.index),
                    0,
                    slot_of(edges, car.belief.departure) if car.is_scheduled else slots,
                    car.wanted_kwh,
                    _whole_amps(car.max_kw, supply) * supply.kw_per_amp if setting.currents else car.max_kw,
                    max(0.0, car.delivered_kwh),
                    doubtful_kwh=car.belief.doubtful_kwh,
                    may_leave_slot=car.belief.may_leave_slot(edges),
                    battery=car.battery,
                    window_slot=self._window_slot(car, edges) if setting.scheduling_window else None,
                    planned_kw=self._planned_kw(car, edges),
                )
                for car, supply in zip(cars, supplies, strict=True)
            ),
            demand_charges=tuple(charges.values()),
            beta=setting.beta,
            pareto=setting.pareto,
            search_seconds=_SEARCH_SECONDS,
        )
        if self._foresight:
            problem = self._foresight.inform(
                problem,
                now,
                [peaks[index] for index in charges],
                prices,
                microgrid.base_load_kw.less(microgrid.generation_kw),
            )
        plan = solve_beside_spare(problem, supplies, self._strategy)
        if setting.currents:
            power_kw = round_plan(plan, supplies).amps * np.array([[supply.kw_per_amp] for supply in supplies])
        else:
            power_kw = with_spare(plan, supplies) if any(supply.spare for supply in supplies) else plan.power_kw
        if setting.pareto.mode == "each":
            self._last = edges, {car.index: row_kw for car, row_kw in zip(cars, plan.power_kw, strict=True)}
        return edges, power_kw, bool(problem.scenarios)

    def _window_slot(self, car: _Present, edges: Floats) -> int | None:
        visit, batteries = self._setting.visits[car.index], self._setting.batteries
        hours = window_hours(car.belief.energy_kwh, car.max_kw, batteries.of(visit) if batteries else None)
        return int(np.searchsorted(edges, visit.arrival + hours * HOUR_SECONDS)) if car.is_scheduled else None

    def _planned_kw(self, car: _Present, edges: Floats) -> Floats | None:
        before, rows = self._last
        return Steps.of(before[1:], [*rows[car.index], 0]).mean_per_slot(edges) if car.index in rows else None

    def _supply(self, car: _Present) -> Supply:
        currents, spare = self._setting.currents, SPARE.get(car.standing)
        if currents is None:
            # Spare capacity is still dealt out in steps: a car's rating in 32, with the usual minimum of 6.
            return Supply(car.max_kw / 32, spare=spare)
        one_phase = car.max_kw * 1000 / currents.voltage <= _ONE_PHASE_UP_TO_AMPS
        return Supply(currents.voltage / 1000 * (1 if one_phase else 3), currents.min_amps, spare=spare)


def _whole_amps(max_kw: float, supply: Supply) -> int:
    return max(supply.min_amps, floor(max_kw / supply.kw_per_amp + 1e-6))
