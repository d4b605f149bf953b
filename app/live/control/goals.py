"""What each connector should end up holding: the plan where it fits, and less where it does not.

No solver is involved, so a site whose capacity drops is cut at once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from app.core.steps import TOLERANCE, ZERO, Floats, Steps
from app.live.control.grants import Purpose, Reason
from app.live.control.ledger import Account, Envelope, Ledger, amps_within, usable

_BELOW_ALL_PRIORITIES = -1


@dataclass(frozen=True)
class Goal:
    amps: Steps
    reason: Reason
    discharge: Steps = ZERO


@dataclass(frozen=True)
class _Claim:
    account: Account
    weights: tuple[float, ...]
    wanted: Floats
    own: Floats
    """Amps that are set aside for it already, and so take no room."""
    priority: int = 0

    def usage(self, amps: Floats) -> Floats:
        return np.outer(self.weights, np.maximum(amps - self.own, 0))


class Reserve:
    """What is spoken for before any car is planned: defaults, floors, and connectors that are stuck."""

    def __init__(self, ledger: Ledger) -> None:
        accounts = ledger.accounts
        self.stuck = [ledger.stuck(account, account.session_purpose) for account in accounts]
        fixed = [self._fixed(ledger, index) for index in range(len(accounts))]
        room = ledger.room - ledger.total_usage(accounts, fixed)
        claims = {}
        for index, (account, held) in enumerate(zip(accounts, fixed, strict=True)):
            if account.default_amps:
                on_all_phases = held.this_car if account.session_weights == account.weights else 0
                own = _own(account, np.maximum(held.any_car, on_all_phases), room)
                claims[index] = _Claim(account, account.weights, ledger.full(account.default_amps), own)
        self.default_amps, self.envelopes = [ledger.nothing] * len(accounts), fixed
        for index, amps in zip(claims, _share(list(claims.values()), room), strict=True):
            is_steady = accounts[index].steady_default or accounts[index].max_periods == 1
            self.default_amps[index] = ledger.full(amps.min()) if is_steady else amps
            fixed[index] = replace(fixed[index], default=np.maximum(fixed[index].default, self.default_amps[index]))
        self.left = ledger.room - ledger.total_usage(accounts, self.envelopes) if claims else room
        self.room: Floats = np.maximum(self.left, 0)
        """Bounds by times: what is left for the plan."""
        self.own_amps = [
            _own(each, held.any_car, self.left) for each, held in zip(accounts, self.envelopes, strict=True)
        ]
        """What each connector's car can have out of that connector's own reserve."""

    def _fixed(self, ledger: Ledger, index: int) -> Envelope:
        account, nothing = ledger.accounts[index], ledger.nothing
        default = ledger.envelopes[index].default if ledger.stuck(account, Purpose.DEFAULT) else nothing
        if ledger.stuck(account, Purpose.SESSION):
            return replace(ledger.envelopes[index], default=default)
        return Envelope(default, nothing, nothing)


def _own(account: Account, amps: Floats, left: Floats) -> Floats:
    """Of the amps set aside for a connector, those it may use: a reserve that does not fit the site is no licence."""
    own = np.maximum(amps, account.floor_amps)
    return np.minimum(own, amps_within(left + np.outer(account.weights, own), account.weights)) if own.any() else own


def session_goals(ledger: Ledger, reserve: Reserve) -> dict[int, Goal]:
    """By account index, for each session that there is something to say about."""
    wishes = {index: wish for index, account in enumerate(ledger.accounts) if (wish := _wish(ledger, account))}
    claims = {}
    for index, wish in wishes.items():
        account = ledger.accounts[index]
        if account.session and not reserve.stuck[index]:
            priority = _BELOW_ALL_PRIORITIES if wish.reason == Reason.HEADROOM else account.session.priority
            wanted = np.minimum(ledger.worst(wish.amps), np.floor(account.rating_amps))
            claims[index] = _Claim(account, account.session_weights, wanted, reserve.own_amps[index], priority)
    allowed = dict(zip(claims, _share(list(claims.values()), reserve.room), strict=True))

    # A charger that holds one period keeps it until it is told otherwise, so the others' futures make way for it.
    steady = {
        index: _Claim(
            claim.account,
            claim.weights,
            ledger.full(min(allowed[index][0], wishes[index].amps.at(ledger.now))),
            claim.own,
            claim.priority,
        )
        for index, claim in claims.items()
        if claim.account.max_periods == 1
    }
    if steady:
        room = reserve.room.copy()
        for (index, claim), amps in zip(steady.items(), _share(list(steady.values()), reserve.room), strict=True):
            allowed[index] = ledger.full(amps.min())
            room -= claim.usage(allowed[index])
        others = {index: claim for index, claim in claims.items() if index not in steady}
        allowed |= zip(others, _share(list(others.values()), room), strict=True)

    goals = {}
    for index, wish in wishes.items():
        account = ledger.accounts[index]
        if reserve.stuck[index] and account.online:
            # Nobody counts on it, but it is still asked to come down to what the site has.
            free = reserve.left + ledger.usage(account, reserve.envelopes[index])
            allowed[index] = usable(amps_within(free, account.session_weights), account.min_amps)
        wanted_amps = Steps.constant(wish.amps.at(ledger.now)) if account.max_periods == 1 else wish.amps
        if index in allowed and (ledger.worst(wanted_amps) > allowed[index]).any():
            # A setpoint says nothing of the future, so only what is taken off it now is a cut.
            is_whole_now = wish.reason == Reason.SETPOINT and wanted_amps.at(ledger.now) <= allowed[index][0]
            reason = wish.reason if wish.reason == Reason.HEADROOM or is_whole_now else Reason.CUT
            goals[index] = Goal(lowered(ledger, wanted_amps, allowed[index]), reason)
        else:
            goals[index] = Goal(wanted_amps, wish.reason)
    return goals


def with_discharge(ledger: Ledger, goals: dict[int, Goal], room: Floats) -> dict[int, Goal]:
    """Only where the whole of the plan's charge stands: the driver's floor and need both depend on it."""
    claims, wished = {}, {}
    for index, goal in goals.items():
        account, session = ledger.accounts[index], ledger.accounts[index].session
        if session is None or session.discharge == ZERO or session.refused or not account.can_discharge:
            continue
        if (goal.amps, goal.reason) == (session.target, Reason.PLAN) and not ledger.stuck(account, Purpose.SESSION):
            wished[index] = session.discharge
            wanted = usable(np.minimum(ledger.worst(session.discharge), account.discharge_amps), account.min_amps)
            claims[index] = _Claim(account, account.weights, wanted, ledger.nothing)
    for index, allowed in zip(claims, _share(list(claims.values()), room), strict=True):
        is_cut = np.any(ledger.worst(wished[index]) > allowed)
        goals[index] = replace(
            goals[index], discharge=lowered(ledger, wished[index], allowed) if is_cut else wished[index]
        )
    return goals


def lowered(ledger: Ledger, amps: Steps, ceiling: Floats) -> Steps:
    """These amps, under a ceiling even on a clock that is off."""
    return amps.combine(ledger.steps(ceiling).narrowed(ledger.timing.skew_seconds), min)


def _wish(ledger: Ledger, account: Account) -> Goal | None:
    session = account.session
    if session is None or not account.managed:
        return None
    if session.refused:
        return Goal(ZERO, Reason.PLAN)
    if session.target is not None:
        return Goal(session.target, Reason.SETPOINT if session.tracked else Reason.PLAN)
    if not session.planned and ledger.now >= session.arrived_at + ledger.timing.patience_seconds:
        return Goal(Steps.constant(np.floor(account.rating_amps)), Reason.HEADROOM)
    latest = account.latest(account.session_purpose)
    return Goal(latest.amps, latest.reason) if latest and latest.session_id == session.id else None


def _share(claims: Sequence[_Claim], room: Floats) -> list[Floats]:
    """By priority, and in proportion within one; what rounding frees goes to the first who can use it."""
    room = np.maximum(room, 0)
    given = [claim.wanted for claim in claims]
    for priority in sorted({claim.priority for claim in claims}, reverse=True):
        peers = [index for index, claim in enumerate(claims) if claim.priority == priority and claim.wanted.any()]
        if not peers:
            continue
        above = np.array([claims[index].wanted for index in peers]) - [claims[index].own for index in peers]
        asked = np.array([claims[index].weights for index in peers]).T @ np.maximum(above, 0)
        if np.all(asked <= room + TOLERANCE):
            room = np.maximum(room - asked, 0)
            continue
        part = np.divide(room, asked, out=np.ones_like(room), where=asked > room + TOLERANCE)
        for index in peers:
            claim = claims[index]
            own = np.minimum(claim.own, claim.wanted)
            scaled = own + (claim.wanted - own) * part[np.array(claim.weights) > 0].min(axis=0)
            given[index] = usable(scaled, claim.account.min_amps)
            room = room - claim.usage(given[index])
        for index in peers:
            claim = claims[index]
            room = room + claim.usage(given[index])
            most = np.minimum(claim.wanted, claim.own + amps_within(room, claim.weights))
            given[index] = usable(most, claim.account.min_amps)
            room = room - claim.usage(given[index])
    return given
