"""The ledger's arithmetic: whether the most that chargers could be applying fits every limit, at all times to come.

Everything is in amps per phase at a connector. Arrays run over the ledger's own grid of times, on which no profile
and no capacity changes between two points; the last point stands for ever.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from app.core.steps import TOLERANCE, ZERO, Floats, Steps
from app.core.values import ClockState
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason
from optimizer.rounding.cycles import LEAST_PERIODS


@dataclass(frozen=True)
class Bound:
    """One thing that must not be overloaded: a phase of a circuit, in amps, or a whole circuit, in kW."""

    circuit: str
    phase: str | None
    capacity: Steps
    other_load: Steps
    is_manual: bool = False
    """An operator's wish for one connector. It is kept like the others, and no wire depends on it."""
    export_capacity: Steps = ZERO
    generation: Steps = ZERO
    """The most that could be flowing out through it beside the cars' discharge."""

    @property
    def name(self) -> str:
        return f"{self.circuit} {self.phase or 'kW'}"


@dataclass(frozen=True)
class Occupant:
    """The session on a connector."""

    id: int
    reference: str
    weights: tuple[float, ...]
    """As the account's, but only on the phases that this car uses."""
    arrived_at: float
    priority: int = 0
    refused: bool = False
    planned: bool = False
    target: Steps | None = None
    tracked: bool = False
    """Its target follows a setpoint, and is not the plan's."""
    discharge: Steps = ZERO
    """The other half of its target."""
    started_at: float | None = None
    """By its charger's clock. Some chargers count a schedule's periods from here, whatever start it names."""
    has_known_start: bool = True
    need_at: float | None = None
    """When its car reported a need, if that was just now."""
    need_is_planned: bool = True


@dataclass(frozen=True)
class Account:
    """One connector."""

    charger_id: str
    connector_id: int
    weights: tuple[float, ...]
    """For each bound, how much of it one amp here takes."""
    rating_amps: float
    min_amps: int = 6
    default_amps: int = 0
    form: Form = field(default_factory=Form)
    max_periods: int = 24
    default_only: bool = False
    can_pause: bool = True
    zero_default: bool = True
    trusted: bool = True
    """Whether it can be relied on to keep to what it accepted. If not, it counts at its rating."""
    managed: bool = True
    online: bool = True
    clock_lag_seconds: float = 0.0
    """How far its clock may be behind ours."""
    grants: tuple[Grant, ...] = ()
    """Oldest first."""
    session: Occupant | None = None
    discharge_amps: float = 0.0
    """Its rating the other way, if its hardware has one."""
    commands_discharge: bool = False
    clock: ClockState = "right"
    has_shown_time: bool = True
    steady_default: bool = False
    """Its default is one period, made to hold on any clock and for a car that comes at any time."""
    needs_date: bool = False
    """It refuses profiles that do not start at a recent time."""
    watts_per_amp: float | None = None
    """As it is wired now, whichever unit it is sent."""

    def form_for(self, purpose: Purpose) -> Form:
        """For a profile of one period."""
        if self.form.relative or not (self.clock == "lost" or (purpose == Purpose.DEFAULT and self.steady_default)):
            return self.form
        if self.needs_date:
            return replace(self.form, from_1970=self.clock == "lost")
        return replace(self.form, relative=self.has_shown_time, from_1970=not self.has_shown_time)

    def is_rescaled(self, grant: Grant) -> bool:
        """Watts that were worked out for another voltage or wiring no longer mean the grant's amps."""
        return grant.form.watts_per_amp not in (None, self.form.watts_per_amp, self.watts_per_amp)

    def may_not_have_begun(self, grant: Grant) -> bool:
        if self.clock == "right" or grant.form.relative or grant.form.from_1970:
            return False
        return self.clock == "lost" or grant.has_steps

    @property
    def can_discharge(self) -> bool:
        is_capable = self.commands_discharge and self.can_pause and not self.default_only
        return is_capable and self.trusted and self.managed and self.max_periods >= LEAST_PERIODS

    @property
    def session_purpose(self) -> Purpose:
        return Purpose.DEFAULT if self.default_only else Purpose.SESSION

    @property
    def session_weights(self) -> tuple[float, ...]:
        return self.weights if self.session is None or self.default_only else self.session.weights

    @property
    def floor_amps(self) -> float:
        """What it may draw whatever it is told."""
        if not (self.trusted and self.managed):
            return self.rating_amps
        return self.lowest_amps(Purpose.DEFAULT)

    def lowest_amps(self, purpose: Purpose) -> int:
        takes_zero = self.can_pause and (self.zero_default or purpose == Purpose.SESSION)
        return 0 if takes_zero else self.min_amps

    def latest(self, purpose: Purpose) -> Grant | None:
        current = [grant for grant in self.grants if grant.purpose == purpose and grant.released_at is None]
        return current[-1] if current else None

    def candidates(self, purpose: Purpose) -> list[Grant]:
        """The profiles that it may be left holding, once what is under way has settled."""
        return [
            grant
            for grant in self.grants
            if grant.purpose == purpose and grant.released_at is None and grant.counts(grant.sent_at)
        ]


@dataclass(frozen=True)
class Timing:
    settle_seconds: float
    skew_seconds: int
    patience_seconds: float
    """How long a charger's answer, or a plan for a new car, is waited for before going on without it."""


@dataclass(frozen=True)
class Envelope:
    """The most that a connector could be applying."""

    default: Floats
    left_behind: Floats
    """By sessions that seem over, and whose profiles the charger has not confirmed are gone."""
    this_car: Floats
    """Unlike the others, it counts only on the phases that the present car uses."""

    @property
    def any_car(self) -> Floats:
        return self.default if self.default is self.left_behind else np.maximum(self.default, self.left_behind)


class Ledger:
    def __init__(self, bounds: Sequence[Bound], accounts: Sequence[Account], timing: Timing, now: float) -> None:
        self.bounds, self.accounts, self.timing, self.now = bounds, accounts, timing, now
        self._grid = {time for time in self._changes() if time > now}
        self.times = np.array([now, *sorted(self._grid)])
        self.nothing = _frozen(self.full(0))
        self._worsts: dict[Steps, Floats] = {}
        self.capacity = np.array([bound.capacity.sample(self.times) for bound in bounds])
        self.other_load = np.array([bound.other_load.sample(self.times) for bound in bounds])
        self.room: Floats = np.maximum(self.capacity - self.other_load, 0)
        """Bounds by times: what the chargers may take."""

    def _changes(self) -> Iterable[int]:
        skew = self.timing.skew_seconds
        for bound in self.bounds:
            yield from bound.capacity.times
            yield from bound.other_load.times
            yield from bound.export_capacity.times
            yield from bound.generation.times
        for account in self.accounts:
            for grant in account.grants:
                yield from grant.amps.widened(skew).times
                if grant.form.late_seconds:
                    yield from grant.held_amps.widened(skew).times
                if grant.discharge.times:
                    yield from grant.discharge.widened(skew).times
            if account.session and account.session.target:
                yield from account.session.target.widened(skew).times
                yield from account.session.discharge.widened(skew).times

    def worst(self, amps: Steps) -> Floats:
        """The most that a charger holding these amps could apply, its clock being off by as much as is allowed."""
        if (worst := self._worsts.get(amps)) is None:
            wide = amps.widened(self.timing.skew_seconds).since(self.now)
            is_on_grid = self._grid.issuperset(wide.times)
            worst = wide.sample(self.times) if is_on_grid else wide.per_slot(np.append(self.times, np.inf), np.maximum)
            self._worsts[amps] = _frozen(worst)
        return worst

    def worst_on(self, account: Account, amps: Steps) -> Floats:
        """The same for one charger. If its clock is wrong, it could be in any period at any time."""
        return self.worst(amps if account.clock == "right" else Steps.constant(max(amps.values)))

    def steps(self, values: Floats) -> Steps:
        changes = np.flatnonzero(values[1:] != values[:-1]) + 1
        return Steps.of(self.times[changes].tolist(), [values[0], *values[changes].tolist()])

    def full(self, value: float) -> Floats:
        return np.full(len(self.times), float(value))

    def envelope(self, account: Account, more: Iterable[Grant] = ()) -> Envelope:
        """From the grants alone: accepted, unconfirmed, or replaced but not yet settled."""
        settled_by = self.now - self.timing.settle_seconds
        has_default = any(
            grant.purpose == Purpose.DEFAULT
            and grant.outcome == Outcome.ACCEPTED
            and (grant.answered_at or 0) <= settled_by
            for grant in account.grants
        )
        parts = [self.nothing if has_default else self.full(account.rating_amps), self.nothing, self.nothing]
        for grant in (*account.grants, *more):
            if grant.counts(self.now):
                own = account.session and grant.session_id == account.session.id
                # Under a default that is gone, or that lies in its charger's future, there is no limit at all.
                unlimited = account.is_rescaled(grant) or (
                    grant.purpose == Purpose.DEFAULT
                    and (grant.reason == Reason.CLEAR or account.may_not_have_begun(grant))
                )
                if unlimited or any(grant.amps.values):
                    worst = self.full(account.rating_amps) if unlimited else self.worst_on(account, grant.held_amps)
                    part = 0 if grant.purpose == Purpose.DEFAULT else 2 if own else 1
                    parts[part] = np.maximum(parts[part], np.minimum(worst, account.rating_amps))
        return Envelope(*parts)

    def usage(self, account: Account, envelope: Envelope) -> Floats:
        """Bounds by times: what a connector with this envelope takes."""
        return self.total_usage([account], [envelope])

    def total_usage(self, accounts: Sequence[Account], envelopes: Sequence[Envelope]) -> Floats:
        if not accounts:
            return np.zeros_like(self.room)
        floors = np.array([[account.floor_amps] for account in accounts])
        any_car = np.maximum([envelope.any_car for envelope in envelopes], floors)
        above = np.maximum([envelope.this_car for envelope in envelopes] - any_car, 0)
        weights = np.array([(account.weights, account.session_weights) for account in accounts])
        usage: Floats = weights[:, 0].T @ any_car + weights[:, 1].T @ above
        return usage

    @cached_property
    def envelopes(self) -> list[Envelope]:
        return [self.envelope(account) for account in self.accounts]

    @cached_property
    def reserved(self) -> Floats:
        """Bounds by times: all the envelopes together. The rule is that this fits `room`."""
        return self.total_usage(self.accounts, self.envelopes)

    @property
    def is_overbooked(self) -> bool:
        return bool(np.any(self.reserved + self.other_load > self.capacity + TOLERANCE))

    def stuck(self, account: Account, purpose: Purpose) -> bool:
        """Whether the connector has to be planned around, because it cannot be counted on to take a lower limit."""
        if not account.online:
            return True
        overdue = self.now - self.timing.patience_seconds
        if any(grant.in_flight and grant.sent_at <= overdue for grant in account.grants):
            return True
        latest = account.latest(purpose)
        if latest is None or latest.doubted or latest.outcome == Outcome.ACCEPTED:
            return False
        failures = latest.attempt - (latest.outcome == Outcome.PENDING)
        # A session's first profile is often refused because it came a moment early; that alone moves no one else.
        holds_some = purpose == Purpose.DEFAULT or any(
            grant.purpose == purpose and grant.counts(self.now) for grant in account.grants
        )
        return failures >= (1 if holds_some else 3)


def _frozen(values: Floats) -> Floats:
    """For an array that is shared."""
    values.flags.writeable = False
    return values


def amps_within(room: Floats, weights: Sequence[float]) -> Floats:
    """At each time, the most amps with these weights that fit in this room."""
    per_amp = np.array(weights)
    amps: Floats = (room[per_amp > 0] / per_amp[per_amp > 0, None]).min(axis=0, initial=np.inf)
    return np.maximum(amps, 0)


def usable(amps: Floats, min_amps: int) -> Floats:
    """Down to whole amps, and to zero under the minimum."""
    whole = np.floor(amps + TOLERANCE)
    return np.where(whole >= min_amps, whole, 0.0)
