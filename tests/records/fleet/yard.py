"""Sites and sessions written straight into a database, for tests that choose their own dates."""

from datetime import UTC, datetime

from app.operations.setup import sites
from app.records.sites.bodies import SiteBody
from app.store.models import Session, Site


def add_site(db, name="depot", **more):
    body = SiteBody.model_validate({"timezone": "UTC", "capacity_kw": 100, "voltage": 230, "phases": 3} | more)
    sites.put(db, name, body, datetime(2026, 1, 1, tzinfo=UTC))
    return db.get_one(Site, name)


def add_session(db, site, id_tag, start, end=None, energy_kwh=0.0, **more):
    fields = {"charger_id": "cp", "connector_id": 1, "token_status": "accepted", "metered_at": end or start} | more
    times = {"created_at": start, "started_at": start, "ended_at": end}
    db.add(session := Session(site_id=site, id_tag=id_tag, energy_wh=energy_kwh * 1000, **times, **fields))
    db.flush()
    return session
