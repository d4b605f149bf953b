"""Finds a site, to read it or to change it."""

from collections.abc import Collection

from sqlalchemy import select

from app.core.errors import InvalidError, NotFoundError
from app.store.db import Db, lock_site
from app.store.models import Site


def get_site(db: Db, site_id: str) -> Site:
    site = db.get(Site, site_id)
    if site is None:
        raise NotFoundError(f"there is no site {site_id!r}")
    return site


def check_sites_exist(db: Db, site_ids: Collection[str] | None) -> None:
    """For a body's field `sites`."""
    if site_ids and (absent := set(site_ids) - set(db.scalars(select(Site.id).where(Site.id.in_(site_ids))))):
        raise InvalidError(f"there is no site {min(absent)!r}", "sites")


def rewire(db: Db, site_id: str) -> Site:
    """The site, locked against its dispatcher, for a change to what it can carry."""
    lock_site(db, site_id)
    return get_site(db, site_id)
