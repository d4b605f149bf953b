"""A site's bill for each billing period, beside what uncontrolled charging would have come to."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, Field
from sqlalchemy import func, select

from app.core.clock import moment
from app.core.errors import InvalidError
from app.core.steps import Floats
from app.core.values import Amount
from app.operations import left_wanting
from app.records.sessions.pricing import MONEY_STEP, flat_out_kw
from app.records.sites.demand import QUARTER_SECONDS, Metered, load_generation, load_whole_and_other
from app.records.sites.lookup import get_site
from app.records.tariffs.billing import Billing, Period
from app.records.tariffs.costs import site_tariff
from app.records.tariffs.history import tariffs_between
from app.store.db import Db, read_numbers
from app.store.models import Charger, Demand, Session, Site
from app.store.paging import Between, Page, cursor_after, key_of

# Flat out, a car that came this long before a period began is full before it.
_RUN_UP = timedelta(days=3)
_SECOND = timedelta(seconds=1)


class ReportFilter(Between):
    limit: int = Field(12, ge=1, le=100)


class Report(BaseModel):
    start: datetime
    end: datetime
    is_over: bool
    currency: str | None
    sessions: int = Field(description="Those that ended in the period. The energy and its cost are theirs.")
    unpriced_sessions: int
    energy_kwh: float
    other_load_kwh: float = Field(description="It counts towards the peak, and not towards the energy cost.")
    peak_kw: float
    peak_at: datetime | None
    energy_cost: Amount
    demand_cost: Amount
    cost: Amount
    uncontrolled_peak_kw: float
    uncontrolled_cost: Amount
    saving: Amount
    sessions_left_wanting: int = Field(0, description="Those that ended while their cars were still taking power.")
    unmet_kwh: float = Field(0, description="An estimate of what they would have taken with no limit on the site.")
    higher_peak_kw: float = Field(0, description="A tenth above `peak_kw`, within the site's capacity.")
    higher_peak_gives_kwh: float = Field(0, description="An estimate of how much of `unmet_kwh` that would have met.")
    higher_peak_costs: Amount = Field(Decimal(0), description="What it would have added to the demand charges.")


def list_all(db: Db, site_id: str, wanted: ReportFilter, now: datetime) -> Page[Report]:
    """Newest first, back to the site's first session or reading."""
    site = get_site(db, site_id)
    firsts = (
        db.scalar(select(func.min(Session.ended_at)).filter_by(site_id=site_id)),
        db.scalar(select(func.min(Demand.starts_at)).filter_by(site_id=site_id)),
    )
    earliest = min(now, *(each or now for each in firsts))
    earliest = max(earliest, wanted.start or earliest)
    until = min(now + _SECOND, wanted.end or now + _SECOND)
    if wanted.cursor:
        until = moment(min(max(0, key_of(wanted.cursor, int)), until.timestamp()))
    if wanted.start and wanted.end and wanted.start >= wanted.end:
        raise InvalidError("must be after `from`", "to")
    reports: list[Report] = []
    while until > earliest and len(reports) < wanted.limit:
        reports.append(_report(db, site, until, now))
        until = reports[-1].start
    return Page(items=reports, next=cursor_after(int(until.timestamp())) if until > earliest else None)


def _report(db: Db, site: Site, until: datetime, now: datetime) -> Report:
    zone = ZoneInfo(site.timezone)
    start, end = map(moment, Billing(site_tariff(site), zone).period(until.timestamp() - 1))
    tariff = tariffs_between(db, site, end - _SECOND, end)[-1][1]
    ended = (Session.site_id == site.id, Session.ended_at >= start, Session.ended_at < end)
    count, priced, energy_wh, energy_cost, saving = db.execute(
        select(
            func.count(),
            func.count(Session.cost),
            func.coalesce(func.sum(Session.final_wh), 0),
            func.coalesce(func.sum(Session.cost), 0),
            func.coalesce(func.sum(Session.uncontrolled_cost - Session.cost), 0),
        ).where(*ended)
    ).one()

    span = (start - _RUN_UP).timestamp(), end.timestamp() - 1
    metered, other = load_whole_and_other(db, site.id, *span)
    uncontrolled = _uncontrolled(_stays(db, site, start - _RUN_UP, end, now), other, metered, site.capacity_kw)
    made_kw = load_generation(db, site.id, *span)
    metered, uncontrolled = (each.less(made_kw, now.timestamp()) for each in (metered, uncontrolled))
    period = int(start.timestamp()), int(end.timestamp())
    peaks, uncontrolled_peaks = (Billing(tariff, zone).reached(each, period) for each in (metered, uncontrolled))
    first = (period[0] - metered.start) // QUARTER_SECONDS
    highest = period[0] + QUARTER_SECONDS * int(np.argmax(metered.kwh[first:]))
    cost = energy_cost + _demand_cost(peaks)
    uncontrolled_cost = energy_cost + saving + _demand_cost(uncontrolled_peaks)
    wanting = left_wanting.in_period(db, site, start, end, peaks[0][1], other.less(made_kw, now.timestamp()))
    return Report(
        start=start,
        end=end,
        is_over=end <= now,
        currency=tariff.currency if tariff else None,
        sessions=count,
        unpriced_sessions=count - priced,
        energy_kwh=round(energy_wh / 1000, 3),
        other_load_kwh=round(float(other.kwh[first:].sum()), 3),
        peak_kw=round(peaks[0][1], 3),
        peak_at=moment(highest) if peaks[0][1] else None,
        energy_cost=energy_cost,
        demand_cost=_demand_cost(peaks),
        cost=cost,
        uncontrolled_peak_kw=round(uncontrolled_peaks[0][1], 3),
        uncontrolled_cost=uncontrolled_cost,
        saving=uncontrolled_cost - cost,
        sessions_left_wanting=wanting.sessions,
        unmet_kwh=round(wanting.unmet_kwh, 1),
        higher_peak_kw=round(peaks[0][1] + wanting.higher_by_kw, 3),
        higher_peak_gives_kwh=round(wanting.higher_gives_kwh, 1),
        higher_peak_costs=_demand_cost([(price, wanting.higher_by_kw) for price, _ in peaks]),
    )


def demand_costs(db: Db, site: Site, period: Period, now: datetime) -> tuple[Decimal, Decimal]:
    """Of one billing period: as on its bill, and had there been no charging."""
    end = moment(period[1])
    tariff = tariffs_between(db, site, end - _SECOND, end)[-1][1]
    if tariff is None or not (tariff.demand_charge_per_kw or tariff.demand_charges):
        return Decimal(0), Decimal(0)
    billing, span = Billing(tariff, ZoneInfo(site.timezone)), (period[0], period[1] - 1)
    made_kw = load_generation(db, site.id, *span)
    whole, other = (
        _demand_cost(billing.reached(each.less(made_kw, now.timestamp()), period))
        for each in load_whole_and_other(db, site.id, *span)
    )
    return whole, min(whole, other)


def _demand_cost(peaks: Sequence[tuple[Decimal, float]]) -> Decimal:
    return sum((price * Decimal(f"{kw:.3f}") for price, kw in peaks), Decimal(0)).quantize(MONEY_STEP)


def _stays(db: Db, site: Site, start: datetime, end: datetime, now: datetime) -> Floats:
    """Rows of arrival, kWh and kW. Running sessions count too, as they do in the real peak."""
    came = (Session.site_id == site.id, Session.started_at >= start, Session.started_at < end)
    finished = (func.date_part("epoch", Session.started_at), Session.final_net_wh / 1000, Session.flat_out_kw)
    stays = [read_numbers(db, finished, *came, Session.final_net_wh > 0, Session.flat_out_kw > 0)]
    running = select(Session, Charger).join(Charger, Charger.id == Session.charger_id)
    for session, charger in db.execute(running.where(*came, Session.ended_at.is_(None), Session.energy_wh > 0)):
        max_kw = flat_out_kw(session, charger, (now - session.started_at).total_seconds())
        stays.append(np.array([session.started_at.timestamp(), max(0.0, session.net_kwh), max_kw]))
    return np.vstack(stays)


def _uncontrolled(stays: Floats, other: Metered, actual: Metered, capacity_kw: float) -> Metered:
    """Every car flat out from its arrival. What the supply could not have carried waits for the next quarter."""
    arrivals, energy_kwh, max_kw = stays.T
    times = np.concatenate(([other.start], arrivals, arrivals + energy_kwh / max_kw * 3600))
    order = np.argsort(times)
    times, power_kw = times[order], np.cumsum(np.concatenate(([0], max_kw, -max_kw))[order])
    asked_kwh = np.concatenate(([0], np.cumsum(power_kw[:-1] * np.diff(times) / 3600)))
    edges = other.start + QUARTER_SECONDS * np.arange(len(other.kwh) + 1)
    wanted_kwh = np.diff(np.interp(edges, times, asked_kwh))
    room_kwh = np.maximum(np.maximum(capacity_kw * QUARTER_SECONDS / 3600, actual.kwh) - other.kwh, 0)
    excess_kwh = np.concatenate(([0], np.cumsum(wanted_kwh - room_kwh)))
    waiting_kwh = excess_kwh - np.minimum.accumulate(excess_kwh)
    return Metered(other.start, other.kwh + np.maximum(wanted_kwh - np.diff(waiting_kwh), 0))
