"""Reads a site's own sessions, to fit a model of its cars to."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from app.core.visit import Visit
from app.records.sessions.history import load_visits
from app.records.sites.lookup import get_site
from app.store.db import Db
from app.studies.behaviour.model import Behaviour

_LATEST = 5000


def load(db: Db, site_id: str) -> tuple[list[Visit], ZoneInfo]:
    site = get_site(db, site_id)
    return load_visits(db, site, None, latest=_LATEST), ZoneInfo(site.timezone)


def fit(visits: Sequence[Visit], zone: ZoneInfo) -> Behaviour:
    # scikit-learn is slow to import, and large.
    from app.studies.behaviour import fitting

    return fitting.fit(visits, zone)
