"""Where each session stands, as far as planning goes."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor
from typing import Literal

from app.chargers.electrics import electrics
from app.control.accounts import SiteState
from app.control.grants import Grant, accepted_amps
from app.control.ledger import TOLERANCE, Account
from app.models import Session
from app.sessions.needs import Policy
from app.steps import Steps
from optimizer.rounding import DEFAULT_MAX_PERIODS

Standing = Literal["planned", "late", "extra", "resting", "done", "refused", "unreachable", "unmanaged"]

DONE_KWH = 0.03
HANDOVER_SECONDS = 90
"""A car whose guessed need is this close to met moves to spare capacity now, so that it is never paused."""

# A resting car on a site with nothing to spare is tried in the third quarter of an hour of every two hours.
_RETRY_EVERY_SECONDS, _RETRY_WINDOW_SECONDS, _RETRY_HOURS = 7200, range(1800, 2700), 0.1


@dataclass(frozen=True)
class Candidate:
    index: int
    """Of its account in the ledger."""
    account: Account
    session: Session
    policy: Policy
    standing: Standing
    granted: Steps
    kw_per_amp: float
    min_amps: int
    max_amps: int
    delivered_kwh: float
    """As metered, and as granted since the last reading."""
    trial_kwh: float = 0.0

    @property
    def left_kwh(self) -> float:
        left_kwh = self.policy.need.energy_kwh - self.delivered_kwh
        return left_kwh if left_kwh > DONE_KWH else 0.0

    @property
    def wanted_kwh(self) -> float:
        return self.left_kwh if self.standing == "planned" else self.trial_kwh

    @property
    def departure(self) -> int:
        return int(self.policy.need.departure.timestamp())

    @property
    def max_kw(self) -> float:
        return self.max_amps * self.kw_per_amp

    @property
    def max_periods(self) -> int:
        # The dispatcher walks a one-period charger through its schedule, however long.
        periods = DEFAULT_MAX_PERIODS if self.account.max_periods == 1 else self.account.max_periods
        return max(3, min(periods, self.policy.car.max_periods or periods))


def candidate(state: SiteState, index: int, session: Session, history: Sequence[Grant], *, stuck: bool) -> Candidate:
    account, policy, now = state.ledger.accounts[index], state.policies[session.id], state.ledger.now
    feed = electrics(state.wiring.site, state.place(account)[1], session.terminals)
    kw_per_amp = feed.meter_kw_per_amp * session.uptake
    granted = accepted_amps(history, session.id)

    delivered_kwh = session.energy_kwh
    if session.resting_from is None:
        delivered_kwh += granted.hours(session.metered_at.timestamp(), now) * kw_per_amp
    left_kwh = policy.need.energy_kwh - delivered_kwh
    rested_seconds = now - session.resting_from.timestamp() if session.resting_from else -1

    car, rating_amps = policy.car, floor(feed.rating_amps + TOLERANCE)
    min_amps = min(rating_amps, max(account.min_amps, int(car.min_amps or 0)))
    ceilings = (rating_amps, session.cap_amps, car.max_amps, car.max_kw and car.max_kw / feed.meter_kw_per_amp)
    max_amps = max(min_amps, floor(min(amps for amps in ceilings if amps)))

    standing: Standing
    trial_kwh = 0.0
    if not account.managed:
        standing = "unmanaged"
    elif stuck:
        standing = "unreachable"
    elif session.refused:
        standing = "refused"
    elif left_kwh <= DONE_KWH and not policy.need.is_guess:
        standing = "done"
    elif rested_seconds >= 0:
        standing = "resting"
        due = int(rested_seconds) % _RETRY_EVERY_SECONDS in _RETRY_WINDOW_SECONDS
        if due and left_kwh > DONE_KWH and not granted.at(now) and policy.need.departure.timestamp() > now + 1:
            trial_kwh, max_amps = min_amps * kw_per_amp * _RETRY_HOURS, min_amps
    elif policy.need.is_guess and left_kwh <= DONE_KWH + granted.hours(now, now + HANDOVER_SECONDS) * kw_per_amp:
        standing = "extra"
    else:
        standing = "planned" if int(policy.need.departure.timestamp()) > now else "late"
    return Candidate(
        index, account, session, policy, standing, granted, kw_per_amp, min_amps, max_amps, delivered_kwh, trial_kwh
    )
