"""Stores a reading from the meter of a load other than the chargers."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from app.core.clock import Clock
from app.core.errors import ConflictError, InvalidError
from app.core.values import Body
from app.live.control.accounts import load_state
from app.live.control.grants import accepted_amps
from app.live.control.wiring import meter_is_stale
from app.records.chargers.electrics import LINES, electrics
from app.records.sites.demand import Tally
from app.records.sites.loads import LoadView
from app.records.sites.lookup import rewire
from app.records.sites.parts import get_part
from app.store import on_commit
from app.store.db import Db
from app.store.models import Load, Site

# What the ledger counts falls only when the meter is below it by this part of the site's capacity.
_DEAD_BAND = 0.02
_CHARGER_READING_LASTS = timedelta(seconds=90)


class ReadingBody(Body):
    power_kw: float | None = Field(None, ge=-1e6, le=1e6)
    """Taken as balanced over the phases unless `amps` is given. Export counts as zero."""
    amps: list[Annotated[float, Field(ge=-1e5, le=1e5)]] | None = Field(None, min_length=1, max_length=3)
    """One for each of the site's phases, L1 first."""

    @model_validator(mode="after")
    def _reads_something(self) -> Self:
        if self.power_kw is None and self.amps is None:
            raise ValueError("give power_kw, amps or both")
        return self


def put_reading(db: Db, site_id: str, load_id: str, body: ReadingBody, clock: Clock) -> LoadView:
    site, now = rewire(db, site_id), clock.now()
    load = get_part(db, Load, site_id, load_id)
    if load.worst_case_kw is None:
        raise ConflictError(f"set it on load {load_id!r} first, to be counted when readings stop", "worst_case_kw")
    if body.amps is not None and len(body.amps) != site.phases:
        raise InvalidError(f"has {len(body.amps)} values, and the site has {site.phases} phases", "amps")

    kw_per_amp = site.voltage / 1000
    power_kw = sum(body.amps or ()) * kw_per_amp if body.power_kw is None else body.power_kw
    amps = np.array(body.amps or [power_kw / kw_per_amp / site.phases] * site.phases)
    if load.includes_chargers:
        chargers_kw, chargers_amps = _chargers_draw(db, site, load, clock)
        power_kw -= chargers_kw
        amps -= chargers_amps if body.amps else chargers_kw / kw_per_amp / site.phases
    power_kw, amps = max(0.0, power_kw), np.maximum(amps, 0)

    was_stale = meter_is_stale(load, now.timestamp())
    if not was_stale and load.read_at:
        tally = Tally()
        tally.add(site_id, load.read_at, now, other_kwh=power_kw * (now - load.read_at).total_seconds() / 3600)
        tally.save(db)
    new = np.array([power_kw, *amps * kw_per_amp * site.phases])
    counted_amps = np.resize(load.counted_amps or [0.0], site.phases)
    counted = np.array([load.counted_kw or 0, *counted_amps * kw_per_amp * site.phases])
    if was_stale or np.any(new > counted + 1e-9) or np.any(new < counted - _DEAD_BAND * site.capacity_kw):
        load.counted_kw, load.counted_amps = power_kw, amps.tolist()
        on_commit.replan(db, site_id, "load")
    load.read_at, load.power_kw = now, power_kw
    return LoadView.model_validate(load)


def _chargers_draw(db: Db, site: Site, load: Load, clock: Clock) -> tuple[float, Sequence[float]]:
    """What the chargers behind a meter are known to draw. Any doubt leaves their draw counted as other load."""
    state = load_state(db, site, clock)
    now, power_kw, amps = clock.now(), 0.0, [0.0] * site.phases
    for account in state.ledger.accounts:
        charger, connector = state.place(account)
        session = account.session and state.sessions[account.session.id]
        if not session or (load.circuit and load.circuit not in state.wiring.path(charger.circuit)):
            continue
        # A discharge hides other load from the meter, so all that a car may be giving is added back.
        recent = (now - _CHARGER_READING_LASTS).timestamp(), now.timestamp() + 1
        if given := max((max(grant.discharge.between(*recent)) for grant in account.grants), default=0):
            feed = electrics(site, connector)
            power_kw -= given * feed.supply_kw_per_amp
            amps = [before - given * (line in feed.lines) for line, before in zip(LINES, amps, strict=False)]
            continue
        if not session.power_at or now - session.power_at > _CHARGER_READING_LASTS or session.resting_from:
            continue
        limit_amps = min(accepted_amps(account.grants, session.id).between(now.timestamp(), now.timestamp() + 1))
        drawn = [min(each, limit_amps) for each in session.amps or ()] if connector.kind == "ac" else []
        feed = electrics(site, connector, session.terminals)
        power_kw += min(session.power_kw or sum(drawn) * site.voltage / 1000, limit_amps * feed.meter_kw_per_amp)
        if connector.rotation and not connector.line_to_line:
            for line, each in zip(connector.rotation, drawn, strict=False):
                amps[LINES.index(line)] += each
        elif connector.phases == site.phases:
            amps = [before + min(drawn[: site.phases], default=0) for before in amps]
    return power_kw, amps
