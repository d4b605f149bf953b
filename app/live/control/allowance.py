"""The most that an obedient charger could have given a car, going by the ledger. Meters are judged against it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, floor, gcd

from app.core.steps import ZERO, Steps
from app.live.control.grants import Grant, Outcome, Purpose, Reason

_OVER_BY_PART, _OVER_BY_AMPS = 1.1, 1.0
_COARSEST_STEP_WH = 1000
_NEVER_OVER_BY_WH = 5


def tolerated(amps: float) -> float:
    """Meters err, the voltage is seldom its nominal, and a charger draws a little itself."""
    return amps * _OVER_BY_PART + _OVER_BY_AMPS


def allowed_amps(
    grants: Sequence[Grant], rating_amps: float, start: float, end: float, settle_seconds: float, slack_seconds: int
) -> Steps:
    """Between two times that are read off a clock that may be `slack_seconds` off."""
    first, last = floor(start), ceil(end) + 1
    defaults = [each for each in grants if each.purpose == Purpose.DEFAULT and each.outcome == Outcome.ACCEPTED]
    # Until it has settled on a default of ours, nothing holds it back.
    held_from = min(((each.answered_at or 0) + settle_seconds + slack_seconds for each in defaults), default=last)
    allowed = Steps.of([ceil(held_from)], [rating_amps, 0]) if held_from >= first else ZERO
    for grant in grants:
        since = floor(grant.sent_at) - slack_seconds
        if since < last and grant.counts(first - slack_seconds):
            is_lifted = grant.reason == Reason.CLEAR and grant.purpose == Purpose.DEFAULT
            amps = Steps.constant(rating_amps) if is_lifted else grant.held_amps.widened(slack_seconds)
            until = ceil(grant.released_at) + slack_seconds if grant.released_at else last
            counted = Steps.spans([(since, max(since + 1, until), rating_amps)], elsewhere=0)
            allowed = allowed.combine(amps.during(first, last).combine(counted, min), max)
    return allowed.during(first, last)


@dataclass(frozen=True)
class Excess:
    """How far an energy register has run ahead of what was allowed.

    Short intervals prove nothing one by one, so what each is over by is added up, and what it is under by taken off.
    """

    wh: float = 0.0
    flat_since: float | None = None
    """A register that stands still may be counting unseen, so the interval stays open from here until it moves."""
    value_step_wh: int = 0
    gain_step_wh: int = 0
    """The greatest common divisors of its values and of its gains, or 0 before the first."""

    @property
    def step_wh(self) -> int:
        """The coarsest step that its readings allow. Only round ones are believed in."""
        is_round = self.gain_step_wh % 10 == 0 and self.gain_step_wh <= _COARSEST_STEP_WH
        of_gains = self.gain_step_wh if is_round else gcd(self.gain_step_wh, _COARSEST_STEP_WH)
        return max(gcd(self.value_step_wh, _COARSEST_STEP_WH), of_gains)

    def read(self, register_wh: float | None, gained_wh: float) -> "Excess":
        """With no register, the gain is an interval's energy, and is all there is to go by."""
        value_step = gcd(self.value_step_wh, round(gained_wh if register_wh is None else register_wh))
        gain_step = gcd(self.gain_step_wh, round(gained_wh))
        if (value_step, gain_step) == (self.value_step_wh, self.gain_step_wh):
            return self
        return replace(self, value_step_wh=value_step, gain_step_wh=gain_step)

    def exceeds(self, over_wh: float, slack_wh: float) -> bool:
        """Whether being over by so much is more than the register's step and the readings' times can explain."""
        return over_wh > self.step_wh + slack_wh + _NEVER_OVER_BY_WH
