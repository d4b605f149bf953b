"""How a site stands now: what each circuit has reserved, and what needs an operator."""

from collections.abc import Iterator
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.chargers import capabilities
from app.clock import Clock, moment
from app.control.accounts import SiteState, load_state
from app.control.grants import Purpose, accepted_amps
from app.control.ledger import TOLERANCE, Account
from app.control.wiring import meter_is_stale
from app.db import Db
from app.models import Revision
from app.sites.sites import get_site
from app.tariffs.costs import load_costs

AlertKind = Literal[
    "overload_risk",
    "overdraw",
    "offline",
    "uncontrolled",
    "never_connected",
    "unlisted_connector",
    "clock_skew",
    "stale_meter",
    "shortfall",
    "not_drawing",
    "solver_fallback",
]


class Alert(BaseModel):
    kind: AlertKind
    message: str
    charger: str | None = None
    connector: int | None = None


class BoundView(BaseModel):
    circuit: str
    phase: str | None = Field(description="Null for the whole circuit, in kW.")
    unit: Literal["A", "kW"]
    capacity: float
    other_load: float
    reserved: float = Field(description="The most that the chargers could be taking now.")


class ConnectorState(BaseModel):
    charger: str
    connector: int
    online: bool
    session: int | None
    limit_amps: float | None = Field(description="What its charger last accepted for the present car.")
    reserved_amps: float


class SiteStatus(BaseModel):
    site: str
    time: datetime
    plan_up_to_date: bool
    power_kw: float = Field(description="The sum of the sessions' latest readings.")
    period_start: datetime
    peak_so_far_kw: float
    predicted_peak_kw: float
    circuits: list[BoundView]
    connectors: list[ConnectorState]
    alerts: list[Alert]


def read(db: Db, site_id: str, clock: Clock) -> SiteStatus:
    site = get_site(db, site_id)
    state, revision = load_state(db, site, clock), db.get_one(Revision, site_id)
    ledger, now = state.ledger, moment(state.ledger.now)
    peak = load_costs(db, site, ledger.now, ledger.now + 1).peaks[0]
    return SiteStatus(
        site=site_id,
        time=now,
        plan_up_to_date=revision.planned_revision == revision.revision,
        power_kw=round(sum(session.power_kw or 0 for session in state.sessions.values()), 3),
        period_start=moment(peak.start),
        peak_so_far_kw=round(peak.so_far_kw, 3),
        predicted_peak_kw=round(peak.predicted_kw, 3),
        circuits=[
            BoundView(
                circuit=bound.circuit,
                phase=bound.phase,
                unit="A" if bound.phase else "kW",
                capacity=round(ledger.capacity[row, 0], 3),
                other_load=round(ledger.other_load[row, 0], 3),
                reserved=round(ledger.reserved[row, 0], 3),
            )
            for row, bound in enumerate(ledger.bounds)
        ],
        connectors=[
            ConnectorState(
                charger=account.charger_id,
                connector=account.connector_id,
                online=account.online,
                session=account.session and account.session.id,
                limit_amps=account.session and accepted_amps(account.grants, account.session.id).at(ledger.now),
                reserved_amps=round(max(envelope.any_car[0], envelope.this_car[0], account.floor_amps), 3),
            )
            for account, envelope in zip(ledger.accounts, ledger.envelopes, strict=True)
        ],
        alerts=[
            *_site_alerts(state),
            *_charger_alerts(state),
            *(alert for account in ledger.accounts for alert in _connector_alerts(state, account)),
        ],
    )


def _site_alerts(state: SiteState) -> Iterator[Alert]:
    ledger = state.ledger
    for bound, over in zip(ledger.bounds, ledger.reserved + ledger.other_load - ledger.capacity, strict=True):
        if over.max() > TOLERANCE:
            first = int(np.argmax(over > TOLERANCE))
            when = f"from {moment(ledger.times[first]):%Y-%m-%dT%H:%M:%SZ}" if first else "now"
            amount = f"{over[first]:.3g} A on {bound.phase}" if bound.phase else f"{over[first]:.3g} kW"
            yield Alert(kind="overload_risk", message=f"{bound.circuit!r} could be over its limit by {amount} {when}")
    for load in state.wiring.loads:
        if meter_is_stale(load, ledger.now):
            yield Alert(kind="stale_meter", message=f"load {load.id!r} has no fresh reading; its worst case is counted")
    if state.plan is not None:
        if state.plan.fallback_reason:
            yield Alert(kind="solver_fallback", message=state.plan.fallback_reason)
        for car in state.plan.outlook["cars"]:
            if car["shortfall_kwh"] and car["session"] in state.sessions:
                message = f"session {car['session']} will be {car['shortfall_kwh']:.1f} kWh short"
                yield Alert(kind="shortfall", message=message, charger=car["charger"], connector=car["connector"])


def _charger_alerts(state: SiteState) -> Iterator[Alert]:
    for charger in state.wiring.chargers:
        if charger.first_seen_at is None:
            message = "it has never connected, and no capacity is held for it: keep it from charging until it does"
            yield Alert(kind="never_connected", message=message, charger=charger.id)
        elif not charger.online and not charger.released_at:
            yield Alert(kind="offline", message="it is offline, and keeps its share", charger=charger.id)
        if capabilities.clock_is_off(charger):
            offset = charger.clock_offset_seconds or 0
            message = (
                f"its clock is {abs(offset):.0f} s {'slow' if offset > 0 else 'fast'}; it gets one period at a time"
            )
            yield Alert(kind="clock_skew", message=message, charger=charger.id)


def _connector_alerts(state: SiteState, account: Account) -> Iterator[Alert]:
    def alert(kind: AlertKind, message: str) -> Alert:
        return Alert(kind=kind, message=message, charger=account.charger_id, connector=account.connector_id)

    (charger, connector), now = state.place(account), state.ledger.now
    if connector.overdrawn_at:
        yield alert(
            "overdraw", f"it drew {connector.overdrawn_amps:.1f} A, more than it accepted, and counts at its rating"
        )
    if connector.discovered:
        yield alert(
            "unlisted_connector", "the charger reported it; it is rated like its largest sibling until you list it"
        )
    if account.online and any(state.ledger.stuck(account, purpose) for purpose in Purpose):
        hint = "pin protocol to ocpp1.6, or " if charger.protocol != "ocpp1.6" else ""
        yield alert(
            "uncontrolled",
            f"it refuses or ignores profiles; {hint}try rate_unit, max_periods or relative in its overrides",
        )
    session = account.session and state.sessions[account.session.id]
    if session and session.resting_from and session.resting_from.timestamp() <= now:
        need = state.policies[session.id].need
        if not need.is_guess and session.energy_kwh < need.energy_kwh:
            yield alert("not_drawing", f"session {session.id} takes nothing when offered: the car is full or asleep")
