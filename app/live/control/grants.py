"""Grants: the profiles sent to a connector, as entries in the ledger, and what its charger's answers do to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from app.core.lately import cached_lately
from app.core.steps import ZERO, Steps


class Purpose(StrEnum):
    DEFAULT = "default"
    """Applies to any car on the connector that has no profile of its own."""
    SESSION = "session"


class Reason(StrEnum):
    DEFAULT = "default"
    PLAN = "plan"
    SETPOINT = "setpoint"
    HEADROOM = "headroom"
    """Free capacity for a car that no plan knows of yet."""
    CUT = "cut"
    """Less than the plan, which no longer fits."""
    INTERIM = "interim"
    """As much of the next profile as fits until others have been lowered."""
    CLEAR = "clear"
    """Removes the profile."""
    UNKNOWN = "unknown"
    """Stands for whatever was sent after the backup that the database was restored from."""


class Outcome(StrEnum):
    PENDING = "pending"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    UNANSWERED = "unanswered"
    """The charger may or may not hold it."""
    UNSENT = "unsent"


@dataclass(frozen=True)
class Form:
    """How amps are put to a charger."""

    watts_per_amp: float | None = None
    """Set if the charger takes watts."""
    phases: int | None = 3
    relative: bool = False
    stack_level: int = 0
    from_1970: bool = False
    """Absolute, and dated so that it has begun even on a clock that has lost the time."""
    late_seconds: int = field(default=0, compare=False)
    """How long before its session the schedule may start. A charger that counts from there steps as much late."""


@dataclass(frozen=True)
class Grant:
    id: int
    purpose: Purpose
    reason: Reason
    amps: Steps
    form: Form
    sent_at: float
    session_id: int | None = None
    attempt: int = 1
    outcome: Outcome = Outcome.PENDING
    answered_at: float | None = None
    doubted: bool = False
    """It still counts, but the charger may have lost it, and will not answer for it any more."""
    released_at: float | None = None
    """From when the charger can no longer be applying it."""
    discharge: Steps = ZERO
    """Amps from the car, at times when `amps` is zero."""

    @property
    def discharges(self) -> bool:
        return any(self.discharge.values)

    @property
    def has_steps(self) -> bool:
        return bool(self.amps.times or self.discharge.times)

    @property
    def held_amps(self) -> Steps:
        """The higher of its two readings: counted from its schedule's start, or from its session's."""
        return self.amps.prolonged(self.form.late_seconds) if self.form.late_seconds else self.amps

    def counts(self, time: float) -> bool:
        applies = self.outcome not in (Outcome.REJECTED, Outcome.UNSENT)
        return applies and (self.released_at is None or time < self.released_at)

    @property
    def failed(self) -> bool:
        return self.outcome in (Outcome.REJECTED, Outcome.UNANSWERED) and not self.doubted

    @property
    def in_flight(self) -> bool:
        return self.outcome == Outcome.PENDING and not self.doubted


def book(grants: Sequence[Grant], grant_id: int, outcome: Outcome, now: float, settle_seconds: float) -> list[Grant]:
    """The entries of one connector that an answer changes. Only an acceptance narrows anything, and only in time."""
    grant = next(grant for grant in grants if grant.id == grant_id)
    # A refusal after a time-out is not booked, as by then the entry also stands for earlier tries of the same profile.
    if grant.outcome != Outcome.PENDING and (grant.outcome, outcome) != (Outcome.UNANSWERED, Outcome.ACCEPTED):
        return []
    same = [other for other in grants if other.purpose == grant.purpose and other.released_at is None]
    earlier = [other for other in same if other.id < grant.id]
    answered = replace(grant, outcome=outcome, answered_at=now)

    if outcome == Outcome.ACCEPTED:
        overtaken = [other for other in same if other.id > grant.id and other.outcome == Outcome.ACCEPTED]
        if overtaken:
            # The answers came out of order, so the charger could be holding either.
            revived = replace(answered, outcome=Outcome.UNANSWERED, released_at=None)
            return [revived, *(replace(other, doubted=True) for other in overtaken)]
        return [answered, *(replace(other, released_at=now + settle_seconds) for other in earlier)]
    if outcome == Outcome.UNSENT:
        return [replace(answered, released_at=now)]

    def redundant(other: Grant) -> bool:
        if other.outcome == Outcome.REJECTED:
            return True
        unconfirmed = outcome == Outcome.UNANSWERED and other.outcome in (Outcome.UNANSWERED, Outcome.PENDING)
        same_limits = (other.held_amps, other.discharge) == (grant.held_amps, grant.discharge)
        return unconfirmed and same_limits and (other.form, other.session_id) == (grant.form, grant.session_id)

    return [answered, *(replace(other, released_at=now) for other in earlier if redundant(other))]


def accepted_amps(grants: Sequence[Grant], session_id: int, *, discharge: bool = False) -> Steps:
    """The limit that a session has been under, past and future, going by what its charger accepted."""
    if discharge and not any(grant.discharges for grant in grants):
        return ZERO
    accepted = [grant for grant in grants if grant.outcome == Outcome.ACCEPTED]
    defaults = [grant for grant in accepted if grant.purpose == Purpose.DEFAULT]
    own = [grant for grant in accepted if grant.purpose == Purpose.SESSION and grant.session_id == session_id]
    limit = ZERO
    for grant in (*defaults, *own):
        limit = _from(limit, int(grant.answered_at or grant.sent_at), grant.discharge if discharge else grant.amps)
    return limit


@cached_lately(most=1 << 15)
def _from(before: Steps, time: int, after: Steps) -> Steps:
    times = [change for change in before.times if change < time]
    later = after.since(time)
    return Steps.of([*times, time, *later.times], [*before.values[: len(times) + 1], *later.values])
