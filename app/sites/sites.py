"""Sites, as operators set them up."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field
from sqlalchemy import select, update

from app import changes
from app.access.callers import Caller
from app.allocation.settings import AllocationSettings
from app.chargers.electrics import LINES
from app.control.accounts import account, load_wiring
from app.control.grants import Purpose
from app.control.ledger import TOLERANCE
from app.db import Db, lock_site
from app.errors import ConflictError, InvalidError, NotFoundError
from app.models import Charger, Connector, Revision, Session, Site
from app.paging import Page, Paging, page
from app.sessions.learning import DEFAULT_QUANTILE
from app.sessions.needs import USUAL_ENERGY_KWH, USUAL_STAY_HOURS, DefaultNeed
from app.tracking.tuning import TrackingSettings
from app.values import Access, Amps, Body, Kilowatts, Quantile, Zone
from optimizer import DEFAULT_STRATEGY, STRATEGIES, ParetoSettings
from optimizer.problem import DEFAULT_BETA
from optimizer.strategies import check_strategy

LOWEST_AC_AMPS = 6


def _zero_or_usable(amps: float) -> float:
    if 0 < amps < LOWEST_AC_AMPS:
        raise ValueError(f"must be 0 or at least {LOWEST_AC_AMPS}: no car can charge on less")
    return amps


class SiteBody(Body):
    timezone: Zone
    capacity_kw: Kilowatts
    voltage: float = Field(ge=90, le=700)
    """Line to neutral."""
    phases: Literal[1, 2, 3]
    """2 is a split-phase supply, such as 120/240 V."""
    max_amps: Annotated[Amps, Field(gt=0)] | None = None
    """Per phase. An equal share of `capacity_kw` unless given."""
    strategy: Annotated[str, AfterValidator(check_strategy)] = Field(DEFAULT_STRATEGY, examples=list(STRATEGIES))
    beta: float = Field(DEFAULT_BETA, ge=0, le=1)
    """For `cost-fairness`: 0 is all cost, 1 all fairness."""
    fallback_amps: Annotated[Amps, AfterValidator(_zero_or_usable)] = 0
    """What a new car gets with no word from us. It is reserved on every connector."""
    settle_seconds: float = Field(10, ge=0, le=600)
    """How long a charger and its car may take to come down to an accepted limit."""
    clock_skew_seconds: int = Field(10, ge=0, le=120)
    """How far a charger's clock may be off, either way."""
    first_charge_minutes: float = Field(0, ge=0, le=240)
    """Every new car gets at least its minimum for this long, for cars that fall asleep if made to wait."""
    never_pause: bool = False
    default_need: DefaultNeed = DefaultNeed(energy_kwh=USUAL_ENERGY_KWH, stay_hours=USUAL_STAY_HOURS)
    need_quantile: Quantile | None = DEFAULT_QUANTILE
    """How cautious a learned need is: enough for this part of similar sessions. Null learns nothing."""
    tracking: TrackingSettings = TrackingSettings()
    pareto: ParetoSettings = ParetoSettings()
    scheduling_window: bool = False
    """Finish each car within 2 hours more than it needs flat out, or 4 at 25 kW or less, where all can be."""
    export_limit_kw: Kilowatts | None = None
    """The most that the site may send to the grid. No car discharges unless it is given."""
    allocation: AllocationSettings = AllocationSettings()
    access: Access = "tokens"
    """`free` lets any car charge: with any tag, with none, or with no start message at all."""
    driver_access: Literal["tag", "first-scan", "off"] = "tag"
    """How a phone that scans a QR code gets a session: by the end of its tag's number, or by being the first."""
    driver_charge_now: bool = False
    """Whether drivers may ask to charge now, whatever it costs."""
    simulated: bool = False
    """The console marks the site as made up."""


class SiteView(SiteBody):
    id: str


def get_site(db: Db, site_id: str) -> Site:
    site = db.get(Site, site_id)
    if site is None:
        raise NotFoundError(f"there is no site {site_id!r}")
    return site


def rewire(db: Db, site_id: str) -> Site:
    """The site, locked against its dispatcher, for a change to what it can carry."""
    lock_site(db, site_id)
    return get_site(db, site_id)


def put(db: Db, site_id: str, body: SiteBody, now: datetime) -> SiteView:
    lock_site(db, site_id)
    site = db.get(Site, site_id)
    before = SiteBody.model_validate(site) if site else None
    site = db.merge(Site(id=site_id, **body.model_dump(mode="json")))
    db.flush()
    if before is None:
        db.add(Revision(site_id=site_id))
        changes.replan(db, site_id, "site")
    else:
        for charger in db.scalars(select(Charger).filter_by(site_id=site_id)):
            for connector in charger.connectors:
                if problem := misfit(site, connector):
                    raise ConflictError(f"connector {connector.id} of charger {charger.id!r} {problem}", "phases")
            if body.access != before.access:
                let_in(db, charger)
        check_defaults_fit(db, site, now, "fallback_amps")
        triggers = {"capacity_kw": "capacity", "max_amps": "capacity", "strategy": "strategy", "beta": "strategy"}
        triggers |= dict.fromkeys(("tracking", "pareto", "scheduling_window"), "strategy")
        for name, value in body:
            if value != getattr(before, name):
                changes.replan(db, site_id, triggers.get(name, "site"))
    return SiteView.model_validate(site)


def let_in(db: Db, charger: Charger) -> None:
    """Once a charger is free, the cars that it had refused may charge."""
    if charger.is_free:
        db.execute(update(Session).filter_by(charger_id=charger.id, ended_at=None).values(token_status="accepted"))


def misfit(site: Site, connector: Connector) -> str | None:
    """Why this connector cannot be wired to this site."""
    needed = 2 if connector.line_to_line else connector.phases
    if needed > site.phases:
        return f"needs {needed} phases, and the site has {site.phases}"
    if absent := set(connector.rotation or ()) - set(LINES[: site.phases]):
        return f"is on {min(absent)}, and the site has {site.phases} phases"
    return None


def check_defaults_fit(db: Db, site: Site, now: datetime, field: str) -> None:
    """What every connector may give a new car unasked has to fit all at once."""
    db.flush()
    wiring = replace(load_wiring(db, site, now), tracking=None)
    needed = np.zeros(len(wiring.bounds))
    for charger in wiring.chargers:
        for connector in charger.connectors:
            each = account(wiring, charger, connector)
            needed += np.array(each.weights) * max(each.default_amps, each.lowest_amps(Purpose.DEFAULT))
    for bound, amount in zip(wiring.bounds, needed, strict=True):
        if amount > (rating := max(bound.capacity.values)) + TOLERANCE and not bound.is_manual:
            unit = f"A on {bound.phase}" if bound.phase else "kW"
            raise InvalidError(
                f"the connectors' default currents would take {amount:g} {unit} of {bound.circuit!r}, "
                f"which carries {rating:.4g}; lower the site's fallback_amps",
                field,
            )


def read(db: Db, site_id: str) -> SiteView:
    return SiteView.model_validate(get_site(db, site_id))


def list_all(db: Db, caller: Caller, paging: Paging) -> Page[SiteView]:
    return page(db, caller.within(select(Site), Site.id, None), Site.id, paging, SiteView.model_validate)


def delete(db: Db, site_id: str) -> None:
    """Its sessions are kept."""
    site = rewire(db, site_id)
    if charger_id := db.scalar(select(Charger.id).filter_by(site_id=site_id).limit(1)):
        raise ConflictError(f"site {site_id!r} still has chargers, such as {charger_id!r}; delete or move them first")
    db.delete(site)
