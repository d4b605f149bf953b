"""Predicts a car's need from its driver's record, or else the site's."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from app.records.needs.priors import Prior
from app.records.sessions.history import History
from optimizer.problem import Floats, Ints

FEWEST_OF_DRIVER, FEWEST_OF_SITE = 4, 15
LATEST_OF_DRIVER, LATEST_OF_SITE = 100, 1000

# Cars that are plugged in and out again, or that take next to nothing, say nothing of what a real stay needs.
_SHORTEST_SECONDS, _LEAST_KWH = 180, 0.2
# Of the visits beyond the quantile, this part is also provided for, where that raises no peak.
_HEDGED = 0.6
_NEAR_HOURS = 1.5
NEAR_RATIO = 0.35
_OTHER_DAYS_WEIGHT = 0.25


@dataclass(frozen=True)
class Guess:
    energy_kwh: float | None = None
    departure: float | None = None
    most_kwh: float | None = None
    earliest_departure: float | None = None


def predict(history: History, user: str | None, arrival: float, quantile: float, stated: Guess | None = None) -> Guess:
    """An energy that this part of similar visits needed no more than, and a time that as many stayed until.

    What the driver has stated is scaled by how such statements turned out; with no such record it stands as it is.
    """
    stated = stated or Guess()
    past = history.ended(arrival)
    past = past[
        (history.departure[past] - history.arrival[past] >= _SHORTEST_SECONDS)
        & (history.energy_kwh[past] >= _LEAST_KWH)
    ]
    local = datetime.fromtimestamp(arrival, history.zone)

    def estimate(actual: Floats, said: Floats, says: float | None, *levels: float) -> list[float | None]:
        record = _record(history, past if says is None else past[said[past] > 0], user)
        if record is None:
            return [says, None]
        values, weights = actual[record], _alike(history, record, local)
        if says is not None:
            values = values * says / said[record]
            weights *= np.exp(-0.5 * (np.log(said[record] / says) / NEAR_RATIO) ** 2) + 0.01
        return list(map(float, np.quantile(values, levels, weights=weights, method="inverted_cdf")))

    hedge = quantile + _HEDGED * (1 - quantile)
    says_stay = stated.departure - arrival if stated.departure and stated.departure > arrival else None
    stays = estimate(
        history.departure - history.arrival,
        history.stated_departure - history.arrival,
        says_stay,
        1 - quantile,
        1 - hedge,
    )
    energy_kwh, most_kwh = estimate(
        history.energy_kwh, history.stated_energy_kwh, stated.energy_kwh or None, quantile, hedge
    )
    departure, earliest_departure = (None if stay is None else arrival + stay for stay in stays)
    return Guess(energy_kwh, departure, most_kwh, earliest_departure)


def by_prior(prior: Prior, arrival: datetime, quantile: float) -> Guess:
    """The same where there is no record, from sites of this one's kind. `arrival` is in the site's time."""
    hours, energy_kwh = prior.stays(arrival.hour + arrival.minute / 60, np.inf)
    levels = np.array([quantile, quantile + _HEDGED * (1 - quantile)])
    likely_kwh, most_kwh = map(float, np.quantile(energy_kwh, levels))
    departure, earliest_departure = map(float, arrival.timestamp() + 3600 * np.quantile(hours, 1 - levels))
    return Guess(likely_kwh, departure, most_kwh, earliest_departure)


def _record(history: History, past: Ints, user: str | None) -> Ints | None:
    own = past[history.user[past] == user.lower()] if user else past[:0]
    if len(own) >= FEWEST_OF_DRIVER:
        return own[-LATEST_OF_DRIVER:]
    return past[-LATEST_OF_SITE:] if len(past) >= FEWEST_OF_SITE else None


def _alike(history: History, record: Ints, local: datetime) -> Floats:
    """How much each visit counts: most if it began at about this time, on this kind of day."""
    hours_apart = np.abs((history.hour[record] - local.hour - local.minute / 60 + 12) % 24 - 12)
    same_kind = (history.weekday[record] >= 5) == (local.weekday() >= 5)
    weights: Floats = (np.exp(-0.5 * (hours_apart / _NEAR_HOURS) ** 2) + 0.01) * np.where(
        same_kind, 1, _OTHER_DAYS_WEIGHT
    )
    return weights
