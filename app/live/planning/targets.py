"""A solved plan as the amps over time that each charger is to be sent."""

from itertools import pairwise
from math import ceil

from app.core.steps import ZERO, Steps
from app.live.planning.cars import Candidate
from app.live.planning.problem import SiteProblem
from optimizer import Plan
from optimizer.rounding import round_plan


def targets(setting: SiteProblem, plan: Plan, skew_seconds: int) -> dict[int, Steps]:
    """By session id, for the cars in the problem."""
    rounded = round_plan(plan, setting.supplies, guard_hours=skew_seconds / 3600)
    now, result = setting.edges[0], {}
    for car, supply, amps, kept in zip(setting.cars, setting.supplies, rounded.amps, rounded.kept, strict=True):
        if kept and car.account.session and car.account.session.target:
            result[car.session.id] = car.account.session.target.since(now - skew_seconds)
            continue
        target, discharge = (part.narrowed(skew_seconds) for part in Steps.of(setting.edges[1:], [*amps, 0]).parts())
        has_an_end = car.standing == "planned" or (car.standing == "late" and not car.policy.need.is_guess)
        wanted_kwh = (car.belief.energy_kwh - car.delivered_kwh if car.cycles else car.left_kwh) + supply.margin_kwh
        if car.cycles and discharge == ZERO and not car.left_kwh:
            target = ZERO
        elif has_an_end and (done_at := finish(car, target.less(discharge), now, wanted_kwh)):
            stop = Steps.of([ceil(done_at / 30) * 30], [max(target.values), 0])
            target = target.combine(stop, min)
        target = target.less(discharge)
        result[car.session.id] = target if any(target.since(now).values) else ZERO
    return result


def finish(car: Candidate, amps: Steps, now: float, energy_kwh: float) -> float | None:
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


def gain_kwh(car: Candidate, amps: Steps, start: float, end: float) -> float:
    """What a car gains under these amps, of which the negative ones discharge it."""
    if car.battery is None or min(amps.values) >= 0:
        return amps.hours(start, end) * car.kw_per_amp
    gain, most = 0.0, max(car.left_kwh, car.battery.gain_kwh(100))
    for begin, until in pairwise([start, *amps.during(start, end).times, max(start, end)]):
        kwh = amps.at(begin) * car.kw_per_amp * (until - begin) / 3600
        gain = min(most, gain + (kwh if kwh > 0 else kwh / car.battery.round_trip))
    return gain
