"""A solved plan as the amps over time that each charger is to be sent."""

from itertools import pairwise
from math import ceil

from app.planning.cars import Candidate
from app.planning.problem import Setting
from app.steps import ZERO, Steps
from optimizer import Plan
from optimizer.rounding import round_plan


def targets(setting: Setting, plan: Plan, skew_seconds: int) -> dict[int, Steps]:
    """By session id, for the cars in the problem."""
    rounded = round_plan(plan, setting.supplies, guard_hours=skew_seconds / 3600)
    now, result = setting.edges[0], {}
    for car, supply, amps, kept in zip(setting.cars, setting.supplies, rounded.amps, rounded.kept, strict=True):
        if kept and car.account.session and car.account.session.target:
            result[car.session.id] = car.account.session.target.since(now - skew_seconds)
            continue
        target = Steps.of(setting.edges[1:], [*amps, 0]).narrowed(skew_seconds)
        has_an_end = car.standing == "planned" or (car.standing == "late" and not car.policy.need.is_guess)
        if has_an_end and (done_at := finish(car, target, now, car.left_kwh + supply.margin_kwh)):
            stop = Steps.of([ceil(done_at / 30) * 30], [max(target.values), 0])
            target = target.combine(stop, min)
        result[car.session.id] = target if any(target.since(now).values) else ZERO
    return result


def finish(car: Candidate, amps: Steps, now: float, energy_kwh: float) -> float | None:
    """When these amps will have delivered so much, if they ever do."""
    left_amp_seconds = energy_kwh / car.kw_per_amp * 3600
    for start, end in pairwise([now, *amps.since(now).times, float("inf")]):
        if level := amps.at(start):
            if level * (end - start) >= left_amp_seconds:
                return start + left_amp_seconds / level
            left_amp_seconds -= level * (end - start)
    return None
