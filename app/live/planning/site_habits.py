"""Reads a live site's habits out of the database."""

from collections.abc import Sequence
from datetime import timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

from app.core.clock import moment
from app.core.visit import Visit
from app.live.planning.cars import Candidate
from app.live.planning.unknown_needs import Stance, keeps_a_peak_target, may_leave_unmet, plans_on_chances
from app.records.needs.priors import PRIORS
from app.records.sessions.habits import PAST_DAYS, Habits, day_start
from app.records.sessions.history import load_visits
from app.store.db import Db
from app.store.models import Site


def load_stance(db: Db, site: Site, strategy: str, candidates: Sequence[Candidate], now: float) -> Stance | None:
    """None where it would change nothing."""
    has_target = keeps_a_peak_target(strategy, site.peak_target_kw)
    learns = site.need_quantile is not None and any(car.policy.need.is_guess for car in candidates)
    if not (has_target or (learns and plans_on_chances(strategy, site.peak_target_kw, site.scheduling_window))):
        return None
    habits = None
    if learns:
        as_of = day_start(now, zone := ZoneInfo(site.timezone))
        visits = load_visits(db, site, moment(as_of) - timedelta(PAST_DAYS), moment(as_of))
        past = tuple(visit for visit in visits if visit.departure <= as_of)
        habits = _habits(past, zone, site.usage, as_of) if past or site.usage else None
    if habits is None and not has_target:
        return None
    return Stance(habits, may_leave_unmet(site.energy_target_percent, site.need_quantile), has_target)


@lru_cache(maxsize=16)
def _habits(visits: tuple[Visit, ...], zone: ZoneInfo, usage: str | None, as_of: float) -> Habits:
    """What is worked out from them holds for the day, unless one of the sessions is corrected."""
    return Habits(visits, zone, PRIORS.get(usage or ""), as_of)
