"""The cars as one control step sees them, and the two states that stand for their past and their future."""

from dataclasses import dataclass

import numpy as np

from optimizer.problem import Floats, Mask

SAME_KW = 0.1
"""The paper's epsilon. A smaller change is not worth locking a car for."""
RESTED = 0.5

_DECAY_PER_SECOND = 0.99
_LEAST_HOURS = 1 / 60


@dataclass(frozen=True)
class Tuning:
    c0: float | None = None
    """The weight of following the setpoint. Its pull on the sum grows with the number of cars, so unless given it is
    set to pull as the paper's 1 does on a full station of 60."""
    c1: float = 3.0
    """The weight of battery wear. That of fairness is 1."""
    most_switched: int = 10
    """The paper's m: how many cars' on or off is left to the solver."""
    lock_seconds: float = 20.0


@dataclass(frozen=True)
class Fleet:
    """One value per car."""

    min_kw: Floats
    max_kw: Floats
    setpoint_kw: Floats
    measured_kw: Floats
    wear: Floats
    desire: Floats
    locked: Mask


@dataclass(frozen=True)
class Wear:
    """Lambda, from 0.5 to 1: how large a car's changes of power have been, and how recent."""

    value: Floats
    at_change: Floats
    """This and the next are from when its setpoint last changed."""
    measured_at_change_kw: Floats
    """NaN once that change is over."""

    def after(self, seconds: float, measured_kw: Floats, setpoint_kw: Floats, max_kw: Floats, locked: Mask) -> "Wear":
        """Equation 5. The part of a change that came between two looks counts too, as meters can be slow."""
        moved = np.minimum(np.abs(measured_kw - self.measured_at_change_kw) / max_kw, 1)
        risen = self.at_change + moved * (1 - self.at_change)
        moving = locked & (np.abs(measured_kw - setpoint_kw) > SAME_KW)
        decayed = RESTED + (self.value - RESTED) * _DECAY_PER_SECOND**seconds
        value = np.where(np.isnan(risen), decayed, risen)
        return Wear(value, self.at_change, np.where(moving, self.measured_at_change_kw, np.nan))

    def changing(self, changed: Mask, measured_kw: Floats) -> "Wear":
        at_change = np.where(changed, self.value, self.at_change)
        return Wear(self.value, at_change, np.where(changed, measured_kw, self.measured_at_change_kw))


def desire(whole_kwh: Floats, whole_hours: Floats, left_kwh: Floats, left_hours: Floats, max_kw: Floats) -> Floats:
    """Zeta, equation 7. It is 0 for a car that is full, and one that is past its departure is as if about to leave."""
    at_arrival = whole_kwh / np.maximum(whole_hours, _LEAST_HOURS)
    now = np.maximum(left_kwh, 0) / np.maximum(left_hours, _LEAST_HOURS)
    zeta: Floats = 2 * at_arrival * now / np.maximum(at_arrival + now, 1e-12) / max_kw
    return zeta
