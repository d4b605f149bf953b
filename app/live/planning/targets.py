"""A solved plan as the amps over time that each charger is to be sent."""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

from app.core.steps import ZERO, Steps
from app.live.planning.builder import Built
from app.live.planning.cars import Candidate
from app.live.planning.problem import SiteProblem, present_car
from app.live.planning.snapshot import PresentCar
from optimizer import Plan
from optimizer.rounding import round_plan


def targets(setting: SiteProblem, plan: Plan, skew_seconds: int) -> dict[int, Steps]:
    """A live site's, by session id, for the cars in the problem."""
    built = Built(setting.problem, setting.edges, setting.supplies)
    amps = schedules(setting.present or [present_car(car) for car in setting.cars], built, plan, skew_seconds)
    return {car.session.id: each for car, each in zip(setting.cars, amps, strict=True)}


def schedules(cars: Sequence[PresentCar], built: Built, plan: Plan, skew_seconds: int) -> list[Steps]:
    """For each car, whole amps that keep clear of the others' on a clock that is this far off."""
    rounded = round_plan(plan, built.supplies, guard_hours=skew_seconds / 3600)
    now, result = built.edges[0], []
    for car, supply, amps, kept in zip(cars, built.supplies, rounded.amps, rounded.kept, strict=True):
        if kept and car.schedule is not None:
            result.append(car.schedule.since(now - skew_seconds))
            continue
        charge, discharge = (part.narrowed(skew_seconds) for part in Steps.of(built.edges[1:], [*amps, 0]).parts())
        net = _until_done(car, charge, discharge, now, supply.margin_kwh).less(discharge)
        result.append(net if any(net.since(now).values) else ZERO)
    return result


def _until_done(car: PresentCar, charge: Steps, discharge: Steps, now: float, margin_kwh: float) -> Steps:
    """The charge, cut off at the half minute by which the car has its energy."""
    if car.cycles and discharge == ZERO and not car.left_kwh:
        return ZERO
    if car.outcomes:
        return charge
    has_an_end = car.standing == "planned" or (car.standing == "late" and not car.need_is_guess)
    wanted_kwh = (car.belief.energy_kwh - car.delivered_kwh if car.cycles else car.left_kwh) + margin_kwh
    if has_an_end and (done_at := finish(car, charge.less(discharge), now, wanted_kwh)):
        return charge.combine(Steps.of([ceil(done_at / 30) * 30], [max(charge.values), 0]), min)
    return charge


def finish(car: Candidate | PresentCar, amps: Steps, now: float, energy_kwh: float) -> float | None:
    """When these amps will have added so much for good, if they ever do."""
    start = max([now, *(end for end, level in zip(amps.times, amps.values, strict=False) if level < 0)])
    left_amp_seconds = (energy_kwh - gain_kwh(car, amps, now, start)) / car.kw_per_amp * 3600
    if start > now and left_amp_seconds <= 0:
        return start
    for begin, end in pairwise([start, *amps.since(start).times, float("inf")]):
        if level := amps.at(begin):
            if level * (end - begin) >= left_amp_seconds:
                return begin + left_amp_seconds / level
            left_amp_seconds -= level * (end - begin)
    return None


def gain_kwh(car: Candidate | PresentCar, amps: Steps, start: float, end: float) -> float:
    """What a car gains under these amps, of which the negative ones discharge it."""
    if car.battery is None or min(amps.values) >= 0:
        return amps.hours(start, end) * car.kw_per_amp
    gain, most = 0.0, max(car.left_kwh, car.battery.gain_kwh(100))
    for begin, until in pairwise([start, *amps.during(start, end).times, max(start, end)]):
        kwh = amps.at(begin) * car.kw_per_amp * (until - begin) / 3600
        gain = min(most, gain + (kwh if kwh > 0 else kwh / car.battery.round_trip))
    return gain
