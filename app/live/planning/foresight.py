"""What a site's past says of the cars still to come: today's as scenarios, and later days' as a peak outlook."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from math import ceil
from statistics import NormalDist

import numpy as np

from app.core.steps import Floats, Steps
from app.records.sessions.history import History
from app.records.tariffs.billing import Peak
from optimizer import Car, DemandCharge, Problem, Scenario, SolverError, time_limit
from optimizer.hindsight import peak_outlook, wanted_peaks_kw

PAST_DAYS = 42
PRICES_AHEAD_SECONDS = 9 * 24 * 3600
"""How far prices are needed, to find a coming day of each kind."""

_ARRIVALS_SECONDS, _HORIZON_SECONDS = 14 * 3600, 24 * 3600
_ALIKE_DAYS, _USUAL_DAYS = 12, 8
# A period's peak is set by its worst day, which a handful of ordinary ones would never show. So there are also crowded
# scenarios, of these probabilities, with a spread that is somewhat wider than the record's and never very small.
_CROWDED = (0.15, 0.05, 0.01)
_WIDER, _LEAST_SPREAD = 1.3, 0.25
# A busy day tends to go on being busy. This is the power of the ratio of recent arrivals to the usual ones.
_BUSY, _RECENT_SECONDS, _FEW_CARS = 0.5, 8 * 3600, 5
# Days to come will be planned without hindsight, which takes a higher peak.
_WITHOUT_HINDSIGHT = 1.15
# Few cars arrive then, at depots, workplaces or homes.
_DAY_STARTS = time(4)
_SLOT_SECONDS, _DAY_SLOTS, _STAY_SLOTS = 1800, 96, 48


def reach(now: float) -> int:
    """The whole hour that a problem must run to, for its scenarios."""
    return ceil((now + _HORIZON_SECONDS) / 3600) * 3600


class Foresight:
    def __init__(self, history: History, capacity_kw: float) -> None:
        self._history, self._capacity_kw = history, capacity_kw
        self._outlooks: dict[object, tuple[tuple[float, float], ...]] = {}

    def inform(
        self, problem: Problem, now: float, peaks: Sequence[Peak], prices: Steps, base_load_kw: Steps
    ) -> Problem:
        """`peaks` are those of the problem's demand charges. With no history, the problem is given back as it is."""
        scenarios = self._scenarios(now)
        if not scenarios:
            return problem
        charges = list(problem.demand_charges)
        # The plan can do without outlooks. The past days that were solved in time are kept for the next one.
        with time_limit.within(problem.time_limit_seconds / 2), suppress(SolverError):
            charges = [
                replace(charge, outlook=self._outlook(now, peak, prices, base_load_kw))
                for charge, peak in zip(charges, peaks, strict=True)
            ]
        return replace(problem, scenarios=scenarios, demand_charges=tuple(charges))

    def _like_now(self, now: float) -> list[float]:
        """This time of day on the latest days that were of today's kind, and led on to the same kind."""
        history = self._history
        known = history.ended(now, now - PAST_DAYS * 86_400)
        if len(known) == 0:
            return []
        local, later = datetime.fromtimestamp(now, history.zone), timedelta(seconds=_ARRIVALS_SECONDS - 4 * 3600)

        def unlikeness(then: datetime) -> int:
            return 2 * (_is_weekend(then) != _is_weekend(local)) + (
                _is_weekend(then + later) != _is_weekend(local + later)
            )

        first_day = datetime.fromtimestamp(history.arrival[known[0]], history.zone).date()
        days = [local - timedelta(ago) for ago in range(1, (local.date() - first_day).days + 1)]
        least = min(map(unlikeness, days), default=0)
        return [then.timestamp() for then in days if unlikeness(then) == least][:_ALIKE_DAYS]

    def _scenarios(self, now: float) -> tuple[Scenario, ...]:
        history, starts = self._history, self._like_now(now)
        if not starts:
            return ()
        came = [history.ended(now, start, start + _ARRIVALS_SECONDS) for start in starts]
        times = np.array([now, *starts])
        recent = np.searchsorted(history.arrival, times, "right") - np.searchsorted(
            history.arrival, times - _RECENT_SECONDS
        )
        busy = float((recent[0] + _FEW_CARS) / (recent[1:].mean() + _FEW_CARS)) ** _BUSY

        def scenario(days: Sequence[int], scale: float, probability: float) -> Scenario:
            cars = np.concatenate([came[day] for day in days])
            start = np.concatenate([np.full(len(came[day]), starts[day]) for day in days])
            arrivals, departures = ((times[cars] - start) / 3600 for times in (history.arrival, history.departure))
            return Scenario(
                arrivals, departures, scale * history.energy_kwh[cars], scale * history.max_kw[cars], probability
            )

        totals = np.array([history.energy_kwh[cars].sum() for cars in came])
        if not totals.any():
            return (scenario([0], 1, 1),)
        usual = min(_USUAL_DAYS, len(came))
        scenarios = [scenario([day], busy, (1 - sum(_CROWDED)) / usual) for day in range(usual)]
        spread = max(_LEAST_SPREAD, _WIDER * np.sqrt(np.log(1 + totals.var() / totals.mean() ** 2)))
        busiest = [int(day) for day in np.argsort(-totals)]
        for at, probability in enumerate(_CROWDED):
            # Two days' cars together leave fewer hours empty than one day's.
            days = busiest[at :: len(_CROWDED)][:2]
            days = days if totals[days].any() else busiest[:1]
            deviations = NormalDist().inv_cdf(1 - probability / 2 - sum(_CROWDED[at + 1 :]))
            energy_kwh = busy * totals.mean() * np.exp(spread * deviations - spread**2 / 2)
            scenarios.append(scenario(days, energy_kwh / totals[days].sum(), probability))
        return tuple(scenarios)

    def _start(self, day: date) -> float:
        return datetime.combine(day, _DAY_STARTS, self._history.zone).timestamp()

    def _outlook(self, now: float, peak: Peak, prices: Steps, base_load_kw: Steps) -> tuple[tuple[float, float], ...]:
        history = self._history
        today = datetime.fromtimestamp(now, history.zone).date()
        # A day whose middle the scenarios reach is theirs to speak for.
        days = (today + timedelta(ahead) for ahead in range(40))
        to_come = [
            day for day in days if max(now + _ARRIVALS_SECONDS, peak.start) <= self._start(day) + 8 * 3600 < peak.end
        ]
        key = (today, len(to_come), peak.applies)
        if key not in self._outlooks:
            first = history.arrival[0]
            past = [
                day
                for ago in range(2, PAST_DAYS + 1)
                if self._start((day := today - timedelta(ago)) + timedelta(1)) > first
            ]
            kinds = []
            for weekend in (False, True):
                alike = [day for day in to_come if _is_weekend(day) == weekend]
                samples = [day for day in past if _is_weekend(day) == weekend] or past
                if alike and samples:
                    edges = self._start(alike[0]) + _SLOT_SECONDS * np.arange(_DAY_SLOTS + 1.0)
                    setting = (
                        prices.mean_per_slot(edges).round(9),
                        base_load_kw.mean_per_slot(edges).round(1),
                        peak.on(edges).slots,
                    )
                    frozen = (
                        *(tuple(values.tolist()) for values in setting),
                        self._capacity_kw,
                        float(peak.price_per_kw),
                    )
                    kinds.append(
                        (len(alike), np.array([_wanted_peaks_kw(self._cars(day, now), *frozen) for day in samples]))
                    )
            self._outlooks[key] = peak_outlook([(count, peaks * _WITHOUT_HINDSIGHT) for count, peaks in kinds])
        return self._outlooks[key]

    def _cars(self, day: date, now: float) -> tuple[Car, ...]:
        history, start = self._history, self._start(day)
        cars: list[Car] = []
        for visit in history.ended(now, start, start + 86_400):
            arrival = round((history.arrival[visit] - start) / _SLOT_SECONDS)
            stay = min(_STAY_SLOTS, max(1, round((history.departure[visit] - history.arrival[visit]) / _SLOT_SECONDS)))
            cars.append(
                Car(
                    str(len(cars)),
                    arrival,
                    arrival + stay,
                    float(history.energy_kwh[visit]),
                    float(history.max_kw[visit]),
                )
            )
        return tuple(cars)


def _is_weekend(day: date) -> bool:
    return day.weekday() >= 5


@lru_cache(maxsize=4096)
def _wanted_peaks_kw(
    cars: tuple[Car, ...],
    prices: tuple[float, ...],
    base_load_kw: tuple[float, ...],
    billed: tuple[bool, ...],
    capacity_kw: float,
    price_per_kw: float,
) -> Floats:
    """A past day's cars under a coming day's prices. Most days are asked about again and again."""
    base = np.array(base_load_kw)
    problem = Problem(
        slot_hours=np.full(len(prices), _SLOT_SECONDS / 3600),
        prices=np.array(prices),
        capacity_kw=np.maximum(capacity_kw - np.maximum(base, 0), 0),
        base_load_kw=np.maximum(base, 0),
        generation_kw=np.maximum(-base, 0),
        cars=cars,
        demand_charges=(DemandCharge(price_per_kw, np.array(billed)),),
    )
    return wanted_peaks_kw(problem)
