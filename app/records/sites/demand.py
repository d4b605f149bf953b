"""A site's metered load by the quarter of an hour, and the peaks that it is billed for."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from operator import add

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.dialects.postgresql import Insert

from app.core.clock import moment
from app.core.steps import ZERO, Floats, Steps
from app.store import span_tables
from app.store.db import Db, insert_many, read_numbers
from app.store.models import Demand, GenerationForecast, Generator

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
        self.spread(site_id, since.timestamp(), until.timestamp(), charging_kwh, other_kwh)

    def spread(self, site_id: str, since: float, end: float, charging_kwh: float = 0, other_kwh: float = 0) -> None:
        """The same, between times in seconds."""
        start = max(min(since, end - 1), end - _LONGEST_SPREAD_SECONDS)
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
            db.connection().execute(*insert_many(Demand, rows, _or_add))


def _or_add(new: Insert) -> Insert:
    sums = {name: new.table.c[name] + new.excluded[name] for name in ("charging_kwh", "other_kwh")}
    return new.on_conflict_do_update(constraint="pk_demand", set_=sums)


@dataclass(frozen=True)
class Metered:
    """A site's energy in each quarter of an hour from some time on."""

    start: int
    kwh: Floats

    @classmethod
    def empty(cls, start: float, end: float) -> "Metered":
        first = int(start // QUARTER_SECONDS)
        return cls(first * QUARTER_SECONDS, np.zeros(int(end // QUARTER_SECONDS) - first + 1))

    def mean_kw(self, times: Floats) -> Floats:
        """Over the quarters that hold these times. Those not recorded are left out."""
        quarters = ((times - self.start) // QUARTER_SECONDS).astype(int)
        kwh: Floats = self.kwh[quarters[(quarters >= 0) & (quarters < len(self.kwh))]]
        return kwh * (3600 / QUARTER_SECONDS)

    def less(self, power_kw: Steps, until: float) -> "Metered":
        """Net of what the site made itself until a time."""
        if not any(power_kw.values):
            return self
        edges = self.start + QUARTER_SECONDS * np.arange(len(self.kwh) + 1.0)
        hours = np.diff(np.minimum(edges, until)) / 3600
        return Metered(self.start, self.kwh - power_kw.mean_per_slot(edges) * hours)


def load_generation(db: Db, site_id: str, start: float, end: float) -> Steps:
    """All the site's generators together, in kW. Nothing meters them, so their past too is what was last uploaded."""
    total = ZERO
    for generator_id in db.scalars(select(Generator.id).filter_by(site_id=site_id)).all():
        owner = {"site_id": site_id, "generator_id": generator_id}
        made = Steps.spans(span_tables.read(db, GenerationForecast, owner, moment(start), moment(end)), elsewhere=0)
        total = made if total == ZERO else total.combine(made, add)
    return total


def load_metered(db: Db, site_id: str, start: float, end: float, *, only_other: bool = False) -> Metered:
    return load_whole_and_other(db, site_id, start, end)[only_other]


def load_whole_and_other(db: Db, site_id: str, start: float, end: float) -> tuple[Metered, Metered]:
    """The site's whole load, and the part of it that is not charging."""
    whole, other = Metered.empty(start, end), Metered.empty(start, end)
    during = Demand.site_id == site_id, Demand.starts_at.between(moment(whole.start), moment(end))
    times, charging_kwh, other_kwh = read_numbers(
        db, (func.date_part("epoch", Demand.starts_at), Demand.charging_kwh, Demand.other_kwh), *during
    ).T
    quarters = ((times - whole.start) // QUARTER_SECONDS).astype(int)
    whole.kwh[quarters], other.kwh[quarters] = charging_kwh + other_kwh, other_kwh
    return whole, other
