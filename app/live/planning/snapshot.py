"""A site at one instant, as plain values. A live site and a replay each make one, and `builder` takes it from there."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from app.core.steps import ZERO, Steps
from app.live.control.exports import Exports
from app.live.control.goals import Reserve
from app.live.control.ledger import Ledger
from app.live.planning.cars import Belief, Standing
from app.records.tariffs.costs import Costs
from optimizer import Battery, Outcomes, ParetoSettings
from optimizer.problem import DEFAULT_BETA
from optimizer.rounding import DEFAULT_MAX_PERIODS


@dataclass(frozen=True)
class Room:
    """What one of the ledger's bounds leaves for the plan: amps on one phase of a circuit, or kW on all of it."""

    name: str
    left: Steps
    left_for_export: Steps = ZERO
    in_kw: bool = True
    capacity_changes: tuple[int, ...] = ()
    """When a curtailment starts or ends."""

    def during(self, start: float, end: float) -> "Room":
        left, for_export = self.left.during(start, end), self.left_for_export.during(start, end)
        return Room(self.name, left, for_export, self.in_kw, self.capacity_changes)


def rooms_of(ledger: Ledger, reserve: Reserve, *, with_export: bool) -> list[Room]:
    """One for each bound, less other load and all that is set aside for defaults and stuck connectors."""
    for_export = Exports(ledger).left_by(reserve.stuck) if with_export else None
    return [
        Room(
            bound.name,
            ledger.steps(reserve.room[row]),
            ZERO if for_export is None else ledger.steps(for_export[row]),
            in_kw=bound.phase is None,
            capacity_changes=bound.capacity.times,
        )
        for row, bound in enumerate(ledger.bounds)
    ]


@dataclass(frozen=True)
class PresentCar:
    """A car that the plan is to charge, or that may have what the plan leaves over."""

    id: str
    arrival: float
    standing: Standing
    belief: Belief
    delivered_kwh: float
    wanted_kwh: float
    """What the plan is to give it. Zero for a car on spare capacity."""
    max_kw: float
    kw_per_amp: float
    room_per_kw: tuple[float, ...]
    """For each of the site's rooms, how much of it one kW to this car takes."""
    min_amps: int = 6
    max_periods: int = DEFAULT_MAX_PERIODS
    need_is_guess: bool = False
    priority: int = 0
    charge_now: bool = False
    is_on_trial: bool = False
    """It has been taking nothing, and is given a little to see whether it has woken."""
    never_pause: bool = False
    first_charge_until: float = 0.0
    reserved_amps: Steps = ZERO
    """Set aside for its connector alone."""
    battery: Battery | None = None
    battery_on_arrival: Battery | None = None
    schedule: Steps | None = None
    """The amps that the last plan gave it. Discharge is negative."""
    need_is_stated: bool = False
    """By someone who knows, even if the car may take more."""
    outcomes: Outcomes | None = None

    @property
    def cycles(self) -> bool:
        return bool(self.battery and self.battery.discharge_kw)

    @property
    def is_scheduled(self) -> bool:
        return bool(self.wanted_kwh) or self.cycles

    @property
    def departure(self) -> int:
        return self.belief.departure

    @property
    def left_kwh(self) -> float:
        return self.wanted_kwh if self.standing == "planned" else self.belief.left_kwh(self.delivered_kwh)


@dataclass(frozen=True)
class Snapshot:
    now: float
    horizon: float
    """The plan must reach this far for the cars that are here."""
    cars: Sequence[PresentCar]
    rooms: Sequence[Room]
    """The first that is in kW is the site's supply."""
    costs: Costs
    other_load_kw: Steps = ZERO
    unreachable_kw: Sequence[Steps] = ()
    """What each charger that cannot be told anything goes on giving its car."""
    start_delay_seconds: float | None = None
    """How long a new profile may take to apply. None for ideal chargers, which need no margin."""
    skew_seconds: int = 0
    holds_schedules: bool = True
    """False for ideal chargers, to which a new schedule costs nothing."""
    export_limit_kw: float | None = None
    beta: float = DEFAULT_BETA
    scheduling_window: bool = False
    pareto: ParetoSettings = field(default_factory=ParetoSettings)
    peak_target_kw: float | None = None
