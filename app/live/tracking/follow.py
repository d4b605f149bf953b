"""One control step for a live site. It gives the dispatcher its targets in place of the plan's."""

from dataclasses import replace
from math import inf

from app.core.steps import ZERO, Floats, Steps
from app.live.control.accounts import SiteState
from app.live.control.goals import Reserve
from app.live.control.ledger import Ledger
from app.live.tracking.cars import Cars, gather
from app.live.tracking.requests import Request, in_force
from app.records.sites.tracking_settings import settings_of
from app.store import on_commit
from app.store.db import Db
from app.store.models import Tracking
from optimizer.tracking import Tuning, controller_request_kw, step
from optimizer.tracking.wiring import in_whole_amps, most_kw

# Every change is a write to a charger's flash. While the sum is right, cars this near their shares are left alone.
_RESHARE_AMPS = 4
_LOOK_EVERY_SECONDS = 30.0


def follow(db: Db, state: SiteState) -> tuple[Ledger, float | None]:
    """The ledger to dispatch from, and when to look again. With no setpoint it is the one that was given."""
    tracking, ledger, now = state.wiring.tracking, state.ledger, state.ledger.now
    request = in_force(state.wiring)
    if tracking is None or request is None:
        if tracking is not None and tracking.memory is not None:
            tracking.memory = None
            on_commit.replan(db, tracking.site_id, "setpoint")
        return ledger, None

    tuning, cars = settings_of(state.wiring.site).tuning, cars_of(state)
    memory = tracking.memory or {}
    amps = _next_amps(cars, max(0.0, wanted_of(request, cars) - cars.others_kw), tuning)
    # A car that is out of reach for a moment, as all are after a restart, keeps its state.
    remembered = {name: each for name, each in memory.get("cars", {}).items() if int(name) in state.sessions}
    remembered |= cars.remembered(amps, now)
    drawn_kw = float(cars.fleet.measured_kw.sum()) + cars.others_kw
    tracking.memory = {"at": now, "drawn_kw": drawn_kw, "cars": remembered}

    accounts = list(ledger.accounts)
    for car, each in zip(cars.candidates, amps, strict=True):
        if session := car.account.session:
            tracked = replace(session, target=Steps.constant(each), planned=True, tracked=True, discharge=ZERO)
            accounts[car.index] = replace(car.account, session=tracked)
    unlocks = [each["changed_at"] + tuning.lock_seconds for each in remembered.values()]
    moments = [request.until, now + _LOOK_EVERY_SECONDS, *unlocks]
    return Ledger(ledger.bounds, accounts, ledger.timing, now), min(each for each in moments if each > now)


def cars_of(state: SiteState) -> Cars:
    tracking: Tracking | None = state.wiring.tracking
    memory, now = (tracking.memory if tracking else None) or {}, state.ledger.now
    lock_seconds = settings_of(state.wiring.site).lock_seconds
    return gather(
        state, Reserve(state.ledger), memory.get("cars", {}), max(0, now - memory.get("at", now)), lock_seconds
    )


def wanted_of(request: Request, cars: Cars) -> float:
    return controller_request_kw(cars.fleet, request.power_kw) if request.source == "controller" else request.power_kw


def interval_kw(cars: Cars) -> tuple[float, float]:
    """Equation 30, with the site's circuits in place of one rating."""
    fleet, free = cars.fleet, ~cars.fleet.locked & (cars.fleet.desire > 0)
    least_kw = float(fleet.setpoint_kw @ fleet.locked)
    highest_kw = max(least_kw, most_kw(cars.wired, cars.amps * fleet.locked, free))
    return least_kw + cars.others_kw, highest_kw + cars.others_kw


def _next_amps(cars: Cars, wanted_kw: float, tuning: Tuning) -> Floats:
    fleet, wired = cars.fleet, cars.wired
    wanted_kw = min(wanted_kw, interval_kw(cars)[1] - cars.others_kw)
    is_near = abs(wanted_kw - fleet.setpoint_kw.sum()) <= wired.kw_per_amp.min(initial=inf) / 2 + 1e-9
    power_kw = step(fleet, wanted_kw, tuning)
    # Wear lets a step cover only a part of the way.
    astray_kw = abs(power_kw - fleet.setpoint_kw) * (1 + tuning.c1 * fleet.wear)
    if is_near and all(astray_kw < _RESHARE_AMPS * wired.kw_per_amp):
        power_kw = fleet.setpoint_kw
    amps = in_whole_amps(wired, power_kw, fleet.locked, fleet.desire)
    # A car that takes nothing keeps its minimum where that is free, so that it can show that it wants more.
    for at, car in enumerate(cars.candidates):
        if car.standing == "resting" and wanted_kw > 0 and wired.most_amps(amps)[at] >= car.min_amps:
            amps[at] = car.min_amps
    return amps
