"""What a charger can be told, and the answer in those terms."""

from dataclasses import dataclass
from enum import IntEnum

from optimizer.problem import Floats, Ints, Mask

DEFAULT_MAX_PERIODS = 24


class Spare(IntEnum):
    """A claim on the capacity that the plan leaves over. Lower values are served first."""

    LATE = 1
    """Past its departure and still short."""
    EXTRA = 2
    """Past a need that was only a guess."""
    PROBE = 3
    """Drawing nothing. It is offered its minimum, so that it can show that it wants more."""


@dataclass(frozen=True)
class Held:
    """The schedule a charger has now, on the new problem's slots."""

    most_amps: Ints
    mean_amps: Floats


@dataclass(frozen=True)
class Supply:
    kw_per_amp: float
    min_amps: int = 6
    max_periods: int = DEFAULT_MAX_PERIODS
    """At least 3: a wait, a charge and the end."""
    unpaused_slots: int = 0
    """In so many first slots the car gets at least its minimum until it is done, whatever the price."""
    margin_kwh: float = 0.0
    """The part of the car's need that is only there in case it starts late or draws a little less."""
    spare: Spare | None = None
    held: Held | None = None
    most_amps: Floats | None = None
    """For each slot, where the car takes less than its rating."""


@dataclass(frozen=True)
class Rounded:
    amps: Ints
    """Cars by slots: whole, and zero or at least the minimum. Discharge is negative."""
    kept: Mask
    """The cars whose held schedule is good enough to stay as it is."""
