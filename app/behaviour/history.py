"""A site's own sessions as what a model is fitted to."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

from app.behaviour.model import Behaviour
from app.db import Db
from app.sessions.history import Visit, load_visits
from app.sites.sites import get_site

_LATEST = 5000


def load(db: Db, site_id: str) -> tuple[list[Visit], ZoneInfo]:
    site = get_site(db, site_id)
    return load_visits(db, site, None, latest=_LATEST), ZoneInfo(site.timezone)


def fit(visits: Sequence[Visit], zone: ZoneInfo) -> Behaviour:
    # scikit-learn is slow to import, and large.
    from app.behaviour import fitting

    return fitting.fit(visits, zone)
