"""The rostered vehicles that a site is waiting for, as the optimizer takes them."""

from collections.abc import Iterator
from datetime import timedelta
from itertools import cycle

from app.core.clock import moment
from app.live.control.accounts import SiteState
from app.live.planning.slots import HOUR_SECONDS
from app.records.chargers.electrics import electrics
from app.records.fleet import whereabouts
from app.store.db import Db
from optimizer.coming import Coming

_AHEAD = timedelta(hours=36)
_LATE = timedelta(minutes=30)
"""Room is kept as if each came this much after its usual time."""


def load_coming(db: Db, state: SiteState) -> list[Coming]:
    site, now = state.wiring.site, moment(state.ledger.now)
    duties = whereabouts.duties_at(db, site, now) if state.sessions else []
    here = whereabouts.plugged_in(db, site.id) if duties else {}
    away = whereabouts.away(db, site.id, [each for each in duties if each.vehicle.id not in here])
    return list(_on_connectors(state, away))


def _on_connectors(state: SiteState, away: list[whereabouts.Away]) -> Iterator[Coming]:
    """Nobody knows where each will park, so they are dealt out over the connectors, the free ones first."""
    usable = [each for each in state.ledger.accounts if each.managed and any(each.weights) and each.rating_amps]
    accounts, now = cycle(sorted(usable, key=lambda each: each.session is not None)), moment(state.ledger.now)
    for each in away:
        if not usable or not each.left_kwh or each.departure is None or each.departure.at > now + _AHEAD:
            continue
        account, vehicle = next(accounts), each.duty.vehicle
        kw_per_amp = electrics(state.wiring.site, state.place(account)[1]).meter_kw_per_amp
        amps = min(account.rating_amps, vehicle.max_amps or account.rating_amps)
        arrival = each.back_at + _LATE if each.back_at and now < each.back_at + _LATE < each.departure.at else None
        yield Coming(
            arrival_hours=(arrival - now).total_seconds() / HOUR_SECONDS if arrival else None,
            departure_hours=(each.departure.at - now).total_seconds() / HOUR_SECONDS,
            energy_kwh=each.left_kwh,
            max_kw=min(amps * kw_per_amp, vehicle.max_kw or amps * kw_per_amp),
            per_kw=[weight / kw_per_amp for weight in account.weights],
        )
