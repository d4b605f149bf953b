"""A session's energy over time, as it is stored. Its cost and its part in the site's billed peaks come from this."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from sqlalchemy import func, select

from app.core.slices import sliced
from app.records.chargers.electrics import electrics
from app.records.energy.tab import Tab
from app.records.sites.demand import Tally
from app.store.db import Db
from app.store.models import Charger, Reading, Session

Curve = list[tuple[float, float]]
"""Times, and the Wh taken by then."""

UNRATED_KW = 400.0
"""For a session whose connector is not known."""

_ROWS_AT_ONCE = 1000


def rating_kw(charger: Charger | None, connector_id: int | None) -> float:
    connector = charger and charger.connector(connector_id)
    if not charger or not connector:
        return UNRATED_KW
    feed = electrics(charger.site, connector)
    return feed.rating_amps * feed.meter_kw_per_amp


def metered_curve(db: Db, session: Session) -> Curve:
    """By its meter alone."""
    began = Tab.from_json(session.tab).began if session.tab else session.started_at.timestamp()
    at, whole_wh = func.coalesce(Reading.counted_at, Reading.taken_at), session.metered_wh
    query = select(at, Reading.session_wh).where(Reading.session_id == session.id, Reading.session_wh.is_not(None))
    if session.tab and Tab.from_json(session.tab).readings > _ROWS_AT_ONCE:
        query = query.execution_options(yield_per=_ROWS_AT_ONCE)
    rows = db.execute(query.order_by(at, Reading.id))
    read = [(max(began, time.timestamp()), wh or 0.0) for time, wh in sliced(rows)]
    end = max(session.metered_at.timestamp(), began)
    return [(began, 0.0), *sorted(point for point in read if point[0] <= end), (end, whole_wh)]


def corrected(curve: Curve, session: Session) -> Curve:
    """With an operator's correction. Energy taken off shrinks the curve; energy added is spread over the stay."""
    if session.correction is None:
        return curve
    began, until, wanted_wh = curve[0][0], session.correction["until"], session.correction["energy_wh"]
    if session.correction["goes_on"]:
        # Readings from before and after the correction can have one timestamp.
        at_the_time = [wh for at, wh in curve if at == until] or [wh_by(curve, until)]
        metered_wh = min(max(session.correction["metered_wh"], min(at_the_time)), max(at_the_time))
    else:
        until, metered_wh = max(until, curve[-1][0]), curve[-1][1]
    kept = wanted_wh / metered_wh if wanted_wh < metered_wh else 1.0
    added_wh = max(0.0, wanted_wh - metered_wh)
    later = [(at, wh) for at, wh in curve if (at, wh) > (until, metered_wh) and session.correction["goes_on"]]
    return [
        (began, 0.0),
        *((at, wh * kept + added_wh * (at - began) / (until - began)) for at, wh in curve if began < at < until),
        (max(began, until), wanted_wh),
        *((at, wh - metered_wh + wanted_wh) for at, wh in later),
    ]


def load_curve(db: Db, session: Session) -> Curve:
    return corrected(metered_curve(db, session), session)


def wh_by(curve: Curve, time: float) -> float:
    times, taken_wh = np.array(curve).T
    return float(np.interp(time, times, taken_wh))


def add_demand(tally: Tally, site_id: str, curve: Sequence[tuple[float, float]], most_kw: float, sign: int = 1) -> None:
    for (since, before_wh), (until, wh) in pairwise(sliced(curve)):
        if kwh := (wh - before_wh) / 1000:
            # It cannot have come faster than the connector's rating, whatever the timestamps say.
            tally.spread(site_id, min(since, until - kwh / most_kw * 3600), until, charging_kwh=sign * kwh)


def move_demand(tally: Tally, site_id: str, old: Curve, new: Curve, most_kw: float) -> None:
    """Takes one curve out of the site's metered load, and puts the other in."""
    alike = next((number for number, pair in enumerate(zip(old, new, strict=False)) if pair[0] != pair[1]), None)
    shared = max(0, (min(len(old), len(new)) if alike is None else alike) - 1)
    add_demand(tally, site_id, old[shared:], most_kw, sign=-1)
    add_demand(tally, site_id, new[shared:], most_kw)
