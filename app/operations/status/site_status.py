"""How a site stands now: what each circuit has reserved, and what needs an operator."""

from collections.abc import Mapping
from datetime import datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, Field

from app.core.clock import Clock, moment
from app.core.steps import Floats
from app.live.alerts import Alert, alerts, named
from app.live.control.accounts import SiteState, load_state
from app.live.control.grants import accepted_amps
from app.live.control.ledger import Account, Envelope
from app.live.tracking.requests import in_force
from app.operations.status import readiness
from app.records.chargers.electrics import electrics
from app.records.fleet import owners
from app.records.fleet.owners import NOBODY, Owner
from app.records.sessions.stages import Stage, stage
from app.records.sites.lookup import get_site
from app.records.tariffs.billing import Peak
from app.records.tariffs.costs import load_costs
from app.store.db import Db
from app.store.models import Revision


class BoundView(BaseModel):
    circuit: str
    phase: str | None = Field(description="Null for the whole circuit, in kW.")
    unit: Literal["A", "kW"]
    capacity: float
    other_load: float
    reserved: float = Field(description="The most that the chargers could be taking now.")
    drawn: float = Field(description="What they are taking, by their latest readings.")


class ConnectorState(BaseModel):
    charger: str
    connector: int
    online: bool
    status: str | None = Field(description="Its car's state if it has one, and else what its charger last said.")
    session: int | None
    id_tag: str | None
    power_kw: float | None
    energy_kwh: float | None
    limit_amps: float | None = Field(description="What its charger last accepted for the present car.")
    reserved_amps: float
    stage: Stage = Field(Stage.FREE, description="Where it is in the connector's state machine.")
    name: str | None = Field(None, description="Its session's driver's, or else its vehicle's.")
    driver: str | None = None
    vehicle: str | None = None


class SiteStatus(BaseModel):
    site: str
    time: datetime
    plan_up_to_date: bool
    power_kw: float = Field(description="The sum of the sessions' latest readings.")
    follows_setpoint: bool = Field(description="If so, the plan is only what the site will go back to.")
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
    drawn = sum((_drawn(state, account) for account in ledger.accounts), np.zeros(len(ledger.bounds)))
    owned = owners.of_sessions(db, [session.id for session in state.sessions.values() if session.id_tag])
    return SiteStatus(
        site=site_id,
        time=now,
        plan_up_to_date=revision.planned_revision == revision.revision,
        power_kw=round(sum(session.power_kw or 0 for session in state.sessions.values()), 3),
        follows_setpoint=in_force(state.wiring) is not None,
        period_start=moment(peak.start),
        peak_so_far_kw=round(peak.so_far_kw, 3),
        predicted_peak_kw=round(_predicted_peak_kw(state, peak), 3),
        circuits=[
            BoundView(
                circuit=bound.circuit,
                phase=bound.phase,
                unit="A" if bound.phase else "kW",
                capacity=round(ledger.capacity[row, 0], 3),
                other_load=round(ledger.other_load[row, 0], 3),
                reserved=round(ledger.reserved[row, 0], 3),
                drawn=round(drawn[row], 3),
            )
            for row, bound in enumerate(ledger.bounds)
        ],
        connectors=[_connector(state, *each, owned) for each in zip(ledger.accounts, ledger.envelopes, strict=True)],
        alerts=named(alerts(state, readiness.alerts(readiness.read(db, site_id, now), site)), owned),
    )


def _drawn(state: SiteState, account: Account) -> Floats:
    """A car is taken to draw evenly on the phases that it counts on."""
    session = state.sessions[account.session.id] if account.session else None
    amps = 0.0
    if session is not None:
        kw_per_amp = electrics(state.wiring.site, state.place(account)[1], session.terminals).meter_kw_per_amp
        amps = (session.power_kw or 0) / kw_per_amp
    return np.array([weight * amps for weight in (account.session or account).weights])


def _connector(state: SiteState, account: Account, envelope: Envelope, owned: Mapping[int, Owner]) -> ConnectorState:
    session, status = state.sessions[account.session.id] if account.session else None, state.place(account)[1].status
    owner = owned.get(session.id, NOBODY) if session else NOBODY
    return ConnectorState(
        charger=account.charger_id,
        connector=account.connector_id,
        online=account.online,
        status=session.state or "occupied" if session and status != "faulted" else status,
        session=session.id if session else None,
        id_tag=session.id_tag if session else None,
        power_kw=session.power_kw if session else None,
        energy_kwh=round(session.energy_kwh, 3) if session else None,
        limit_amps=accepted_amps(account.grants, session.id).at(state.ledger.now) if session else None,
        reserved_amps=round(max(envelope.any_car[0], envelope.this_car[0], account.floor_amps), 3)
        * any(account.weights),
        stage=stage(state.place(account)[1], session),
        name=owner.name,
        driver=owner.driver,
        vehicle=owner.vehicle,
    )


def _predicted_peak_kw(state: SiteState, peak: Peak) -> float:
    """The operator's target, the one that the plan has chosen, or else that of earlier periods."""
    if (target_kw := state.wiring.site.peak_target_kw) is not None:
        return target_kw
    outlook = state.plan.outlook if state.plan and state.plan.created_at.timestamp() >= peak.start else {"cars": []}
    is_chosen = any(car.get("chance_of_leaving_short") is not None for car in outlook["cars"])
    return float(outlook["predicted_peak_kw"]) if is_chosen else peak.predicted_kw
