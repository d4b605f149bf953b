"""The set-up that Rudnik et al. test their tracker on (section V), second by second. The solar traces are synthetic."""

from dataclasses import dataclass, replace

import numpy as np

from optimizer.problem import Floats
from optimizer.tracking import Fleet, Tuning, Wear, controller_request_kw, desire, flexibility_kw, step
from optimizer.tracking.fleet import RESTED

SLOTS, MIN_KW, MAX_KW, STATION_KW = 60, 2.0, 22.0, 1000.0
TRANSFORMER_KW, SOLAR_KW = 500.0, 500.0
ARRIVALS_PER_HOUR, RAMP_KW_PER_SECOND = 30, 5.0
DEMANDS_KWH = {"A": (28, 32), "B": (10, 14)}
SCENARIOS = ("regular", "fluctuating", "sharp-drop")

_FIRST_HOUR, _SUNRISE, _SUNSET, _CLEAR_PEAK = 6.0, 7.0, 17.0, 0.7
_SOLAR_WINDOW_SECONDS = 10
# The paper gives no constants for its transformer. These put the hot spot at 83 of a rated 160 °C under rated load.
_AMBIENT, _RISE_AT_RATING, _RATED_HOT_SPOT, _THERMAL_SECONDS = 20.0, 63.0, 160.0, 3600.0


@dataclass(frozen=True)
class Group:
    cars: int
    mean_unmet: float
    unmet_deviation: float
    most_wear: float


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


def solar_kw(scenario: str, seconds: int, chance: np.random.Generator) -> Floats:
    hours = _FIRST_HOUR + np.arange(seconds) / 3600
    clear: Floats = SOLAR_KW * _CLEAR_PEAK * np.clip(np.sin(np.pi * (hours - _SUNRISE) / (_SUNSET - _SUNRISE)), 0, None)
    if scenario == "sharp-drop":
        return np.concatenate((clear[: seconds // 2], 0.5 * clear[seconds // 2 :]))
    if scenario == "regular":
        return clear
    # Clouds take 5 to 30 seconds to cover or clear the panels, and stay for a few minutes.
    spells = np.column_stack((chance.exponential(120, seconds // 30), chance.uniform(5, 30, seconds // 30)))
    light = np.where(np.arange(len(spells) + 1) % 2, chance.uniform(0.25, 0.7, len(spells) + 1), 1.0)
    shaded: Floats = clear * np.interp(np.arange(seconds), np.cumsum(spells), np.repeat(light, 2)[1:-1])
    return shaded


class _Station:
    def __init__(self, tuning: Tuning, chance: np.random.Generator) -> None:
        self._tuning, self._chance = tuning, chance
        self.setpoint_kw, self.obeyed_kw, self.power_kw, self.whole_kwh, self.left_kwh = np.zeros((5, SLOTS))
        self.stated, self.leaves, self.stay_hours, self.reaction, self.jumps = np.zeros((5, SLOTS))
        self.changed_at, self.group = np.full(SLOTS, -np.inf), [""] * SLOTS
        self.wear = Wear(np.full(SLOTS, RESTED), np.full(SLOTS, RESTED), np.full(SLOTS, np.nan))
        self.left: list[tuple[str, float, float]] = []
        """Each departed car's group, unmet part and wear."""

    def arrive(self, now: int) -> None:
        chance = self._chance
        for slot in np.flatnonzero(self.whole_kwh == 0)[:1]:
            self.group[slot] = str(chance.choice(list(DEMANDS_KWH)))
            self.whole_kwh[slot] = self.left_kwh[slot] = chance.uniform(*DEMANDS_KWH[self.group[slot]])
            self.stay_hours[slot], self.reaction[slot] = chance.uniform(1.5, 1.6), chance.uniform(2, 3)
            self.stated[slot], self.leaves[slot] = (
                now + self.stay_hours[slot] * 3600,
                now + chance.uniform(1.4, 1.5) * 3600,
            )
            self.changed_at[slot], self.wear.value[slot], self.wear.measured_at_change_kw[slot] = (
                -np.inf,
                RESTED,
                np.nan,
            )

    def advance(self, now: int) -> None:
        for slot in np.flatnonzero((self.whole_kwh > 0) & (self.leaves <= now)):
            self.left.append(
                (self.group[slot], self.left_kwh[slot] / self.whole_kwh[slot], self.jumps[slot] / (2 * MAX_KW**2))
            )
            for state in (self.whole_kwh, self.left_kwh, self.setpoint_kw, self.obeyed_kw, self.power_kw, self.jumps):
                state[slot] = 0
        self.obeyed_kw = np.where(now >= self.changed_at + self.reaction, self.setpoint_kw, self.obeyed_kw)
        self.power_kw += np.clip(self.obeyed_kw - self.power_kw, -RAMP_KW_PER_SECOND, RAMP_KW_PER_SECOND)
        self.power_kw = np.minimum(self.power_kw, self.left_kwh * 3600)
        self.left_kwh = np.maximum(self.left_kwh - self.power_kw / 3600, 0) * (self.power_kw < self.left_kwh * 3600)

    def fleet(self, now: int) -> Fleet:
        max_kw = np.full(SLOTS, MAX_KW)
        locked = (now - self.changed_at < self._tuning.lock_seconds) & (self.left_kwh > 0)
        self.wear = self.wear.after(1, self.power_kw, self.setpoint_kw, max_kw, locked)
        wanted = desire(self.whole_kwh, self.stay_hours, self.left_kwh, (self.stated - now) / 3600, max_kw)
        return Fleet(np.full(SLOTS, MIN_KW), max_kw, self.setpoint_kw, self.power_kw, self.wear.value, wanted, locked)

    def command(self, now: int, setpoint_kw: Floats) -> None:
        changed = setpoint_kw != self.setpoint_kw
        # A full car stops by itself, which is no jump of ours. One that is still reacting does not start over.
        self.jumps += (setpoint_kw - self.setpoint_kw) ** 2 * (self.left_kwh > 0)
        self.changed_at[changed & (now >= self.changed_at + self.reaction)] = now
        self.wear, self.setpoint_kw = self.wear.changing(changed, self.power_kw), setpoint_kw


def simulate(
    scenario: str,
    seed: int = 0,
    hours: float = 12,
    tuning: Tuning | None = None,
    arrivals_per_hour: float = ARRIVALS_PER_HOUR,
) -> Metrics:
    tuning, seconds = tuning or Tuning(), int(hours * 3600)
    traffic, weather = np.random.default_rng(seed).spawn(2)
    solar, arrivals = solar_kw(scenario, seconds, weather), traffic.poisson(arrivals_per_hour / 3600, seconds)
    station, (requested_kw, taken_kw, steady_kw) = _Station(tuning, traffic), np.zeros((3, seconds))
    for now in range(seconds):
        for _ in range(arrivals[now]):
            station.arrive(now)
        station.advance(now)
        fleet, expected_kw = station.fleet(now), solar[max(0, now - _SOLAR_WINDOW_SECONDS) : now + 1].min()
        if fleet.setpoint_kw @ fleet.locked > TRANSFORMER_KW + solar[now]:
            # Unlike the paper, a reduction for safety does not wait for the locks.
            fleet = replace(fleet, locked=np.zeros(SLOTS, dtype=bool))
        request_kw = controller_request_kw(fleet, TRANSFORMER_KW + expected_kw)
        requested_kw[now] = np.clip(request_kw, *flexibility_kw(fleet, STATION_KW))
        station.command(now, step(fleet, requested_kw[now], tuning))
        taken_kw[now], steady_kw[now] = (
            station.power_kw.sum(),
            (station.whole_kwh / np.maximum(station.stay_hours, 1)).sum(),
        )

    edges = np.flatnonzero(np.diff(taken_kw - solar > 1.01 * TRANSFORMER_KW, prepend=False, append=False))
    return Metrics(
        groups={name: _group([car[1:] for car in station.left if car[0] == name]) for name in DEMANDS_KWH},
        congestion=float(np.maximum(steady_kw - TRANSFORMER_KW - solar, 0).sum() / steady_kw.sum()),
        tracking_error_kw=float(np.abs(requested_kw - taken_kw).mean()),
        mean_setpoint_kw=float(requested_kw.mean()),
        temperature=_hottest(np.abs(taken_kw - solar)) / _RATED_HOT_SPOT,
        longest_overload_seconds=int((edges[1::2] - edges[::2]).max(initial=0)),
    )


def _group(cars: list[tuple[float, float]]) -> Group:
    unmet, wear = np.array(cars).T
    return Group(len(cars), float(unmet.mean()), float(unmet.std()), float(wear.max()))


def _hottest(load_kw: Floats) -> float:
    hot_spot = hottest = _AMBIENT
    for settled in _AMBIENT + _RISE_AT_RATING * load_kw / TRANSFORMER_KW:
        hot_spot += (settled - hot_spot) / _THERMAL_SECONDS
        hottest = max(hottest, hot_spot)
    return float(hottest)
