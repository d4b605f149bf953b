"""The tracker in charge of the station, second by second, with cars that react late and ramp."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from optimizer.problem import Floats
from optimizer.tracking import Fleet, Tuning, Wear, controller_request_kw, desire, flexibility_kw, step
from optimizer.tracking.fleet import RESTED
from simulator.tracking.conditions import MAX_KW, MIN_KW, SLOTS, STATION_KW, TRANSFORMER_KW, Conditions, Visit

RAMP_KW_PER_SECOND = 5.0

_SOLAR_WINDOW_SECONDS = 10


@dataclass(frozen=True)
class Run:
    requested_kw: Floats
    """This and the next two are for each second."""
    taken_kw: Floats
    steady_kw: Floats
    """What the cars present would take to meet their needs at a constant power."""
    unmet: Floats
    """This and the next two are for each visit, and hold only for one that has ended."""
    wear: Floats
    wait_seconds: Floats
    """From its arrival until it was first turned on, or until it left."""


def run(conditions: Conditions, tuning: Tuning) -> Run:
    solar, coming = conditions.solar_kw, deque(enumerate(conditions.visits))
    station = _Station(tuning, len(coming))
    requested_kw, taken_kw, steady_kw = np.zeros((3, len(solar)))
    for now in range(len(solar)):
        while coming and coming[0][1].arrives <= now:
            station.arrive(*coming.popleft())
        station.advance(now)
        fleet, expected_kw = station.fleet(now), solar[max(0, now - _SOLAR_WINDOW_SECONDS) : now + 1].min()
        if fleet.setpoint_kw @ fleet.locked > TRANSFORMER_KW + solar[now]:
            # Unlike the paper, a reduction for safety does not wait for the locks.
            fleet = replace(fleet, locked=np.zeros(SLOTS, dtype=bool))
        request_kw = controller_request_kw(fleet, TRANSFORMER_KW + expected_kw)
        requested_kw[now] = np.clip(request_kw, *flexibility_kw(fleet, STATION_KW))
        station.command(now, step(fleet, requested_kw[now], tuning))
        taken_kw[now] = station.power_kw.sum()
        steady_kw[now] = (station.whole_kwh / np.maximum(station.stay_hours, 1)).sum()
    return Run(requested_kw, taken_kw, steady_kw, station.unmet, station.worn, station.waited)


class _Station:
    def __init__(self, tuning: Tuning, visits: int) -> None:
        self._tuning = tuning
        self.setpoint_kw, self.obeyed_kw, self.power_kw, self.whole_kwh, self.left_kwh = np.zeros((5, SLOTS))
        self.stated, self.leaves, self.stay_hours, self.reaction, self.jumps = np.zeros((5, SLOTS))
        self.changed_at, self.visit = np.full(SLOTS, -np.inf), np.zeros(SLOTS, dtype=int)
        self.wear = Wear(np.full(SLOTS, RESTED), np.full(SLOTS, RESTED), np.full(SLOTS, np.nan))
        self.unmet, self.worn, self.waited = np.zeros((3, visits))

    def arrive(self, index: int, visit: Visit) -> None:
        slot = visit.slot
        self.visit[slot], self.changed_at[slot] = index, -np.inf
        self.whole_kwh[slot] = self.left_kwh[slot] = visit.need_kwh
        self.stay_hours[slot], self.reaction[slot] = visit.stated_hours, visit.reaction_seconds
        self.stated[slot], self.leaves[slot] = visit.arrives + visit.stated_hours * 3600, visit.leaves
        self.wear.value[slot], self.wear.measured_at_change_kw[slot] = RESTED, np.nan

    def advance(self, now: int) -> None:
        for slot in np.flatnonzero((self.whole_kwh > 0) & (self.leaves <= now)):
            self.unmet[self.visit[slot]] = self.left_kwh[slot] / self.whole_kwh[slot]
            self.worn[self.visit[slot]] = self.jumps[slot] / (2 * MAX_KW**2)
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
        self.waited[self.visit[(self.whole_kwh > 0) & np.isinf(self.changed_at) & ~changed]] += 1
        self.changed_at[changed & (now >= self.changed_at + self.reaction)] = now
        self.wear, self.setpoint_kw = self.wear.changing(changed, self.power_kw), setpoint_kw
