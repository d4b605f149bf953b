"""Why a car is charging or waiting, in words for its driver. They are read off the plan, not out of the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from app.live.planning.outlook import CarView, SlotView
from app.store.models import Session
from optimizer import STRATEGIES

_BY_STANDING = {
    "refused": "It gets no power, because its tag is not accepted.",
    "unreachable": "Its charger is not taking instructions, so it keeps the limits that it was last given.",
    "unmanaged": "Its charger is not under smart charging.",
    "testing": "Its charger is being tested, so the power goes up and down for a few minutes.",
    "done": "It has had all the energy that was asked for.",
    "resting": "The car takes nothing when power is offered. It is probably full, or asleep.",
    "late": "It is past its departure time and still short, so it gets whatever the other cars leave.",
    "extra": "It has had what it was expected to need. It goes on with spare power for as long as it wants more.",
}
_TAKING_TURNS = "Waiting its turn. The site shares its power, and the cars likeliest to leave short go first."
_HEED_NO_PRICE = ("asap", "even", "least-laxity", "tracking")
_FULL_WITHIN_KW, _SAME_PRICE = 4.2, 0.0005


@dataclass(frozen=True)
class Situation:
    now: datetime
    zone: ZoneInfo
    session: Session
    car: CarView | None
    slots: Sequence[SlotView]
    """From the present one on."""
    limit_kw: float
    is_online: bool
    was_cut: bool
    follows_setpoint: bool
    operators_amps: float | None
    has_demand_charge: bool
    strategy: str


def clock(time: datetime, now: datetime, zone: ZoneInfo) -> str:
    local, days = time.astimezone(zone), (time.astimezone(zone).date() - now.astimezone(zone).date()).days
    return f"{local:%H:%M}" + {0: "", 1: " tomorrow"}.get(days, f" on {local:%a} {local.day} {local:%b}")


def why(it: Situation) -> str:
    if not it.is_online:
        if it.session.refused:
            return "Its charger is offline, and no tag had been accepted for it."
        return "Its charger is offline, so it follows the last schedule that it was sent."
    if it.session.refused and it.session.awaits_token:
        return "It is plugged in, and gets no power until a tag is accepted."
    if it.session.refused:
        return _BY_STANDING["refused"]
    if it.car is None or not it.slots:
        return "It has just arrived, and is being planned."
    if it.car.standing != "planned":
        return _BY_STANDING[it.car.standing]
    if it.follows_setpoint:
        doing = f"Charging at up to {it.limit_kw:.1f} kW" if it.limit_kw else "Waiting"
        return f"{doing}. The site is following the grid or its solar power, and shares what there is by need."
    if it.limit_kw < 0:
        return f"Giving back {-it.limit_kw:.1f} kW while energy is worth more. It is charged again before it leaves."
    if (
        not it.limit_kw
        and it.car.chance_of_leaving_short is None
        and not (it.car.planned_kwh or it.car.discharge_kwh or it.car.is_short)
    ):
        return _BY_STANDING["done"]
    reason = _charging(it, it.car) if it.limit_kw else _waiting(it, it.car)
    short = f" It will be {it.car.shortfall_kwh:.1f} kWh short: there is not enough power or time before it leaves."
    return reason + (short if it.car.is_short else "")


def _charging(it: Situation, car: CarView) -> str:
    doing = f"Charging at up to {it.limit_kw:.1f} kW"
    later = [slot.price_per_kwh for slot in it.slots if slot.start < car.need.departure] or [it.slots[0].price_per_kwh]
    if it.operators_amps is not None:
        return f"{doing}. An operator has limited this connector to {it.operators_amps:g} A."
    if it.was_cut:
        return f"{doing}. That is less than planned, because the site has less power to spare just now."
    if it.session.charge_now:
        return f"{doing}, because charging now was asked for."
    if it.strategy not in STRATEGIES:
        return f"{doing}, as the site's own strategy has planned."
    if _has_own_power(it.slots[0]) and it.strategy not in _HEED_NO_PRICE:
        return f"{doing}, while the site makes its own power."
    if it.strategy == "pareto":
        return f"{doing}, as the site's chosen balance between cost and its other aims has it."
    if it.strategy in _HEED_NO_PRICE or max(later) - min(later) < _SAME_PRICE:
        return f"{doing}, as there is nothing to gain by waiting."
    if later[0] <= min(later) + _SAME_PRICE:
        return f"{doing}, because power is now at its cheapest before the car leaves."
    if car.chance_of_leaving_short is not None:
        return f"{doing}. Nobody has said for sure when it leaves, so waiting for cheaper hours could leave it short."
    if car.is_short:
        return f"{doing}, to get as much in as possible."
    also = " without a higher billed peak" if it.has_demand_charge else ""
    return f"{doing}, because the cheaper hours before it leaves cannot hold all that it needs{also}."


def _waiting(it: Situation, car: CarView) -> str:
    if it.operators_amps == 0:
        return "An operator has paused this connector."
    first = next((period for period in car.periods if period.power_kw and period.start > it.now), None)
    present = it.slots[0]
    if it.was_cut:
        return "Paused, because the site has less power to spare just now."
    if _power_now(it, car):
        return "About to start. Other chargers may have to come down first."
    if first is None and car.chance_of_leaving_short is not None:
        return _TAKING_TURNS
    if first is None:
        return "Nothing more is planned for it."
    start = first.start
    until, then = (
        f"Waiting until {clock(start, it.now, it.zone)}",
        next((slot for slot in it.slots if slot.end > start), present),
    )
    if first.power_kw < 0:
        return f"{until}, when it gives energy back."
    if it.strategy not in STRATEGIES:
        return f"{until}, as the site's own strategy has planned."
    if _has_own_power(then) and not _has_own_power(present) and it.strategy not in _HEED_NO_PRICE:
        return f"{until}, when the site makes its own power."
    if (
        then.price_per_kwh < present.price_per_kwh - _SAME_PRICE
        and it.strategy not in _HEED_NO_PRICE
        and not it.session.charge_now
    ):
        return f"{until}, when a kWh costs {then.price_per_kwh:.3g} instead of {present.price_per_kwh:.3g}."
    if car.chance_of_leaving_short is not None:
        return _TAKING_TURNS
    if it.has_demand_charge and not it.session.charge_now and present.available_kw - present.power_kw > _FULL_WITHIN_KW:
        return f"{until}, so as not to raise the site's billed peak."
    return f"{until}, because the power that there is now is needed elsewhere."


def _has_own_power(slot: SlotView) -> bool:
    return slot.generation_kw > slot.other_load_kw


def _power_now(it: Situation, car: CarView) -> float:
    return next((period.power_kw for period in reversed(car.periods) if period.start <= it.now), 0.0)
