"""A replayed site at one instant, in the form that a live one takes for the planner."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import floor
from operator import mul

from app.core.steps import TOLERANCE, ZERO, Steps
from app.core.visit import Visit
from app.live.planning.builder import costs_needed_until, horizon
from app.live.planning.cars import DONE_KWH, HANDOVER_SECONDS, Belief
from app.live.planning.snapshot import PresentCar, Snapshot
from app.live.planning.unknown_needs import Stance
from app.records.sites.demand import Metered
from app.records.tariffs.costs import Costs, forecasts
from app.studies.replay.inputs import ReplayInputs
from app.studies.replay.wiring import Plug

_ONE_PHASE_UP_TO_AMPS = 33
# An ideal charger is still dealt spare capacity in steps: its car's rating in 32, with the usual minimum of 6.
_IDEAL_STEPS, _IDEAL_LEAST_STEPS = 32, 6


def plug_for(inputs: ReplayInputs, visit: Visit) -> Plug:
    """Its connector if that is known, with the car's own rating; and else one that suits the car."""
    wiring, currents = inputs.site_wiring, inputs.currents
    plug = wiring.plug_of(visit)
    if currents is None:
        kw_per_step = visit.max_kw / _IDEAL_STEPS
        if plug is None:
            return Plug(wiring.supply_per_kw, kw_per_step, _IDEAL_LEAST_STEPS, _IDEAL_STEPS)
        reserved_steps = plug.reserved_amps.map(partial(mul, plug.kw_per_amp / kw_per_step))
        ideal = Plug(plug.room_per_kw, kw_per_step, _IDEAL_LEAST_STEPS, _IDEAL_STEPS, reserved_amps=reserved_steps)
        return replace(ideal, is_managed=plug.is_managed, place=plug.place)
    if plug is None:
        phases = 1 if visit.max_kw * 1000 / currents.voltage <= _ONE_PHASE_UP_TO_AMPS else 3
        kw_per_amp = currents.voltage / 1000 * phases
        plug = Plug(wiring.supply_per_kw, kw_per_amp, currents.min_amps, floor(visit.max_kw / kw_per_amp + TOLERANCE))
    car_amps = floor(visit.max_kw / plug.kw_per_amp + TOLERANCE)
    return replace(plug, max_amps=max(plug.min_amps, min(plug.max_amps, car_amps)))


def present_car(
    inputs: ReplayInputs,
    index: int,
    plug: Plug,
    belief: Belief,
    delivered_kwh: float,
    schedule: Steps | None,
    now: float,
) -> PresentCar:
    """`belief` is what was believed as it arrived."""
    visit, batteries, wiring = inputs.visits[index], inputs.batteries, inputs.site_wiring
    belief, is_guess = belief.outlived(delivered_kwh, now), inputs.needs != "true"
    if not is_guess:
        # A car that is here and not full wants more, however little.
        standing = belief.standing(delivered_kwh - DONE_KWH, now)
    elif schedule is not None and inputs.currents:
        standing = belief.standing(delivered_kwh + schedule.hours(now, now + HANDOVER_SECONDS) * plug.kw_per_amp, now)
    else:
        standing = belief.standing(delivered_kwh, now)
    battery = batteries.of(visit, delivered_kwh) if batteries else None
    if battery and battery.discharge_kw:
        if belief.departure > now:
            standing = "planned"
        else:
            battery = replace(battery, discharge_kw=0)
    token = inputs.token_of(visit)
    never_pause = wiring.never_pause if token is None or token.never_pause is None else token.never_pause
    return PresentCar(
        id=str(index),
        arrival=visit.arrival,
        standing=standing,
        belief=belief,
        delivered_kwh=delivered_kwh,
        wanted_kwh=max(0.0, belief.energy_kwh - delivered_kwh) if standing == "planned" else 0.0,
        max_kw=plug.max_amps * plug.kw_per_amp,
        kw_per_amp=plug.kw_per_amp,
        room_per_kw=plug.room_per_kw,
        min_amps=plug.min_amps,
        max_periods=plug.max_periods,
        need_is_guess=is_guess,
        need_is_stated=bool(token and token.default_need),
        priority=token.priority if token else 0,
        never_pause=never_pause or not plug.can_pause,
        first_charge_until=visit.arrival + wiring.first_charge_seconds,
        reserved_amps=plug.reserved_amps,
        battery=battery,
        battery_on_arrival=batteries.of(visit) if batteries else None,
        schedule=schedule,
    )


def snapshot(
    inputs: ReplayInputs,
    cars: Sequence[PresentCar],
    cars_load: Metered,
    now: float,
    stance: Stance | None,
    *,
    looks_ahead: bool,
) -> Snapshot:
    """`cars_load` is what all cars have taken so far."""
    wiring, plan_until = inputs.site_wiring, horizon(cars, now)
    until = costs_needed_until(now, plan_until, looks_ahead=looks_ahead)
    prices = inputs.prices_known(now, until)
    costs = Costs(
        prices=prices,
        uploaded=inputs.uploaded_prices,
        is_forecast=forecasts(inputs.tariff),
        currency=inputs.tariff.currency if inputs.tariff else None,
        peaks=inputs.billing.peaks(inputs.site_load(cars_load, now), now, until),
        export_prices=prices.map(inputs.tariff.export_price) if inputs.tariff else ZERO,
        generation_kw=inputs.microgrid.generation_kw.during(now, until),
    )
    return Snapshot(
        now=now,
        horizon=plan_until,
        cars=cars,
        rooms=[room.during(now, until) for room in wiring.rooms],
        costs=costs,
        other_load_kw=wiring.other_load_kw.during(now, until),
        start_delay_seconds=wiring.start_delay_seconds if inputs.currents else None,
        skew_seconds=wiring.skew_seconds if inputs.currents else 0,
        holds_schedules=inputs.currents is not None,
        export_limit_kw=inputs.microgrid.export_limit_kw,
        beta=inputs.beta,
        scheduling_window=inputs.scheduling_window,
        pareto=inputs.pareto,
        peak_target_kw=inputs.peak_target_kw if stance and stance.has_peak_target else None,
    )
