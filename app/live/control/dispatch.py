"""Decides which profiles may be sent now. A limit rises only into room that no envelope holds."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.core.steps import TOLERANCE, ZERO, Floats, Steps
from app.live.control.exports import Exports
from app.live.control.goals import Goal, Reserve, lowered, session_goals, with_discharge
from app.live.control.grants import Form, Grant, Outcome, Purpose, Reason
from app.live.control.ledger import Account, Ledger, amps_within, usable

_LONGEST_BACKOFF_IN_PATIENCES = 4
# By then every form has been tried. Such a charger has no smart charging, or has it turned off.
_HOPELESS_AFTER_ATTEMPTS, _HOPELESS_BACKOFF_IN_PATIENCES = 16, 60
# A profile with no answer on the books by then was lost on our side, to a crash or an outage.
_LOST_AFTER_PATIENCES = 4
# While a cut lasts, a meter that wavers must not turn into a stream of profiles.
_CUT_RISES_EVERY_SECONDS = 30
# A car that has reported its need waits a minute for a schedule, so one goes in time even if no plan comes.
_NEED_WAITS_PATIENCES, NEED_WAITS_AT_MOST_PATIENCES = 4, 10

BACKDATE_SECONDS = 60
"""A schedule that starts "now" lies in the future of a clock that is set back, and leaves a gap at the default."""


@dataclass(frozen=True)
class Order:
    """A profile to send. Its grant must be committed to the ledger first."""

    account: Account
    grant: Grant
    urgent: bool


@dataclass(frozen=True)
class Decision:
    orders: list[Order]
    next_at: float | None
    """When the answer could change with no news from outside."""
    basis: str
    is_overbooked: bool


def decide(ledger: Ledger, reachable: Collection[str]) -> Decision:
    """`reachable` holds the chargers that this process can send to. Every process arrives at the same goals."""
    reserve = Reserve(ledger)
    dispatch = _Dispatch(ledger, reserve)
    orders = [
        order
        for index, account in enumerate(ledger.accounts)
        if account.online and account.charger_id in reachable and (order := dispatch.next_order(index))
    ]
    moments = [moment for moment in (*dispatch.waits, *_moments(ledger)) if moment > ledger.now]
    return Decision(orders, min(moments, default=None), basis(ledger, reserve), dispatch.is_overbooked)


def basis(ledger: Ledger, reserve: Reserve) -> str:
    """A digest of what a plan has to assume about the chargers."""
    facts = []
    for account, stuck, envelope in zip(ledger.accounts, reserve.stuck, reserve.envelopes, strict=True):
        set_aside = max(float(envelope.any_car[-1]), account.floor_amps)
        if account.session or set_aside or envelope.any_car.any():
            abilities = account.max_periods, account.can_discharge
            facts.append((account.charger_id, account.connector_id, stuck, set_aside, *abilities))
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _moments(ledger: Ledger) -> list[float]:
    timing, moments = ledger.timing, []
    for account in ledger.accounts:
        for grant in account.grants:
            moments.append(grant.released_at or 0)
            if grant.in_flight:
                moments += [grant.sent_at + waits * timing.patience_seconds for waits in (1, _LOST_AFTER_PATIENCES)]
            elif grant.outcome == Outcome.ACCEPTED:
                moments.append((grant.answered_at or 0) + timing.settle_seconds)
        if account.session and not account.session.planned:
            moments.append(account.session.arrived_at + timing.patience_seconds)
        if account.session and account.session.target and account.max_periods == 1:
            moments.extend(account.session.target.times)
    return moments


class _Dispatch:
    def __init__(self, ledger: Ledger, reserve: Reserve) -> None:
        self.ledger = ledger
        self.waits: list[float] = []
        self.reserved = ledger.reserved.copy()
        self.exports = Exports(ledger)
        self.is_overbooked = ledger.is_overbooked or self.exports.is_overbooked
        sessions = with_discharge(ledger, session_goals(ledger, reserve), self.exports.left_by(reserve.stuck))
        defaults = [ZERO if amps is ledger.nothing else ledger.steps(amps) for amps in reserve.default_amps]
        self.goals = [
            self._goals(account, Goal(amps.narrowed(ledger.timing.skew_seconds), Reason.DEFAULT), sessions.get(index))
            for index, (account, amps) in enumerate(zip(ledger.accounts, defaults, strict=True))
        ]

    @cached_property
    def contested(self) -> NDArray[np.bool_]:
        """Bounds by times: where someone has to come down before all the goals can be reached."""
        ledger = self.ledger
        hoped_for = [
            ledger.envelope(account, [self._grant(account, purpose, goal) for purpose, goal in goals.items()])
            for account, goals in zip(ledger.accounts, self.goals, strict=True)
        ]
        return ledger.total_usage(ledger.accounts, hoped_for) > ledger.room + TOLERANCE

    @cached_property
    def _tight(self) -> list[int]:
        """The bounds that could not carry all their connectors' ratings at all times."""
        accounts = self.ledger.accounts
        ratings = np.array([each.rating_amps for each in accounts]) @ np.array([each.weights for each in accounts])
        return np.flatnonzero(ratings > self.ledger.room.min(axis=1) + TOLERANCE).tolist()

    def _may_step_late(self, account: Account) -> bool:
        return not any(account.weights[row] for row in self._tight)

    def _form(self, account: Account, purpose: Purpose, goal: Goal) -> Form:
        """A schedule starts with its session, so that it means the same counted from either.

        It is backdated further only where no limit depends on when its steps come.
        """
        if not (goal.amps.times or goal.discharge.times):
            return account.form_for(purpose)
        has_start = account.session is not None and account.session.started_at is not None
        if has_start and goal.discharge == ZERO and self._may_step_late(account):
            return replace(account.form, late_seconds=BACKDATE_SECONDS + round(account.clock_lag_seconds))
        return account.form

    def _goals(self, account: Account, default: Goal, session: Goal | None) -> dict[Purpose, Goal]:
        """In the order they are to be sent."""
        goals = {}
        if account.managed:
            goals[Purpose.DEFAULT] = default
        elif any(grant.purpose == Purpose.DEFAULT for grant in account.grants):
            goals[Purpose.DEFAULT] = Goal(Steps.constant(account.rating_amps), Reason.CLEAR)
        if session is not None:
            goals[account.session_purpose] = session
        latest = account.latest(Purpose.SESSION)
        if Purpose.SESSION not in goals and latest is not None:
            # A new car's first profile takes the place of one left behind, so that needs no clearing.
            awaited = account.session is not None and account.managed and not account.default_only
            if not awaited and (latest.reason != Reason.CLEAR or latest.outcome != Outcome.ACCEPTED):
                goals[Purpose.SESSION] = Goal(ZERO, Reason.CLEAR)
        return {purpose: self._shaped(account, purpose, goal) for purpose, goal in goals.items()}

    def _shaped(self, account: Account, purpose: Purpose, goal: Goal) -> Goal:
        """As the charger can hold it."""
        if goal.reason == Reason.CLEAR:
            return goal
        start = self.ledger.now - self.ledger.timing.skew_seconds
        is_steady = purpose == Purpose.DEFAULT and account.steady_default and not account.default_only
        periods = 1 if is_steady else account.max_periods
        amps, discharge = goal.amps.since(start).coarsened(periods), goal.discharge.since(start)
        if discharge != ZERO and len(goal.amps.since(start).less(discharge).values) > account.max_periods:
            discharge = ZERO
        lowest = account.lowest_amps(purpose)
        if any(lowest != value < account.min_amps for value in amps.values):
            amps = amps.map(lambda value: value if value >= account.min_amps else lowest)
        return Goal(amps, goal.reason, discharge)

    def _grant(self, account: Account, purpose: Purpose, goal: Goal) -> Grant:
        latest = account.latest(purpose)
        for_session = account.session and goal.reason not in (Reason.DEFAULT, Reason.CLEAR)
        return Grant(
            id=0,
            purpose=purpose,
            reason=goal.reason,
            amps=goal.amps,
            form=self._form(account, purpose, goal),
            sent_at=self.ledger.now,
            session_id=account.session.id if account.session and for_session else None,
            attempt=latest.attempt + 1 if latest and latest.failed else 1,
            discharge=goal.discharge,
        )

    def next_order(self, index: int) -> Order | None:
        ledger, account = self.ledger, self.ledger.accounts[index]
        lost_before = ledger.now - _LOST_AFTER_PATIENCES * ledger.timing.patience_seconds
        if any(
            grant.in_flight and grant.released_at is None and grant.sent_at > lost_before for grant in account.grants
        ):
            return None
        for purpose, goal in self.goals[index].items():
            grant = self._step_towards(index, self._grant(account, purpose, goal))
            if grant and not self._comes_too_soon(account, grant):
                before = ledger.envelopes[index]
                self.reserved += ledger.usage(account, ledger.envelope(account, [grant])) - ledger.usage(
                    account, before
                )
                urgent = np.any(ledger.worst(grant.amps) < np.maximum(before.any_car, before.this_car))
                self.exports.add(index, grant)
                return Order(account, grant, bool(urgent) or self._gives_less(account.latest(purpose), grant))
        return None

    def _comes_too_soon(self, account: Account, grant: Grant) -> bool:
        """A car settles on the first schedule after it has reported its need, so that has to be the one to meet it."""
        ledger, session = self.ledger, account.session
        if session is None or session.need_at is None or grant.session_id != session.id:
            return False
        if session.need_is_planned and grant.reason != Reason.INTERIM:
            return False
        since = [each for each in account.grants if each.session_id == session.id and each.sent_at > session.need_at]
        if any(each.outcome == Outcome.ACCEPTED and not each.doubted for each in since):
            return False
        if (self.is_overbooked or session.refused) and self._lowers(account.latest(grant.purpose), grant):
            return False
        patience = ledger.timing.patience_seconds
        # Once there is a plan, the others may still have to come down for it.
        seconds = _NEED_WAITS_PATIENCES * patience + ledger.timing.settle_seconds * session.need_is_planned
        until = session.need_at + min(seconds, NEED_WAITS_AT_MOST_PATIENCES * patience)
        self.waits.append(until)
        return ledger.now < until

    def _step_towards(self, index: int, goal: Grant) -> Grant | None:
        ledger, account = self.ledger, self.ledger.accounts[index]
        latest = account.latest(goal.purpose)
        if self._holds(account, latest, goal) or self._must_wait(account, latest, goal):
            return None
        ceiling = self._ceiling(index, goal.purpose)
        if goal.reason == Reason.CLEAR:
            # Clearing a session's profile hands its car to the default, which may be the connector's whole rating.
            uncovers = ledger.envelopes[index].any_car if goal.purpose == Purpose.SESSION else ledger.worst(goal.amps)
            exposed = account.session is not None or goal.purpose == Purpose.DEFAULT
            return None if exposed and np.any(uncovers > ceiling + 1 - TOLERANCE) else goal
        if np.all(ledger.worst(goal.amps) <= ceiling) and self.exports.fits(index, goal):
            return goal

        part = Goal(lowered(ledger, goal.amps, ceiling), Reason.INTERIM)
        interim = self._grant(account, goal.purpose, self._shaped(account, goal.purpose, part))
        if self._holds(account, latest, interim):
            return None
        return interim if self._gives_less(latest, goal) or self._is_worth_sending(index, latest, interim) else None

    def _gives_less(self, latest: Grant | None, grant: Grant) -> bool:
        worst = self.ledger.worst
        return bool(latest and latest.discharges and np.any(worst(grant.discharge) < worst(latest.discharge)))

    def _lowers(self, latest: Grant | None, grant: Grant) -> bool:
        worst = self.ledger.worst
        return bool(latest and np.any(worst(grant.amps) < worst(latest.amps))) or self._gives_less(latest, grant)

    def _has_form(self, account: Account, grant: Grant, form: Form) -> bool:
        """A default sent before its charger's first timestamp is written again only if the clock is lost."""
        if grant.form.from_1970 and account.clock != "lost" and not account.form.relative:
            return replace(grant.form, from_1970=form.from_1970, relative=form.relative) == form
        return grant.form == form

    def _is_mistimed(self, account: Account, grant: Grant) -> bool:
        """Whether its steps may come at other times than it means, and that matters."""
        if account.clock != "right":
            return grant.has_steps and account.max_periods == 1
        if not grant.form.late_seconds or self._may_step_late(account):
            return False
        return not np.array_equal(self.ledger.worst(grant.held_amps), self.ledger.worst(grant.amps))

    def _holds(self, account: Account, latest: Grant | None, grant: Grant) -> bool:
        if latest is None or latest.outcome != Outcome.ACCEPTED:
            return False
        if Reason.CLEAR in (latest.reason, grant.reason):
            return latest.reason == grant.reason
        worst = self.ledger.worst
        same_owner = grant.purpose == Purpose.DEFAULT or latest.session_id == grant.session_id
        return (
            not latest.doubted
            and same_owner
            and self._has_form(account, latest, grant.form)
            and not self._is_mistimed(account, latest)
            and (latest.amps == grant.amps or np.array_equal(worst(latest.amps), worst(grant.amps)))
            and (latest.discharge == grant.discharge or np.array_equal(worst(latest.discharge), worst(grant.discharge)))
        )

    def _must_wait(self, account: Account, latest: Grant | None, goal: Grant) -> bool:
        ledger, until = self.ledger, 0.0
        if latest is None:
            return False
        lowers = self._lowers(latest, goal)
        if latest.failed and latest.session_id == goal.session_id:
            patiences = min(2.0 ** min(latest.attempt - 1, 10) / 5, _LONGEST_BACKOFF_IN_PATIENCES)
            default = account.latest(Purpose.DEFAULT)
            if default and default.outcome == Outcome.REJECTED and default.attempt > _HOPELESS_AFTER_ATTEMPTS:
                patiences = _HOPELESS_BACKOFF_IN_PATIENCES
            # A connector that refuses both its profiles is asked no more often than one that refuses one.
            if all((each := account.latest(purpose)) and each.outcome == Outcome.REJECTED for purpose in Purpose):
                patiences *= 2
            elif latest.form != goal.form:
                patiences = min(patiences, 1)
            # A lower limit than the one that failed may be a safety cut, which does not sit out a long back-off.
            if lowers:
                patiences = min(patiences, 1)
            until = (latest.answered_at or 0) + patiences * ledger.timing.patience_seconds
        elif latest.reason == goal.reason == Reason.CUT and not latest.doubted and not lowers:
            until = latest.sent_at + _CUT_RISES_EVERY_SECONDS
        self.waits.append(until)
        return ledger.now < until

    def _ceiling(self, index: int, purpose: Purpose) -> Floats:
        """The most that may be sent: what the connector has already, or what all the others leave."""
        ledger, account, envelope = self.ledger, self.ledger.accounts[index], self.ledger.envelopes[index]
        free = ledger.room - self.reserved + ledger.usage(account, envelope)
        idle_phases = np.subtract(account.weights, account.session_weights)
        if not idle_phases.any():
            fits = amps_within(free, account.weights)
            covered = envelope.this_car if purpose == Purpose.SESSION else envelope.default
        elif purpose == Purpose.SESSION:
            any_car = np.maximum(envelope.any_car, account.floor_amps)
            fits = amps_within(free - np.outer(idle_phases, any_car), account.session_weights)
            covered = envelope.this_car
        else:
            beside_car = amps_within(free - np.outer(account.session_weights, envelope.this_car), list(idle_phases))
            fits = np.minimum(amps_within(free, account.weights), beside_car)
            covered = envelope.default
        # On an overbooked site the envelope is no licence: it may stand for a profile that the charger does not hold.
        for grant in account.candidates(purpose):
            if grant.reason != Reason.CLEAR:
                covered = np.minimum(covered, ledger.worst(grant.amps))
        return np.maximum(usable(np.maximum(fits, covered), account.min_amps), account.lowest_amps(purpose))

    def _is_worth_sending(self, index: int, latest: Grant | None, interim: Grant) -> bool:
        """An interim profile is one more write on the charger, so it has to start a car or make way for one."""
        ledger, account = self.ledger, self.ledger.accounts[index]
        amps = ledger.worst(interim.amps)
        if latest is None:
            return bool(amps[0] > 0 or ledger.envelopes[index].any_car.any())
        if latest.doubted or latest.outcome != Outcome.ACCEPTED or latest.session_id != interim.session_id:
            return True
        if self._is_mistimed(account, latest):
            return True
        in_the_way = self.contested[np.array(account.weights) > 0].any(axis=0)
        makes_way = bool(np.any(in_the_way & (amps < ledger.worst(latest.amps))))
        return makes_way or not self._has_form(account, latest, interim.form)
