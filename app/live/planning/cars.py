"""Where each session stands, as far as planning goes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import floor
from typing import Literal

from app.core.steps import TOLERANCE, ZERO, Floats, Steps
from app.live.control.accounts import SiteState
from app.live.control.grants import Grant, accepted_amps
from app.live.control.ledger import Account
from app.live.control.trials import is_under_test
from app.live.planning.slots import HOUR_SECONDS, slot_of
from app.records.chargers.electrics import electrics
from app.records.needs.batteries import round_trip
from app.records.sessions.needs import Need, Policy
from app.store.models import Session
from optimizer import Battery
from optimizer.rounding import DEFAULT_MAX_PERIODS, Spare

Standing = Literal["planned", "late", "extra", "resting", "done", "refused", "unreachable", "unmanaged", "testing"]

SPARE: dict[Standing, Spare] = {"late": Spare.LATE, "extra": Spare.EXTRA, "resting": Spare.PROBE}

DONE_KWH = 0.03
HANDOVER_SECONDS = 90
"""A car whose guessed need is this close to met moves to spare capacity now, so that it is never paused."""

_FULL_PERCENT = 99
_STRETCH, _STRETCH_WITHIN_KWH, _STRETCH_SECONDS = 1.5, 1.0, 4 * HOUR_SECONDS

# A resting car on a site with nothing to spare is tried in the third quarter of an hour of every two hours.
_RETRY_EVERY_SECONDS, _RETRY_WINDOW_SECONDS, _RETRY_HOURS = 7200, range(1800, 2700), 0.1


@dataclass(frozen=True)
class Belief:
    """A need as it is planned on. The doubtful part of a learned one may not raise the site's peak."""

    energy_kwh: float
    departure: int
    doubtful_kwh: float = 0.0
    may_leave_at: int | None = None

    @classmethod
    def of(cls, energy_kwh: float, departure: float, most_kwh: float | None, earliest: float | None) -> "Belief":
        doubtful_kwh = max(0.0, (most_kwh or 0) - energy_kwh)
        return cls(energy_kwh + doubtful_kwh, int(departure), doubtful_kwh, None if earliest is None else int(earliest))

    def outlived(self, delivered_kwh: float, now: float) -> "Belief":
        """A learned need that the car has gone past is stretched in a few large steps; what is added is in doubt."""
        if not self.doubtful_kwh and self.may_leave_at is None:
            return self
        energy_kwh = self.energy_kwh
        while energy_kwh < delivered_kwh + _STRETCH_WITHIN_KWH:
            energy_kwh = max(energy_kwh * _STRETCH, _STRETCH_WITHIN_KWH)
        if self.departure > now:
            return replace(self, energy_kwh=energy_kwh, doubtful_kwh=self.doubtful_kwh + energy_kwh - self.energy_kwh)
        stretches = int(now + HOUR_SECONDS - self.departure) // _STRETCH_SECONDS + 1
        return Belief(
            energy_kwh, self.departure + stretches * _STRETCH_SECONDS, energy_kwh, self.may_leave_at or self.departure
        )

    def left_kwh(self, delivered_kwh: float) -> float:
        left_kwh = self.energy_kwh - delivered_kwh
        return left_kwh if left_kwh > DONE_KWH else 0.0

    def standing(self, delivered_kwh: float, now: float) -> Standing:
        """For a car that is still drawing, and so wants more even if its need is met."""
        return "extra" if self.energy_kwh - delivered_kwh <= DONE_KWH else "planned" if self.departure > now else "late"

    def may_leave_slot(self, edges: Floats) -> int | None:
        """Once that time has passed, it may leave within the hour."""
        return None if self.may_leave_at is None else slot_of(edges, max(self.may_leave_at, edges[0] + HOUR_SECONDS))


def believe(need: Need) -> Belief:
    earliest_departure = need.earliest_departure.timestamp() if need.earliest_departure else None
    return Belief.of(need.energy_kwh, need.departure.timestamp(), need.most_energy_kwh, earliest_departure)


@dataclass(frozen=True)
class Candidate:
    index: int
    """Of its account in the ledger."""
    account: Account
    session: Session
    policy: Policy
    belief: Belief
    standing: Standing
    granted: Steps
    kw_per_amp: float
    min_amps: int
    max_amps: int
    delivered_kwh: float
    """As metered, and as granted since the last reading."""
    trial_kwh: float = 0.0
    battery: Battery | None = None
    given: Steps = ZERO
    """The discharge that it was granted."""

    @property
    def cycles(self) -> bool:
        return bool(self.battery and self.battery.discharge_kw)

    @property
    def is_scheduled(self) -> bool:
        return bool(self.wanted_kwh) or self.cycles

    @property
    def left_kwh(self) -> float:
        return self.belief.left_kwh(self.delivered_kwh)

    @property
    def wanted_kwh(self) -> float:
        return self.left_kwh if self.standing == "planned" else self.trial_kwh

    @property
    def departure(self) -> int:
        return self.belief.departure

    @property
    def max_kw(self) -> float:
        return self.max_amps * self.kw_per_amp

    @property
    def max_periods(self) -> int:
        return periods_to_plan(self.account, self.policy.car.max_periods)


def periods_to_plan(account: Account, car_takes: int | None = None) -> int:
    # The dispatcher walks a one-period charger through its schedule, however long.
    periods = DEFAULT_MAX_PERIODS if account.max_periods == 1 else account.max_periods
    return max(3, min(periods, car_takes or periods))


def candidate(state: SiteState, index: int, session: Session, history: Sequence[Grant], *, stuck: bool) -> Candidate:
    account, policy, now = state.ledger.accounts[index], state.policies[session.id], state.ledger.now
    feed = electrics(state.wiring.site, state.place(account)[1], session.terminals)
    kw_per_amp = feed.meter_kw_per_amp * session.uptake
    granted = accepted_amps(history, session.id)

    given = accepted_amps(history, session.id, discharge=True)
    delivered_kwh = session.net_kwh
    if given != ZERO:
        since = (session.export_metered_at or session.started_at).timestamp()
        delivered_kwh -= given.hours(since, now) * feed.meter_kw_per_amp / round_trip(session)
    if session.resting_from is None:
        delivered_kwh += granted.hours(session.metered_at.timestamp(), now) * kw_per_amp
    belief = believe(policy.need).outlived(delivered_kwh, now)
    left_kwh = belief.energy_kwh - delivered_kwh
    rested_seconds = now - session.resting_from.timestamp() if session.resting_from else -1

    car, rating_amps = policy.car, floor(feed.rating_amps + TOLERANCE)
    min_amps = min(rating_amps, max(account.min_amps, int(car.min_amps or 0)))
    ceilings = (rating_amps, session.cap_amps, car.max_amps, car.max_kw and car.max_kw / feed.meter_kw_per_amp)
    max_amps = max(min_amps, floor(min(amps for amps in ceilings if amps)))

    # A car that takes nothing and is not known to be full could not be counted on to take its energy back.
    is_awake = rested_seconds < 0 or left_kwh <= DONE_KWH or (session.soc_percent or 0) >= _FULL_PERCENT
    out_kw, terms = 0.0, policy.need.battery
    if policy.need.may_discharge and account.can_discharge and is_awake and belief.departure > now:
        stated_kw = (car.max_discharge_kw, terms.max_discharge_kw if terms else None)
        out_amps = min([account.discharge_amps, *(kw / feed.meter_kw_per_amp for kw in stated_kw if kw is not None)])
        if not (stuck or session.refused or session.charge_now) and out_amps >= min_amps:
            out_kw, kw_per_amp = floor(out_amps + TOLERANCE) * feed.meter_kw_per_amp, feed.meter_kw_per_amp
            max_amps = max(min_amps, floor(max_amps * session.uptake))

    standing: Standing
    trial_kwh = 0.0
    if not account.managed:
        standing = "unmanaged"
    elif is_under_test(account):
        # The ledger holds its rating for it, so the others are planned around that.
        standing = "testing"
    elif stuck:
        standing = "unreachable"
    elif session.refused:
        standing = "refused"
    elif out_kw:
        standing = "planned"
    elif left_kwh <= DONE_KWH and not policy.need.is_guess:
        standing = "done"
    elif rested_seconds >= 0:
        standing = "resting"
        due = int(rested_seconds) % _RETRY_EVERY_SECONDS in _RETRY_WINDOW_SECONDS
        if due and left_kwh > DONE_KWH and not granted.at(now) and belief.departure > now + 1:
            trial_kwh, max_amps = min_amps * kw_per_amp * _RETRY_HOURS, min_amps
    else:
        nearly_kwh = granted.hours(now, now + HANDOVER_SECONDS) * kw_per_amp * policy.need.is_guess
        standing = belief.standing(delivered_kwh + nearly_kwh, now)
    return Candidate(
        index,
        account,
        session,
        policy,
        belief,
        standing,
        granted,
        kw_per_amp,
        min_amps,
        max_amps,
        delivered_kwh,
        trial_kwh,
        terms.now(session, delivered_kwh, out_kw, car.floor_kwh) if terms else None,
        given,
    )
