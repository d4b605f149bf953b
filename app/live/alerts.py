"""Finds a site's alerts: conditions that need an operator, such as an offline charger or a risk of overload."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, get_args

import numpy as np
from pydantic import BaseModel

from app.core.clock import moment
from app.core.steps import TOLERANCE
from app.live.control import trials
from app.live.control.accounts import SiteState
from app.live.control.exports import Exports
from app.live.control.grants import Purpose
from app.live.control.ledger import Account
from app.live.control.wiring import meter_is_stale
from app.records.chargers import capabilities
from app.records.chargers.timekeeping import Timekeeping
from app.records.fleet.owners import Owner
from app.records.sessions import stages
from app.records.sessions.shortfall import is_noticed
from app.store import on_commit

AlertKind = Literal[
    "overload_risk",
    "overdraw",
    "fault",
    "uncontrolled",
    "vehicle_at_risk",
    "shortfall",
    "not_drawing",
    "not_authorised",
    "refused",
    "offline",
    "stale_meter",
    "limit_pending",
    "never_connected",
    "unlisted_connector",
    "clock_skew",
    "solver_fallback",
]
"""The gravest first."""

ANNOUNCED = {kind.removeprefix("alert.") for kind in get_args(on_commit.Kind) if kind.startswith("alert.")}

_GRAVITY = {kind: at for at, kind in enumerate(get_args(AlertKind))}


class Alert(BaseModel):
    kind: AlertKind
    message: str
    charger: str | None = None
    connector: int | None = None
    session: int | None = None
    circuit: str | None = None
    load: str | None = None
    name: str | None = None
    """Of the driver, or else the vehicle, whose session it is about."""
    driver: str | None = None
    vehicle: str | None = None
    """Set where the alert is that this vehicle is at risk."""


def alerts(state: SiteState, of_vehicles: Iterable[Alert] = ()) -> list[Alert]:
    """The gravest kind first. Of overloads and of shortfalls, the largest is first."""
    by_connector = (alert for account in state.ledger.accounts for alert in _connector_alerts(state, account))
    found = [*of_vehicles, *_site_alerts(state), *_charger_alerts(state), *by_connector]
    return sorted(found, key=lambda alert: _GRAVITY[alert.kind])


def named(raised: Iterable[Alert], owners: Mapping[int, Owner]) -> list[Alert]:
    """`owners` is by session."""
    return [
        alert.model_copy(update={"name": owner.name, "driver": owner.driver})
        if (owner := owners.get(alert.session or 0))
        else alert
        for alert in raised
    ]


def _site_alerts(state: SiteState) -> Iterator[Alert]:
    ledger, named = state.ledger, set()
    exports = Exports(ledger)
    overs = [*(ledger.reserved + ledger.other_load - ledger.capacity), *(exports.reserved - exports.room)]
    # A circuit is named once, by its worst phase. Amps and kW cannot be compared, so amps go first.
    in_kw = [bound.phase is None for bound in ledger.bounds] * 2
    for at, over in sorted(enumerate(overs), key=lambda each: (in_kw[each[0]], -each[1].max())):
        bound, limit = ledger.bounds[at % len(ledger.bounds)], "limit" if at < len(ledger.bounds) else "export limit"
        if over.max() > TOLERANCE and not bound.is_manual:
            first = int(np.argmax(over > TOLERANCE))
            when = f"from {moment(ledger.times[first]):%Y-%m-%dT%H:%M:%SZ}" if first else "now"
            amount = f"{over[first]:.3g} A on {bound.phase}" if bound.phase else f"{over[first]:.3g} kW"
            message = f"{bound.circuit!r} could be over its {limit} by {amount} {when}"
            if bound.circuit not in named:
                yield Alert(kind="overload_risk", message=message, circuit=bound.circuit)
            named.add(bound.circuit)
    for load in state.wiring.loads:
        if meter_is_stale(load, ledger.now):
            message = f"load {load.id!r} has no fresh reading; its worst case is counted"
            yield Alert(kind="stale_meter", message=message, load=load.id)
    if state.plan is not None:
        if state.plan.fallback_reason:
            yield Alert(kind="solver_fallback", message=state.plan.fallback_reason)
        # A plan makes way for a charger's test as if that were for good, and it is over in minutes.
        is_testing = any(map(trials.is_under_test, ledger.accounts))
        for car in () if is_testing else sorted(state.plan.outlook["cars"], key=lambda car: -car["shortfall_kwh"]):
            if is_noticed(car["shortfall_kwh"], car["need"]["energy_kwh"]) and car["session"] in state.sessions:
                message = f"session {car['session']} will be {car['shortfall_kwh']:.1f} kWh short"
                place = {name: car[name] for name in ("charger", "connector", "session")}
                yield Alert(kind="shortfall", message=message, **place)


def _charger_alerts(state: SiteState) -> Iterator[Alert]:
    for charger in state.wiring.chargers:
        if charger.refusal and not charger.online:
            message = "it tried to connect from {address}, and was refused: {cause}".format_map(charger.refusal)
            yield Alert(kind="refused", message=message, charger=charger.id)
        if charger.first_seen_at is None:
            message = "it has never connected, and no capacity is held for it: keep it from charging until it does"
            yield Alert(kind="never_connected", message=message, charger=charger.id)
        elif not charger.online and not charger.released_at:
            yield Alert(kind="offline", message="it is offline, and keeps its share", charger=charger.id)
        if charger.status == "faulted":
            yield Alert(kind="fault", message=f"it reports {charger.error_code or 'a fault'}", charger=charger.id)
        if capabilities.clock_is_off(charger):
            offset = charger.clock_offset_seconds or 0
            message = (
                f"its clock is {abs(offset):.0f} s {'slow' if offset > 0 else 'fast'}; it gets one period at a time"
            )
            yield Alert(kind="clock_skew", message=message, charger=charger.id)
        elif Timekeeping.of(charger).is_sure:
            message = "its latest timestamp was far from our time; it gets one period at a time"
            yield Alert(kind="clock_skew", message=message, charger=charger.id)


def _connector_alerts(state: SiteState, account: Account) -> Iterator[Alert]:
    def alert(kind: AlertKind, message: str) -> Alert:
        return Alert(kind=kind, message=message, charger=account.charger_id, connector=account.connector_id)

    (charger, connector), now = state.place(account), state.ledger.now
    if connector.status == "faulted":
        yield alert("fault", f"it reports {connector.error_code or 'a fault'}")
    if connector.is_limited(now):
        envelope = state.ledger.envelope(account)
        if max(envelope.any_car[0], envelope.this_car[0]) > (connector.limit_amps or 0) + TOLERANCE:
            yield alert("limit_pending", f"it may not be under your limit of {connector.limit_amps:g} A yet")
    if connector.overdrawn_at:
        yield alert(
            "overdraw", f"it drew {connector.overdrawn_amps:.1f} A, more than it accepted, and counts at its rating"
        )
    if connector.discovered:
        yield alert(
            "unlisted_connector", "the charger reported it; it is rated like its largest sibling until you list it"
        )
    if account.online and not connector.unproven and any(state.ledger.stuck(account, purpose) for purpose in Purpose):
        hint = "pin protocol to ocpp1.6, or " if charger.protocol != "ocpp1.6" else ""
        yield alert(
            "uncontrolled",
            f"it refuses or ignores profiles; {hint}try rate_unit, max_periods or relative in its overrides",
        )
    session = account.session and state.sessions[account.session.id]
    if stages.is_kept_from_charging(connector, session or None):
        yield alert(
            "not_authorised", "a car is asking for power with no tag; if none is needed here, set access to free"
        )
    if session and session.resting_from and session.resting_from.timestamp() <= now:
        need = state.policies[session.id].need
        if not need.is_guess and is_noticed(need.energy_kwh - session.net_kwh, need.energy_kwh):
            yield alert("not_drawing", f"session {session.id} takes nothing when offered: the car is full or asleep")
