"""The paper's figures for one run of the station."""

from dataclasses import dataclass
from math import nan

import numpy as np

from optimizer.problem import Floats
from optimizer.tracking import Tuning
from simulator.tracking.conditions import ARRIVALS_PER_HOUR, DEMANDS_KWH, TRANSFORMER_KW, Period, draw
from simulator.tracking.ideal import ideal_unmet
from simulator.tracking.station import Run, run

# The paper gives no constants for its transformer. These put the hot spot at 83 of a rated 160 °C under rated load.
_AMBIENT, _RISE_AT_RATING, _RATED_HOT_SPOT, _THERMAL_SECONDS = 20.0, 63.0, 160.0, 3600.0


@dataclass(frozen=True)
class Group:
    cars: int
    mean_unmet: float
    unmet_deviation: float
    most_wear: float
    ideal_deviation: float = nan
    """The deviation of the same cars under ideal sharing."""
    from_ideal: float = nan
    """The root mean square of each car's unmet part less its unmet part under ideal sharing."""
    longest_wait_seconds: float = nan
    """From a car's arrival until it was first turned on."""


@dataclass(frozen=True)
class Metrics:
    """Equations 31 to 35."""

    groups: dict[str, Group]
    congestion: float
    tracking_error_kw: float
    mean_setpoint_kw: float
    temperature: float
    longest_overload_seconds: int
    """For which the transformer carried over 1% more than its rating."""


def simulate(
    scenario: str,
    seed: int = 0,
    hours: float = 12,
    tuning: Tuning | None = None,
    arrivals_per_hour: float = ARRIVALS_PER_HOUR,
    period: Period | None = None,
) -> Metrics:
    """Measures `hours` of the station, and the cars that both come and leave in them."""
    conditions = draw(scenario, seed, hours, arrivals_per_hour, period or Period())
    cars = {name: conditions.measured_in(name) for name in DEMANDS_KWH}
    if not all(cars.values()):
        raise ValueError(f"in {hours} hours, no car of one of the groups both came and left: measure for longer")
    tracked, ideal = run(conditions, tuning or Tuning()), ideal_unmet(conditions)
    solar, requested_kw, taken_kw, steady_kw = (
        each[conditions.measured_from :]
        for each in (conditions.solar_kw, tracked.requested_kw, tracked.taken_kw, tracked.steady_kw)
    )
    edges = np.flatnonzero(np.diff(taken_kw - solar > 1.01 * TRANSFORMER_KW, prepend=False, append=False))
    return Metrics(
        groups={name: _group(tracked, ideal, each) for name, each in cars.items()},
        congestion=float(np.maximum(steady_kw - TRANSFORMER_KW - solar, 0).sum() / steady_kw.sum()),
        tracking_error_kw=float(np.abs(requested_kw - taken_kw).mean()),
        mean_setpoint_kw=float(requested_kw.mean()),
        temperature=_hottest(np.abs(tracked.taken_kw - conditions.solar_kw)) / _RATED_HOT_SPOT,
        longest_overload_seconds=int((edges[1::2] - edges[::2]).max(initial=0)),
    )


def _group(tracked: Run, ideal: Floats, cars: list[int]) -> Group:
    unmet, ideal = tracked.unmet[cars], ideal[cars]
    return Group(
        cars=len(unmet),
        mean_unmet=float(unmet.mean()),
        unmet_deviation=float(unmet.std()),
        most_wear=float(tracked.wear[cars].max()),
        ideal_deviation=float(ideal.std()),
        from_ideal=float(np.sqrt(np.mean((unmet - ideal) ** 2))),
        longest_wait_seconds=float(tracked.wait_seconds[cars].max()),
    )


def _hottest(load_kw: Floats) -> float:
    hot_spot = hottest = _AMBIENT
    for settled in _AMBIENT + _RISE_AT_RATING * load_kw / TRANSFORMER_KW:
        hot_spot += (settled - hot_spot) / _THERMAL_SECONDS
        hottest = max(hottest, hot_spot)
    return float(hottest)
