"""What a session's energy cost. It is worked out once, as the session ends."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from itertools import pairwise
from math import ceil, floor, inf

import numpy as np
from pydantic import BaseModel, ConfigDict
from sqlalchemy import select

from app.core.clock import moment
from app.core.steps import Steps
from app.core.values import Amount
from app.core.visit import USUAL_MAX_KW, at_least_its_mean
from app.records.chargers.electrics import electrics
from app.records.needs.stated import Stated
from app.records.sessions.curve import load_curve
from app.records.tariffs.history import export_prices_between, prices_between
from app.store.db import Db
from app.store.models import Charger, Reading, Session, Site

MONEY_STEP = Decimal("0.0001")

# A start that a wrong clock puts years back must not have years of prices worked out.
_LONGEST_SECONDS = 92 * 86_400


class CostLine(BaseModel):
    model_config = ConfigDict(frozen=True)

    start: datetime
    end: datetime
    energy_kwh: Amount
    price_per_kwh: Amount | None
    cost: Amount | None


def _lines_until(db: Db, session: Session, site: Site, until: datetime) -> tuple[list[CostLine], Steps, str | None]:
    """With the prices that they are at, and their currency."""
    start, end = _span(session, until)
    prices, currency = prices_between(db, site, moment(start), moment(end))
    # Its last point is only where the count stands. Energy that no reading places is spread to the end.
    taken = load_curve(db, session)[1 : None if session.correction else -1]
    between = [(at, min(wh, session.energy_wh)) for at, wh in taken if start < at < end]
    lines = cost_lines([(start, 0), *between, (end, session.energy_wh)], prices)
    if session.exported_wh:
        query = select(Reading.taken_at, Reading.exported_wh).filter_by(session_id=session.id)
        given = db.execute(query.where(Reading.exported_wh.is_not(None)).order_by(Reading.taken_at, Reading.id))
        between = [(at.timestamp(), wh or 0) for at, wh in given if start < at.timestamp() < end]
        earned = export_prices_between(db, site, moment(start), moment(end), prices)
        lines += [
            line.model_copy(update={"energy_kwh": -line.energy_kwh, "cost": line.cost and -line.cost})
            for line in cost_lines([(start, 0), *between, (end, session.exported_wh)], earned)
        ]
    return lines, prices, currency


def _span(session: Session, until: datetime) -> tuple[int, int]:
    end = ceil(until.timestamp())
    return min(end - 1, max(floor(session.started_at.timestamp()), end - _LONGEST_SECONDS)), end


def cost_so_far(db: Db, session: Session, charger: Charger, now: datetime) -> tuple[Decimal | None, str | None]:
    lines, _, currency = _lines_until(db, session, charger.site, now)
    return _total(lines), currency


def price(db: Db, session: Session, charger: Charger | None, ended_at: datetime, site: Site | None = None) -> None:
    """`site` is needed if its charger has been deleted or moved."""
    site = site or db.get_one(Site, session.site_id)
    start, end = _span(session, ended_at)
    lines, prices, session.currency = _lines_until(db, session, site, ended_at)
    session.cost = _total(lines)
    session.cost_lines = {"lines": [{name: _exact(value) for name, value in line} for line in lines]}
    session.flat_out_kw = flat_out_kw(session, charger, end - start)
    kept_kwh = max(0.0, session.net_kwh)
    full_at = min(end, start + max(1.0, kept_kwh / session.flat_out_kw * 3600))
    session.uncontrolled_cost = _total(cost_lines([(start, 0), (full_at, kept_kwh * 1000)], prices))


def cost_lines(metered: Sequence[tuple[float, float]], prices: Steps) -> list[CostLine]:
    """From times and the Wh taken by then. Between two readings the power is taken as constant."""
    times, taken_wh = np.array(metered).T
    edges = [times[0], *prices.during(times[0], times[-1]).times, times[-1]]
    # Rounding the running total, and not each part, makes the parts add up.
    by_then = [Decimal(f"{wh / 1000:.4f}") for wh in np.interp(edges, times, np.maximum.accumulate(taken_wh))]
    lines = []
    for (start, end), (before, after) in zip(pairwise(edges), pairwise(by_then), strict=True):
        rate = None if prices.at(start) == inf else Decimal(repr(prices.at(start)))
        if energy_kwh := after - before:
            cost = None if rate is None else (rate * energy_kwh).quantize(MONEY_STEP)
            lines.append(
                CostLine(start=moment(start), end=moment(end), energy_kwh=energy_kwh, price_per_kwh=rate, cost=cost)
            )
    return lines


def _total(lines: Sequence[CostLine]) -> Decimal | None:
    """A part of a cost would pass for the whole."""
    costs = [line.cost for line in lines if line.cost is not None]
    return sum(costs, Decimal(0)) if len(costs) == len(lines) else None


def _exact(value: datetime | Decimal | None) -> str | None:
    return value.isoformat() if isinstance(value, datetime) else None if value is None else str(value)


def flat_out_kw(session: Session, charger: Charger | None, seconds: float) -> float:
    """The connector's rating on the phases that the car used, or less if the car is known to take less."""
    connector = charger and charger.connector(session.connector_id)
    most_kw = [USUAL_MAX_KW]
    if charger and connector:
        feed = electrics(charger.site, connector, session.terminals if connector.phases == 3 else None)
        car = Stated.model_validate(session.car_need or {})
        amps = min(feed.rating_amps, car.max_amps or inf)
        most_kw = [amps * feed.meter_kw_per_amp, car.max_kw or inf, (session.cap_amps and session.peak_kw) or inf]
    return at_least_its_mean(min(most_kw), session.energy_kwh, max(1.0, seconds))
