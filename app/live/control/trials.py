"""Commissioning's trials, as the ledger sees them.

A trial only changes what an account says of its connector. Its profiles are then decided, booked and sent like any
others, and as the connector counts at its rating, the site is safe whatever the charger makes of them.
"""

from dataclasses import dataclass, replace
from math import ceil

from sqlalchemy import select

from app.core.steps import ZERO, Steps
from app.core.values import Body
from app.live.control.ledger import Account, Occupant
from app.live.control.wiring import Wiring
from app.store.db import Db
from app.store.models import Commissioning

# Few rows or none, and read from an index that holds only those.
_RUNNING = select(
    Commissioning.charger_id, Commissioning.connector_id, Commissioning.hold, Commissioning.ends_by
).where(Commissioning.ended_at.is_(None), Commissioning.hold.is_not(None))


class Wording(Body):
    """Takes the place of all that is set, or has been learned, about the form of a charger's profiles."""

    watts_per_amp: float | None
    relative: bool
    stack_level: int
    default_only: bool


class Hold(Body):
    reserved: list[int] = []  # noqa: RUF012
    """The connectors that count at their ratings."""
    making_way: list[int] = []  # noqa: RUF012
    """Those that are about to. The others come down for them first, so that the site is at no time overbooked."""
    silent: list[int] = []  # noqa: RUF012
    """Those that are sent nothing, so that what they hold can be seen."""
    amps: Steps | None = None
    """For the car under test. None leaves it the profile that it has."""
    default_amps: int | None = None
    wording: Wording | None = None
    is_over: bool = False
    """The car is being planned again, and is held only until that plan is there."""


@dataclass(frozen=True)
class _UnderTest(Occupant):
    pass


def is_under_test(account: Account) -> bool:
    return isinstance(account.session, _UnderTest)


def applied(db: Db, wiring: Wiring, accounts: list[Account]) -> list[Account]:
    running = {row.charger_id: row for row in db.connection().execute(_RUNNING)}
    for charger_id in running.keys() & {account.charger_id for account in accounts} if running else ():
        run = running[charger_id]
        hold = Hold.model_validate(run.hold)
        if wiring.now >= run.ends_by.timestamp():
            # Nobody has ended it. The trial is over all the same, but the charger may still be holding it.
            hold = Hold(reserved=hold.reserved, is_over=True)
        accounts = [
            _held(account, hold, is_tested=account.connector_id == run.connector_id)
            if account.charger_id == charger_id
            else account
            for account in accounts
        ]
    return accounts


def at_its_rating(account: Account) -> Account:
    """No trial discharges, so nothing need be held the other way beyond what its profiles say."""
    return replace(account, trusted=False, discharge_amps=0.0) if account.trusted else account


def _held(account: Account, hold: Hold, *, is_tested: bool) -> Account:
    if account.connector_id in hold.reserved:
        account = at_its_rating(account)
    if account.connector_id in hold.making_way:
        # A default is set aside before any car is served. This one is never sent.
        account = replace(account, default_amps=ceil(account.rating_amps), online=False)
    if account.connector_id in hold.silent:
        account = replace(account, online=False)
    if not is_tested or (hold.is_over and hold.amps is None):
        return account
    if hold.default_amps is not None:
        account = replace(account, default_amps=hold.default_amps)
    if session := account.session:
        session = replace(session, target=hold.amps, planned=True, discharge=ZERO, weights=account.weights)
        account = replace(account, session=session if hold.is_over else _UnderTest(**vars(session)))
    if (wording := hold.wording) is None:
        return account
    return replace(
        account,
        form=replace(
            account.form,
            watts_per_amp=wording.watts_per_amp,
            relative=wording.relative,
            stack_level=wording.stack_level,
        ),
        max_periods=len(hold.amps.values) if hold.amps else 1,
        # A session's own profile has to name it, which it cannot if the charger never started one.
        default_only=wording.default_only or (session is not None and not session.reference),
    )
