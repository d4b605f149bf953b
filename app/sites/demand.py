"""A site's metered load by the quarter of an hour, and the peaks that it is billed for."""

from collections import defaultdict
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import insert

from app.clock import moment
from app.db import Db
from app.models import Demand

QUARTER_SECONDS = 900
# A longer gap between readings is spread over this much: a wrong clock must not write years of rows.
_LONGEST_SPREAD_SECONDS = 7 * 24 * 3600


class Tally:
    """Energy to be added, gathered so that a batch of readings costs one statement."""

    def __init__(self) -> None:
        self._kwh: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0.0, 0.0])

    def add(
        self, site_id: str, since: datetime, until: datetime, charging_kwh: float = 0, other_kwh: float = 0
    ) -> None:
        end = until.timestamp()
        start = max(min(since.timestamp(), end - 1), end - _LONGEST_SPREAD_SECONDS)
        if charging_kwh or other_kwh:
            for quarter in range(int(start // QUARTER_SECONDS) * QUARTER_SECONDS, int(end) + 1, QUARTER_SECONDS):
                part = (min(end, quarter + QUARTER_SECONDS) - max(start, quarter)) / (end - start)
                if part > 0:
                    self._kwh[site_id, quarter][0] += charging_kwh * part
                    self._kwh[site_id, quarter][1] += other_kwh * part

    def save(self, db: Db) -> None:
        rows = [
            {"site_id": site_id, "starts_at": moment(quarter), "charging_kwh": charging_kwh, "other_kwh": other_kwh}
            for (site_id, quarter), (charging_kwh, other_kwh) in sorted(self._kwh.items())
        ]
        if rows:
            new = insert(Demand)
            sums = {name: getattr(Demand, name) + new.excluded[name] for name in ("charging_kwh", "other_kwh")}
            db.connection().execute(new.on_conflict_do_update(constraint="pk_demand", set_=sums), rows)


def peak_kw(db: Db, site_id: str, start: datetime, end: datetime) -> float:
    """The highest mean over a quarter of an hour."""
    highest = select(func.max(Demand.charging_kwh + Demand.other_kwh)).filter_by(site_id=site_id)
    return (db.scalar(highest.where(Demand.starts_at >= start, Demand.starts_at < end)) or 0.0) * 3600 / QUARTER_SECONDS
