"""One round of the dispatcher: reads a site's ledger, decides what may be sent, and enters it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from uuid import UUID

from app.core.clock import Clock, moment
from app.live.control.accounts import SiteState, load_state
from app.live.control.books import enter_orders
from app.live.control.dispatch import Order, decide
from app.live.control.wiring import meter_expires_at
from app.live.tracking.follow import follow
from app.store import on_commit
from app.store.db import Db, lock_site
from app.store.models import Charger, Revision, Site

_READING_LASTS = timedelta(minutes=5)


@dataclass(frozen=True)
class Round:
    """What one pass of the dispatcher came to."""

    orders: list[Order] = field(default_factory=list)
    next_at: float | None = None
    fenced: list[str] = field(default_factory=list)
    """Chargers whose socket here is no longer the one that counts."""
    unread: dict[str, list[int]] = field(default_factory=dict)
    """By charger, the connectors that may be drawing and have not been metered for a while."""
    is_pressing: bool = False
    """The site is being brought back under a limit, or follows a setpoint."""


def dispatch_site(db: Db, site_id: str, sockets: Mapping[str, UUID], ready: Collection[str], clock: Clock) -> Round:
    """Widen the envelopes for all that may be sent now to the chargers that are `ready`. Send only after the commit."""
    lock_site(db, site_id)
    site = db.get(Site, site_id)
    if site is None:
        return Round(fenced=list(sockets))
    state = load_state(db, site, clock)
    chargers = [charger for charger in state.wiring.chargers if charger.id in sockets]
    reachable = {charger.id for charger in chargers if charger.connection_id == sockets[charger.id]}
    ledger, step_at = follow(db, state)
    decision = decide(ledger, reachable.intersection(ready))

    orders = enter_orders(db, decision.orders)
    now = state.ledger.now
    outdated = state.plan and state.plan.basis != state.basis(decision.basis)
    if outdated and state.plan and db.get_one(Revision, site_id).revision == state.plan.revision:
        on_commit.replan(db, site_id, "availability")
    if decision.is_overbooked:
        on_commit.suspect(db, site_id)
    moments = [decision.next_at, step_at, *(meter_expires_at(load) for load in state.wiring.loads)]
    if decision.orders:
        moments.append(now + state.ledger.timing.patience_seconds)
    return Round(
        orders=orders,
        next_at=min((moment for moment in moments if moment and moment > now), default=None),
        fenced=[charger_id for charger_id in sockets if charger_id not in reachable],
        unread=_unread(state, chargers),
        is_pressing=step_at is not None or (decision.is_overbooked and any(order.urgent for order in orders)),
    )


def _unread(state: SiteState, chargers: Sequence[Charger]) -> dict[str, list[int]]:
    since = moment(state.ledger.now) - _READING_LASTS
    is_late = {(each.charger_id, each.connector_id): each.metered_at < since for each in state.sessions.values()}
    return {
        charger.id: [
            each.id for each in charger.connectors if is_late.get((charger.id, each.id), each.status == "charging")
        ]
        for charger in chargers
    }
