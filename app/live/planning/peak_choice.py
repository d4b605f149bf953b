"""Chooses the peak to pay for, where cars do not say what they need.

Past days are run again under many caps, which gives the energy that each kW is expected to save from going unmet. The
peak is the lowest at which the billing period is expected to meet the site's energy target. It is higher where a kW
costs little for what it saves or for the cheap hours that it opens, and lower where it costs very much. A peak can be
raised on any later day and never taken back, so the choice leans low while few days are on record.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from app.core.steps import Floats, Steps
from app.live.planning.rehearsal import STEP_HOURS, Days, least_cost, most_power_kw, unmet_kwh
from app.records.needs.priors import GOLDEN_RATIO
from app.records.sessions.habits import DAY_STARTS, Habits
from app.records.tariffs.billing import Peak
from optimizer import Car
from optimizer.problem import Mask

USUAL_UNMET = 0.007
"""The part of its cars' energy that a site may leave unmet, unless it says otherwise."""

_CAPS, _FINE_CAPS, _DAY_STEPS, _SAMPLE_DAYS = 18, 400, 144, 35
# The planner leaves only this part of what a rehearsal leaves unmet, as it serves first whoever may leave soonest.
# That helps less when much goes unmet, and not at all from this part of all energy on.
_LEFT_OF_REHEARSAL, _MUCH_UNMET = 0.5, 0.03
# A late raise is paid for the whole period, so days to come keep this part of their share however earlier ones went.
_KEPT_SHARE = 0.6
# One day may be a freak, so a rehearsal of n days counts for only 1 - _FREAK**n of what it leaves unmet.
_FREAK = 0.4
# At the usual target, a kWh that would go unmet is worth between these multiples of what a kWh costs the site.
_LEAST_WORTH, _MOST_WORTH = 2.0, 30.0
# With needs unknown, this part is had of what cheaper hours could save.
_SHIFTED_PART = 0.5
# The cars that are here may use up this part of what the whole period may leave unmet, before the peak is raised.
_TODAYS_PART = 0.14
# They may use less on a day this many times as busy as those on record, which the morning's choice did not foresee.
_UNFORESEEN_DAYS_PART, _BUSIER = 0.07, 1.2
# With fewer, the peak would turn on the seconds between two arrivals.
_DRAWS = 64


@dataclass(frozen=True)
class Terms:
    """What the choice depends on, beside the site's habits."""

    peak: Peak
    may_leave_unmet: float
    """As a part of all energy."""
    prices: Steps
    other_load_kw: Steps
    """Net of generation."""
    capacity_kw: float


@dataclass(frozen=True)
class _Day:
    """A coming day of one kind, step by step. It is hashable, as it is asked about again with each plan."""

    is_weekend: bool
    is_billed: tuple[bool, ...]
    other_kw: tuple[float, ...]
    prices: tuple[float, ...]
    capacity_kw: float


@dataclass(frozen=True)
class _Curves:
    """What each cap comes to on such a day."""

    caps_kw: Floats
    unmet_kwh: Floats
    least_cost: Floats
    wanted_kwh: float
    days_rehearsed: int


def for_the_period(habits: Habits, terms: Terms, counted_from: float) -> tuple[float, float]:
    """The peak, and the energy that the period's cars are expected to want.

    Both are 0 with no day on record, and the energy is 0 if none was of today's kind.
    """
    kinds = [
        (curves, count)
        for start, count in _days_to_come(habits, terms.peak.start, terms.peak.calendar_end)
        if (curves := _rehearse(habits, _coming_day(habits, terms, start)))
    ]
    if not kinds:
        return 0.0, 0.0
    wanted_kwh, unmet_so_far_kwh = habits.wanted_and_unmet_kwh(
        max(terms.peak.start, counted_from), terms.peak.calendar_end
    )
    to_come_kwh = sum(count * curves.wanted_kwh for curves, count in kinds)
    wanted_kwh += to_come_kwh
    fine_kw = np.linspace(0, max(curves.caps_kw[-1] for curves, _ in kinds), _FINE_CAPS)
    price_per_kw = float(terms.peak.price_per_kw)
    left = np.interp(terms.may_leave_unmet, (USUAL_UNMET, _MUCH_UNMET), (_LEFT_OF_REHEARSAL, 1))
    unmet, bill, energy_cost = np.zeros(_FINE_CAPS), price_per_kw * fine_kw, 0.0
    for curves, count in kinds:
        unmet += (
            count * left * (1 - _FREAK**curves.days_rehearsed) * _between(fine_kw, curves.caps_kw, curves.unmet_kwh)
        )
        bill += count * _SHIFTED_PART * np.interp(fine_kw, curves.caps_kw, curves.least_cost)
        energy_cost += count * abs(curves.least_cost[0])
    allowed_kwh = terms.may_leave_unmet * wanted_kwh - unmet_so_far_kwh
    is_enough = unmet <= max(allowed_kwh, _KEPT_SHARE * terms.may_leave_unmet * to_come_kwh)
    for_target_kw = fine_kw[np.argmax(is_enough) if is_enough.any() else -1]

    usual_kw = fine_kw[np.argmax(unmet <= USUAL_UNMET * wanted_kwh)]
    cost_per_kwh = energy_cost / to_come_kwh + price_per_kw * usual_kw / wanted_kwh
    worth = cost_per_kwh * USUAL_UNMET / terms.may_leave_unmet
    least_kw, most_kw = (fine_kw[np.argmin(bill + times * worth * unmet)] for times in (_LEAST_WORTH, _MOST_WORTH))
    has_seen_such_a_day = np.any((habits.needs.weekday >= 5) == _is_weekend(habits, habits.as_of))
    return float(np.clip(for_target_kw, least_kw, most_kw)), float(wanted_kwh) if has_seen_such_a_day else 0.0


def _coming_day(habits: Habits, terms: Terms, start: float) -> _Day:
    edges = start + STEP_HOURS * 3600 * np.arange(_DAY_STEPS + 1.0)
    return _Day(
        _is_weekend(habits, start),
        # A day's last hours stand for any day's, so they are capped even if they fall in the next period.
        tuple((terms.peak.on(edges).slots | (edges[:-1] >= terms.peak.calendar_end)).tolist()),
        tuple(terms.other_load_kw.sample(edges[:-1]).round().tolist()),
        tuple(terms.prices.sample(edges[:-1]).tolist()),
        terms.capacity_kw,
    )


def for_the_cars_here(cars: Sequence[Car], terms: Terms, now: float, at_least_kw: float, period_kwh: float) -> float:
    """The peak, raised if a crowd that no past day foretold would leave far too much unmet under it."""
    edges = now + STEP_HOURS * 3600 * np.arange(96 + 1.0)
    other_kw, is_billed = terms.other_load_kw.mean_per_slot(edges), terms.peak.on(edges).slots
    highest_kw = sum(car.max_kw for car in cars) + other_kw.max(where=is_billed, initial=0)
    if highest_kw <= at_least_kw or not is_billed.any():
        return at_least_kw
    days = _futures(cars)
    days_in_period = max(1.0, (terms.peak.calendar_end - terms.peak.start) / 86_400 * 5 / 7)
    today_kwh = days.need_kwh.sum(axis=1).mean() + sum(car.delivered_kwh for car in cars)
    allowed_kwh = terms.may_leave_unmet * max(period_kwh, today_kwh * days_in_period)
    is_unforeseen = today_kwh * days_in_period >= _BUSIER * period_kwh
    allowed_kwh *= max(_UNFORESEEN_DAYS_PART if is_unforeseen else _TODAYS_PART, 1 / days_in_period)
    steps = min(len(is_billed), int(days.departure.max() / STEP_HOURS) + 1)
    for count in (2, 8):
        caps_kw = at_least_kw + (highest_kw - at_least_kw) * np.linspace(0, 1, count) ** 2
        unmet = _unmet_by_cap(days, _room_kw(caps_kw, is_billed[:steps], other_kw[:steps], terms.capacity_kw))
        if unmet[0] <= allowed_kwh:
            return at_least_kw
    fine_kw = np.linspace(at_least_kw, highest_kw, _FINE_CAPS)
    unmet = _between(fine_kw, caps_kw, unmet)
    enough_kw = float(fine_kw[np.argmax(unmet <= allowed_kwh)])
    if is_unforeseen:
        return enough_kw
    # Later days need no more than they did, so these cars alone must make the raise worth its price.
    price_per_kw = float(terms.peak.price_per_kw)
    cost_per_kwh = abs(terms.prices.sample(edges[:-1]).mean()) + price_per_kw * at_least_kw / period_kwh
    worth = _MOST_WORTH * cost_per_kwh * USUAL_UNMET / terms.may_leave_unmet
    return min(enough_kw, float(fine_kw[np.argmin(price_per_kw * fine_kw + worth * unmet)]))


def _futures(cars: Sequence[Car]) -> Days:
    """Ways that these cars' stays might end. The ones expected to leave first are served first."""
    # In order of arrival, so that a car keeps its draws from plan to plan, whichever charger it is on.
    cars = sorted(cars, key=lambda car: -car.outcomes.parked_hours if car.outcomes else 0)
    stays, needs = np.zeros((2, _DRAWS, len(cars)))
    for at, car in enumerate(cars):
        if (outcomes := car.outcomes) is not None:
            by_haste = np.argsort(outcomes.stay_hours - outcomes.need_kwh / car.max_kw, kind="stable")
            levels = ((np.arange(_DRAWS) + 0.5) / _DRAWS + at * GOLDEN_RATIO) % 1
            drawn = by_haste[np.searchsorted(np.cumsum(outcomes.chance[by_haste]), levels * outcomes.chance.sum())]
            stays[:, at], needs[:, at] = outcomes.stay_hours[drawn], outcomes.need_kwh[drawn]
    order = np.argsort(stays.mean(axis=0), kind="stable")
    max_kw = np.array([car.max_kw for car in cars])
    return Days(np.zeros_like(stays), stays[:, order], needs[:, order], np.tile(max_kw[order], (_DRAWS, 1)))


def _room_kw(caps_kw: Floats, is_billed: Mask, other_kw: Floats, capacity_kw: float) -> Floats:
    """Caps by steps: what is left for the cars."""
    under_cap_kw = np.where(is_billed, caps_kw[:, None] - other_kw, np.inf)
    return np.asarray(np.clip(under_cap_kw, 0, np.maximum(capacity_kw - np.maximum(other_kw, 0), 0)))


def _unmet_by_cap(days: Days, room_kw: Floats) -> Floats:
    """On the mean day, and beyond what the last and highest cap leaves."""
    unmet = unmet_kwh(days, room_kw).mean(axis=1)
    return np.asarray(np.maximum(unmet - unmet[-1], 0))


@lru_cache(maxsize=64)
def _rehearse(habits: Habits, day: _Day) -> _Curves | None:
    days = _past_days(habits, day.is_weekend)
    if days is None:
        return None
    highest_kw = min(day.capacity_kw, most_power_kw(days, _DAY_STEPS).max() + max(0, *day.other_kw))
    caps_kw = highest_kw * np.linspace(0, 1, _CAPS) ** 1.5
    room_kw = _room_kw(caps_kw, np.array(day.is_billed), np.array(day.other_kw), day.capacity_kw)
    cost = least_cost(days, room_kw, np.array(day.prices))
    return _Curves(
        caps_kw, _unmet_by_cap(days, room_kw), cost, float(days.need_kwh.sum(axis=1).mean()), len(days.need_kwh)
    )


def _past_days(habits: Habits, weekend: bool) -> Days | None:
    """The latest days of a kind, or else of any. Cars are served by the departure that they stated, or as they came."""
    past = habits.needs
    if not len(past.arrival):
        return None
    starts = [start for ago in range(1, _SAMPLE_DAYS + 1) if (start := _start(habits, -ago)) + 86_400 > past.arrival[0]]
    starts = [start for start in starts if _is_weekend(habits, start) == weekend] or starts
    rank = np.where(
        np.isnan(past.stated_departure), past.arrival + np.median(past.departure - past.arrival), past.stated_departure
    )
    came = [np.arange(*np.searchsorted(past.arrival, (start, start + 86_400))) for start in starts]
    if not any(map(len, came)):
        return None
    table = np.zeros((4, len(starts), max(map(len, came))))
    table[3] = 1
    for day, (start, cars) in enumerate(zip(starts, came, strict=True)):
        cars = cars[np.argsort(rank[cars], kind="stable")]
        times = (past.arrival[cars] - start) / 3600, (past.departure[cars] - start) / 3600
        table[:, day, : len(cars)] = *times, past.energy_kwh[cars], past.max_kw[cars]
    # A car that stays on past the rehearsal's end needs only its share within it.
    arrival, departure, need_kwh, max_kw = table
    within = np.minimum(1, (_DAY_STEPS * STEP_HOURS - arrival) / np.maximum(departure - arrival, 1e-9))
    return Days(arrival, departure, need_kwh * within, max_kw)


@lru_cache(maxsize=64)
def _days_to_come(habits: Habits, period_start: float, period_end: float) -> list[tuple[float, int]]:
    """For weekdays and for weekend days, when the next starts and how many there are, today included.

    A day belongs to the period that its noon is in. Tomorrow stands for today where it can: today's prices have begun.
    """
    starts = [_start(habits, ahead) for ahead in range(int(period_end - habits.as_of) // 86_400 + 2)]
    starts = [start for start in starts if period_start <= start + 8 * 3600 < period_end]
    kinds = [[start for start in starts if _is_weekend(habits, start) == weekend] for weekend in (False, True)]
    return [
        (next((start for start in alike if start > habits.as_of), alike[0]), len(alike)) for alike in kinds if alike
    ]


def _start(habits: Habits, days_ahead: int) -> float:
    day = datetime.fromtimestamp(habits.as_of, habits.zone).date() + timedelta(days_ahead)
    return datetime.combine(day, DAY_STARTS, habits.zone).timestamp()


def _is_weekend(habits: Habits, start: float) -> bool:
    return datetime.fromtimestamp(start, habits.zone).weekday() >= 5


def _between(fine_kw: Floats, caps_kw: Floats, unmet: Floats) -> Floats:
    """Unmet energy falls by about the same factor with each kW, so it is its logarithm that is interpolated."""
    floor_kwh = 1e-3 * (unmet[0] or 1)
    between: Floats = np.maximum(
        np.exp(np.interp(fine_kw, caps_kw, np.log(unmet + floor_kwh))) - floor_kwh * 1.000001, 0
    )
    return between
