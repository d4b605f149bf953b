"""Turns a site's running sessions into the fleet that the setpoint tracker controls."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isnan, nan
from typing import Any

import numpy as np

from app.core.steps import Floats
from app.live.control.accounts import SiteState
from app.live.control.goals import Reserve
from app.live.planning.cars import Candidate, candidate
from optimizer.tracking import Fleet, Wear, desire
from optimizer.tracking.fleet import RESTED
from optimizer.tracking.wiring import Wired

_WANTING = ("planned", "late", "extra")
_NOT_OURS_TO_TELL = ("unreachable", "unmanaged", "testing")
# A car that has met a guessed need still takes what the others leave.
_LEAST_DESIRE = 0.01
_RAMP_SECONDS = 5.0

Memory = Mapping[str, Mapping[str, Any]]
"""By session id, what the last step left: its amps, when they changed, and its wear."""


@dataclass(frozen=True)
class Cars:
    """Those that can be told what to do."""

    candidates: list[Candidate]
    fleet: Fleet
    wired: Wired
    wear: Wear
    amps: Floats
    changed_at: Floats
    others_kw: float
    """What the cars that cannot be told are drawing."""

    def remembered(self, amps: Floats, now: float) -> dict[str, dict[str, Any]]:
        changed = amps != self.amps
        wear = self.wear.changing(changed, self.fleet.measured_kw)
        columns = {
            "amps": amps,
            "changed_at": np.where(changed, now, np.maximum(self.changed_at, 0)),
            "wear": wear.value,
            "wear_at_change": wear.at_change,
            "measured_at_change_kw": wear.measured_at_change_kw,
        }
        return {
            str(car.session.id): {name: float(values[at]) for name, values in columns.items() if not isnan(values[at])}
            for at, car in enumerate(self.candidates)
        }


def gather(state: SiteState, reserve: Reserve, memory: Memory, since_seconds: float, lock_seconds: float) -> Cars:
    ledger, now = state.ledger, state.ledger.now
    everyone = [
        candidate(state, index, state.sessions[account.session.id], account.grants, stuck=reserve.stuck[index])
        for index, account in enumerate(ledger.accounts)
        if account.session
    ]
    cars = [car for car in everyone if car.standing not in _NOT_OURS_TO_TELL]
    known = [memory.get(str(car.session.id)) or {"amps": car.granted.at(now)} for car in cars]

    def recall(name: str, otherwise: float) -> Floats:
        return np.array([each.get(name, otherwise) for each in known], dtype=float)

    kw_per_amp, min_amps, max_amps, whole_kwh, left_kwh, stay, stay_left, priority = (
        np.array([_facts(car, now) for car in cars], dtype=float).reshape(-1, 8).T
    )
    amps, changed_at = recall("amps", 0), recall("changed_at", -inf)
    wanting = np.array([car.standing in _WANTING for car in cars], dtype=bool)
    setpoint_kw, max_kw = amps * kw_per_amp * wanting, max_amps * kw_per_amp
    measured_kw = np.array([_drawn_kw(*each) for each in zip(cars, changed_at, setpoint_kw, strict=True)], dtype=float)
    locked = (now - changed_at < lock_seconds) & wanting
    wear = Wear(recall("wear", RESTED), recall("wear_at_change", RESTED), recall("measured_at_change_kw", nan))
    wear = wear.after(since_seconds, measured_kw, setpoint_kw, max_kw, locked)
    wanted = np.maximum(desire(whole_kwh, stay, left_kwh, stay_left, max_kw), _LEAST_DESIRE) * (1 + priority) * wanting
    # What a connector is sent whatever it is told takes its room already.
    own_amps = np.array([reserve.own_amps[car.index][0] for car in cars], dtype=float)
    weights = np.array([car.account.session_weights for car in cars], dtype=float).reshape(-1, len(ledger.bounds)).T
    others = [car for car in everyone if car.standing in _NOT_OURS_TO_TELL]
    return Cars(
        cars,
        Fleet(min_amps * kw_per_amp, max_kw, setpoint_kw, measured_kw, wear.value, wanted, locked),
        Wired(kw_per_amp, min_amps, max_amps, weights, reserve.room[:, 0], own_amps),
        wear,
        amps,
        changed_at,
        sum(
            _drawn_kw(car, now if not car.account.online else -inf, car.granted.at(now) * car.kw_per_amp)
            for car in others
        ),
    )


def _facts(car: Candidate, now: float) -> tuple[float, ...]:
    hours = [(car.departure - since) / 3600 for since in (car.session.started_at.timestamp(), now)]
    return car.kw_per_amp, car.min_amps, car.max_amps, car.belief.energy_kwh, car.left_kwh, *hours, car.policy.priority


def _drawn_kw(car: Candidate, changed_at: float, setpoint_kw: float) -> float:
    """Most chargers meter once a minute. Until a reading from after the change, a car is taken to have obeyed."""
    session = car.session
    is_fresh = session.power_at is not None and session.power_at.timestamp() >= changed_at + _RAMP_SECONDS
    return session.power_kw if is_fresh and session.power_kw is not None else setpoint_kw
