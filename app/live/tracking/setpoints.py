"""Setpoints and solar readings as they come in, and the flexibility that goes back."""

from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy.dialects.postgresql import insert

from app.core.clock import Clock, moment
from app.core.values import Body, Kilowatts
from app.live.control.accounts import load_state, load_wiring
from app.live.tracking import follow
from app.live.tracking.requests import SOLAR_LASTS_SECONDS, in_force
from app.records.sites.lookup import get_site, rewire
from app.records.sites.tracking_settings import settings_of
from app.store import on_commit
from app.store.db import Db
from app.store.models import Tracking

# The least of these last seconds' readings stands in for the paper's short-term forecast.
_SOLAR_WINDOW_SECONDS, _MOST_READINGS = 10, 100
_TRUSTED_PART = 0.9


class SetpointBody(Body):
    power_kw: Kilowatts
    """For all the site's cars together."""
    valid_seconds: float = Field(300, gt=0, le=86_400)


class SetpointView(BaseModel):
    power_kw: float
    expires_at: datetime


class SolarBody(Body):
    power_kw: float = Field(ge=-1e3, le=1e6)
    """What the panels produce now. An inverter's small draw at night counts as 0."""
    grid_kw: float | None = Field(None, ge=-1e6, le=1e6)
    """What the connection's meter shows at the same moment: import is positive. It reveals the site's other load."""


class Flexibility(BaseModel):
    min_kw: float = Field(description="What the cars that are locked, or cannot be told, will take whatever is asked.")
    max_kw: float
    power_kw: float = Field(description="By the meters, or as last ordered where they have not reported since.")
    setpoint_kw: float | None
    source: Literal["setpoint", "controller"] | None
    expires_at: datetime | None


def put(db: Db, site_id: str, body: SetpointBody, now: datetime) -> SetpointView:
    view = SetpointView(power_kw=body.power_kw, expires_at=now + timedelta(seconds=body.valid_seconds))
    _store(db, get_site(db, site_id).id, setpoint_kw=view.power_kw, expires_at=view.expires_at)
    return view


def delete(db: Db, site_id: str) -> None:
    _store(db, get_site(db, site_id).id, setpoint_kw=None, expires_at=None)


def put_solar(db: Db, site_id: str, body: SolarBody, now: datetime) -> None:
    wiring = load_wiring(db, rewire(db, site_id), now)
    before = (wiring.tracking.solar if wiring.tracking else None) or {}
    memory = wiring.tracking.memory if wiring.tracking else None
    recent = [each for each in before.get("recent", ()) if each[0] > wiring.now - _SOLAR_WINDOW_SECONDS]
    # Only a reading that no later one is under can be the least.
    solar_kw = max(0.0, body.power_kw)
    recent = [*(each for each in recent[-_MOST_READINGS:] if each[1] < solar_kw), [wiring.now, solar_kw]]
    # With no step made yet the cars' draw is not known, and counting it as other load errs on the safe side.
    other_kw = 0.0 if body.grid_kw is None else max(0.0, body.grid_kw + solar_kw - (memory or {}).get("drawn_kw", 0))
    solar = {"at": wiring.now, "recent": recent, "expected_kw": recent[0][1], "other_kw": other_kw}
    if settings_of(wiring.site).exceed_on_solar:
        unlisted_kw = max(0.0, other_kw - wiring.expected_load_kw().at(wiring.now))
        # Moving its end at every reading would send every profile again.
        is_ending = before.get("credit_until", 0) - wiring.now < SOLAR_LASTS_SECONDS / 2
        solar["credit_until"] = int(wiring.now + SOLAR_LASTS_SECONDS) if is_ending else before["credit_until"]
        solar["credit_kw"] = max(0.0, _TRUSTED_PART * recent[0][1] - unlisted_kw)
    _store(db, site_id, solar=solar)


def _store(db: Db, site_id: str, **values: Any) -> None:
    db.execute(
        insert(Tracking).values(site_id=site_id, **values).on_conflict_do_update(constraint="pk_tracking", set_=values)
    )
    on_commit.redispatch(db, site_id, pressing=True)


def flexibility(db: Db, site_id: str, clock: Clock) -> Flexibility:
    state = load_state(db, get_site(db, site_id), clock)
    cars, request = follow.cars_of(state), in_force(state.wiring)
    least_kw, most_kw = follow.interval_kw(cars)
    return Flexibility(
        min_kw=round(least_kw, 3),
        max_kw=round(most_kw, 3),
        power_kw=round(float(cars.fleet.measured_kw.sum()) + cars.others_kw, 3),
        setpoint_kw=round(follow.wanted_of(request, cars), 3) if request else None,
        source=request.source if request else None,
        expires_at=moment(request.until) if request else None,
    )
