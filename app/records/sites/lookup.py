"""Finds a site, to read it or to change it."""

from app.core.errors import NotFoundError
from app.store.db import Db, lock_site
from app.store.models import Site


def get_site(db: Db, site_id: str) -> Site:
    site = db.get(Site, site_id)
    if site is None:
        raise NotFoundError(f"there is no site {site_id!r}")
    return site


def rewire(db: Db, site_id: str) -> Site:
    """The site, locked against its dispatcher, for a change to what it can carry."""
    lock_site(db, site_id)
    return get_site(db, site_id)
