"""The cars that left a billing period still wanting energy, and what a higher peak would have given them."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import func, select

from app.core.clock import moment
from app.live.planning.rehearsal import STEP_HOURS, Days, unmet_kwh
from app.records.needs.priors import PRIORS
from app.records.sessions.history import LEFT_WANTING, load_visits
from app.records.sessions.unfilled import with_needs_estimated
from app.records.sites.demand import Metered
from app.store.db import Db
from app.store.models import Session, Site

_HIGHER_BY = 0.1
# A busier period is judged by its latest sessions.
_MOST_VISITS = 2000


@dataclass(frozen=True)
class LeftWanting:
    sessions: int = 0
    unmet_kwh: float = 0.0
    higher_by_kw: float = 0.0
    higher_gives_kwh: float = 0.0


def in_period(db: Db, site: Site, start: datetime, end: datetime, peak_kw: float, other: Metered) -> LeftWanting:
    """`other` is the site's load without its chargers, net of generation, from some days before the period."""
    ended = Session.site_id == site.id, Session.ended_at >= start, Session.ended_at < end
    count = db.scalars(select(func.count()).where(*ended, LEFT_WANTING)).one()
    if not count:
        return LeftWanting()
    got = load_visits(db, site, moment(other.start), end, latest=_MOST_VISITS)[::-1]
    got = [visit for visit in got if start.timestamp() <= visit.departure < end.timestamp()]
    wanted = with_needs_estimated(got, PRIORS.get(site.usage or ""))
    unmet = sum(need.energy_kwh - visit.energy_kwh for need, visit in zip(wanted, got, strict=True))
    if len(got) > _MOST_VISITS / 2:
        unmet *= count / max(1, sum(visit.left_wanting for visit in got))
    higher_kw = max(peak_kw, min(peak_kw * (1 + _HIGHER_BY), site.capacity_kw))
    if not unmet:
        return LeftWanting(count, 0.0, higher_kw - peak_kw)

    # The whole period is rehearsed as one long day, under the peak that it had and under the higher one.
    stays = np.array([(each.arrival, each.departure, each.energy_kwh, each.max_kw) for each in wanted]).T[:, None]
    days = Days(*(stays[:2] - other.start) / 3600, *stays[2:])
    room_kw = np.maximum(np.array([[peak_kw], [higher_kw]]) - other.kwh / STEP_HOURS, 0)
    as_it_was, when_higher = unmet_kwh(days, room_kw)[:, 0]
    return LeftWanting(count, unmet, higher_kw - peak_kw, float(np.clip(as_it_was - when_higher, 0, unmet)))
