"""How long a site's cars stay and what they need, as chances: from its own sessions, and from sites of its kind."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from app.core.steps import Floats
from app.core.visit import Visit
from app.records.needs.priors import Prior
from app.records.sessions.history import History
from app.records.sessions.learning import FEWEST_OF_DRIVER, FEWEST_OF_SITE, NEAR_RATIO
from app.records.sessions.unfilled import with_needs_estimated

PAST_DAYS = 56
DAY_STARTS = time(4)
"""Few cars arrive then, at depots, workplaces or homes."""

_NEAR_HOURS, _FAR_WEIGHT = 1.5, 0.02
# A weekend says little of a weekday, and a weekday little of a weekend.
_OTHER_DAYS_WEIGHT = 0.05
# Whoever comes an hour earlier for a long stay leaves only half an hour earlier. Short stays change less.
_STAYS_LONGER, _LONG_HOURS, _MOST_SHIFT_HOURS = 0.5, 8.0, 3.0
# The prior counts for this many sessions like the car's, and so does the whole site beside a driver's own record.
_PRIOR_SESSIONS, _SITE_SESSIONS = 30, 6


def day_start(now: float, zone: ZoneInfo) -> float:
    local = datetime.fromtimestamp(now, zone)
    return datetime.combine(local.date() - timedelta(local.time() < DAY_STARTS), DAY_STARTS, zone).timestamp()


@dataclass(frozen=True)
class Stays:
    """Whole stays that a car might be on, each with a weight that counts in sessions."""

    hours: Floats
    energy_kwh: Floats
    weight: Floats


class Habits:
    """What was known as a day began. Later sessions would mislead: the first to end are the shortest."""

    def __init__(self, visits: Sequence[Visit], zone: ZoneInfo, prior: Prior | None, as_of: float) -> None:
        self.zone, self.prior, self.as_of = zone, prior, as_of
        past = [each for each in visits if each.arrival >= as_of - PAST_DAYS * 86_400 and each.departure <= as_of]
        self.visits = sorted(past, key=lambda visit: (visit.arrival, visit.departure, visit.energy_kwh))
        """With the energy that each got."""
        self._stays: dict[Visit, Stays | None] = {}

    @cached_property
    def needs(self) -> History:
        """The same visits in the same order, with the energy that each is thought to have wanted."""
        return History(with_needs_estimated(self.visits, self.prior), self.zone)

    @cached_property
    def _unmet_kwh(self) -> Floats:
        return np.asarray(self.needs.energy_kwh - [visit.energy_kwh for visit in self.visits], dtype=float)

    def wanted_and_unmet_kwh(self, start: float, end: float) -> tuple[float, float]:
        """Of the cars that came between these times."""
        came = slice(*np.searchsorted(self.needs.arrival, (start, end)))
        return float(self.needs.energy_kwh[came].sum()), float(self._unmet_kwh[came].sum())

    def stays_like(self, car: Visit) -> Stays | None:
        """Only the car's arrival, rating, driver and statements are read. None if there is too little to go on."""
        if car not in self._stays:
            self._stays[car] = self._weigh(car)
        return self._stays[car]

    def _weigh(self, car: Visit) -> Stays | None:
        past, local = self.needs, datetime.fromtimestamp(car.arrival, self.zone)
        hour = local.hour + local.minute / 60
        hours, energy_kwh = (past.departure - past.arrival) / 3600, past.energy_kwh
        earlier_hours = (past.hour - hour + 12) % 24 - 12
        weight = np.exp(-0.5 * (earlier_hours / _NEAR_HOURS) ** 2) + _FAR_WEIGHT
        weight *= np.where((past.weekday >= 5) == (local.weekday() >= 5), 1, _OTHER_DAYS_WEIGHT)

        said_hours = (car.stated_departure - car.arrival) / 3600 if car.stated_departure else 0
        if said_hours > 0:
            hours, weight = _as_if_said(said_hours, (past.stated_departure - past.arrival) / 3600, hours, weight)
        else:
            shift_hours = _STAYS_LONGER * np.clip(earlier_hours, -_MOST_SHIFT_HOURS, _MOST_SHIFT_HOURS)
            hours = hours + shift_hours * np.minimum(1, hours / _LONG_HOURS)
        if car.stated_energy_kwh:
            energy_kwh, weight = _as_if_said(car.stated_energy_kwh, past.stated_energy_kwh, energy_kwh, weight)

        is_own = (past.user == car.user.lower()) & (weight > 0) if car.user else np.zeros(len(weight), dtype=bool)
        prior = None if said_hours > 0 or car.stated_energy_kwh else self.prior
        if prior is None and is_own.sum() < FEWEST_OF_DRIVER and np.count_nonzero(weight) < FEWEST_OF_SITE:
            return None
        if prior is not None:
            usual_hours, usual_kwh = prior.stays(hour, car.max_kw)
            hours, energy_kwh = np.append(hours, usual_hours), np.append(energy_kwh, usual_kwh)
            weight = np.append(weight, np.full(len(usual_hours), _PRIOR_SESSIONS / len(usual_hours)))
            is_own = np.append(is_own, np.zeros(len(usual_hours), dtype=bool))
        if is_own.any() and (others := weight[~is_own].sum()) > _SITE_SESSIONS:
            weight = weight * np.where(is_own, others / _SITE_SESSIONS, 1)
        used = weight > 0
        return Stays(hours[used], np.minimum(energy_kwh, hours * car.max_kw)[used], weight[used])


def _as_if_said(says: float, said: Floats, turned_out: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Past sessions scaled to this statement. Those that said much the same count most, and the silent not at all."""
    has_said = said > 0
    ratio = says / np.where(has_said, said, says)
    return turned_out * ratio, weight * has_said * (np.exp(-0.5 * (np.log(ratio) / NEAR_RATIO) ** 2) + 0.01)
