"""Sites, as operators set them up."""

from datetime import datetime

from sqlalchemy import select, update

from app.core.clock import Clock
from app.core.errors import ConflictError
from app.operations.setup.checks import check_defaults_fit
from app.records.access import token_sites
from app.records.access.callers import Caller
from app.records.chargers.electrics import misfit
from app.records.fleet import drivers, vehicles
from app.records.sites.bodies import SiteBody, SiteView
from app.records.sites.lookup import get_site, rewire
from app.store import on_commit
from app.store.db import Db, lock_site
from app.store.models import Charger, Revision, Session, Site
from app.store.paging import Page, Paging, page


def put(db: Db, site_id: str, body: SiteBody, now: datetime) -> SiteView:
    lock_site(db, site_id)
    site = db.get(Site, site_id)
    before = SiteView.model_validate(site) if site else None
    site = db.merge(Site(id=site_id, **body.model_dump(mode="json")))
    db.flush()
    if before is None:
        db.add(Revision(site_id=site_id))
        on_commit.replan(db, site_id, "site")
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
                on_commit.replan(db, site_id, triggers.get(name, "site"))
    return SiteView.model_validate(site)


def let_in(db: Db, charger: Charger) -> None:
    """Once a charger is free, the cars that it had refused may charge."""
    if charger.is_free:
        db.execute(update(Session).filter_by(charger_id=charger.id, ended_at=None).values(token_status="accepted"))


def read(db: Db, site_id: str) -> SiteView:
    return SiteView.model_validate(get_site(db, site_id))


def list_all(db: Db, caller: Caller, paging: Paging) -> Page[SiteView]:
    return page(db, caller.within(select(Site), Site.id, None), Site.id, paging, SiteView.model_validate)


def delete(db: Db, site_id: str, now: datetime | None = None) -> None:
    """Its sessions are kept, and its vehicles go with it."""
    site = rewire(db, site_id)
    if charger_id := db.scalar(select(Charger.id).filter_by(site_id=site_id).limit(1)):
        raise ConflictError(f"site {site_id!r} still has chargers, such as {charger_id!r}; delete or move them first")
    vehicles.release_tags(db, site_id, now or Clock().now())
    db.delete(site)
    db.flush()
    token_sites.forget(db, site_id)
    drivers.forget_site(db, site_id)
