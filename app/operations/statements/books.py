"""Works out what a site's open statements hold, one billing period at a time.

A session is booked whole, at the instant that it ended, as on the site's bill. What comes too late for a closed period
is booked at the first instant that is still open.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from app.core.clock import moment
from app.core.slices import sliced
from app.operations import bills
from app.operations.statements import driver_tariffs, periods, shares, sources
from app.operations.statements.parts import ZERO, Detail, Part
from app.operations.statements.shares import Booked, DemandCost
from app.records.tariffs.billing import Billing, Period
from app.records.tariffs.costs import site_tariff
from app.store.db import Db, allow_long_work, among
from app.store.models import Demand, Entry, Session, Site

# A change that was being stored while a period was closed bears an earlier time than the closing.
_OVERLAP = timedelta(hours=1)
_LONG_AGO, _FAR_AHEAD = moment(0), moment(2**34)


class Books:
    """Read them once: `booked` moves on with what has been read, so that a closing can store it."""

    def __init__(self, db: Db, site: Site, now: datetime) -> None:
        self._db, self._site, self._now = db, site, now
        self._billing = Billing(site_tariff(site), ZoneInfo(site.timezone))
        self.tariffs = driver_tariffs.load(db, site.id)
        self.closing = periods.last_closing(db, site.id)
        self.closed_until = self.closing.until if self.closing else _LONG_AGO
        stored = map(Booked.model_validate, (self.closing.booked or {})["periods"] if self.closing else ())
        self.booked = {(each.start, each.end): each for each in stored}
        self.has_running_demand = False
        """Whether what was read shares a demand charge that can still rise."""

    def read(self, start: datetime, end: datetime, detail: Detail | None = None) -> Iterator[Part]:
        allow_long_work(self._db)
        if start < self.closed_until:
            span = Entry.booked_at >= start, Entry.booked_at < min(end, self.closed_until)
            yield from sources.of_entries(self._db, (Entry.site_id == self._site.id, *span), detail)
        if end <= self.closed_until:
            return
        carried, booked_before = self._carried()
        if start <= self.closed_until:
            yield from carried
        start = max(start, self.closed_until)
        since = max(moment(self._billing.period(start.timestamp())[0]), self.closed_until)
        while (period := self._next_period(since)) and period[0] < end.timestamp():
            yield from self._of_period(period, start, end, detail, booked_before)
            since = moment(period[1])

    def _next_period(self, since: datetime) -> Period | None:
        """The first from then on in which anything happened."""
        site_id, period = self._site.id, self._billing.period(since.timestamp())
        ended = select(func.min(Session.ended_at)).where(Session.site_id == site_id, Session.ended_at >= since)
        drawn = select(func.min(Demand.starts_at)).where(
            Demand.site_id == site_id, Demand.starts_at >= moment(period[0])
        )
        first = self._db.scalar(select(func.least(ended.scalar_subquery(), drawn.scalar_subquery())))
        return self._billing.period(first.timestamp()) if first else None

    def _of_period(
        self, period: Period, start: datetime, end: datetime, detail: Detail | None, booked_before: Sequence[int]
    ) -> list[Part]:
        opens = max(moment(period[0]), self.closed_until)
        which = [Session.site_id == self._site.id, Session.ended_at >= opens, Session.ended_at < moment(period[1])]
        if booked_before:
            which.append(~among(Session.id, booked_before))
        parts = sources.of_sessions(self._db, which, start, end, detail)
        booked, demand = self._booked(period), self._demand(period)
        own, per_kwh = shares.share(parts, demand, booked)
        if own:
            parts.insert(0, shares.charge_alone(self._own(opens), own))
        parts = [part for part in parts if start <= part.booked_at < end]
        for part in parts:
            booked.add(part)
        booked.demand_cost_per_kwh = per_kwh or booked.demand_cost_per_kwh
        self.has_running_demand |= bool(parts and demand.whole and period[1] > self._now.timestamp())
        return parts

    def _carried(self) -> tuple[list[Part], list[int]]:
        """What has changed in the closed periods, and the sessions booked in them whose end has since moved out."""
        if self.closing is None:
            return [], []
        lately = (
            Session.site_id == self._site.id,
            Session.priced_at > self.closing.closed_at - _OVERLAP,
            Session.started_at < self.closed_until,
            Session.ended_at.is_not(None),
        )
        changed = sources.of_sessions(self._db, lately, _LONG_AGO, _FAR_AHEAD, Detail())
        entries: dict[int | None, list[Part]] = defaultdict(list)
        theirs = among(Entry.session, [part.session for part in changed]), Entry.booked_at < self.closed_until
        for entry in sources.of_entries(self._db, theirs, Detail()):
            entries[entry.session].append(entry)

        carried, moved_out, touched = [], [], set[Period]()
        for present in sliced(changed):
            before, is_in_the_open = entries[present.session], present.booked_at >= self.closed_until
            late = None if is_in_the_open and not before else _difference(present, before)
            if late or is_in_the_open:
                touched |= self._closed_periods(present.started_at or present.booked_at, present.booked_at)
            if before and is_in_the_open:
                moved_out.append(present.session or 0)
            if late:
                ended_at = before[0].ended_at if before else present.ended_at
                booked = self._booked(self._period_of(ended_at or present.booked_at))
                late.booked_at, late.is_carried = self.closed_until, True
                booked.add(shares.charge_alone(late, late.energy_kwh * booked.demand_cost_per_kwh))
                carried.append(late)
        for period in sorted(touched):
            if own := self._booked(period).demand_left(self._demand(period)):
                carried.append(shares.charge_alone(replace(self._own(self.closed_until), is_carried=True), own))
                self._booked(period).add(carried[-1])
        return carried, moved_out

    def _closed_periods(self, start: datetime, end: datetime) -> set[Period]:
        """Those whose peak a session between these times can have changed."""
        near = {each for each in self.booked if each[0] <= end.timestamp() and each[1] > start.timestamp()}
        return {each for each in near | {self._period_of(end)} if each[1] <= self.closed_until.timestamp()}

    def _period_of(self, time: datetime) -> Period:
        """As it was booked, though the site may since have changed how it is billed."""
        was = (each for each in self.booked if each[0] <= time.timestamp() < each[1])
        return next(was, None) or self._billing.period(time.timestamp())

    def _booked(self, period: Period) -> Booked:
        return self.booked.setdefault(period, Booked(start=period[0], end=period[1]))

    def _demand(self, period: Period) -> DemandCost:
        return DemandCost(*bills.demand_costs(self._db, self._site, period, self._now))

    def _own(self, at: datetime) -> Part:
        return Part(at, price_per_kwh=driver_tariffs.price_at(self.tariffs, at))


def _difference(present: Part, before: Sequence[Part]) -> Part | None:
    """What a session's entries lack of its present record. It goes to the same owner at the same price."""
    if not before:
        return present
    more = {
        name: getattr(present, name) - sum((getattr(each, name) for each in before), ZERO)
        for name in ("energy_kwh", "exported_kwh", "exact_cost")
    }
    if not any(more.values()):
        return None
    return replace(
        before[0],
        **more,
        ended_at=present.ended_at,
        notes=present.notes,
        sessions=0,
        unpriced_sessions=0,
        doubtful_sessions=present.doubtful_sessions,
        doubtful_kwh=more["energy_kwh"] if present.doubtful_sessions else ZERO,
    )
