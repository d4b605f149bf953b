"""The readiness of all of a site's vehicles. It reads no ledger, so that a large depot is answered quickly."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import datetime, timedelta
from math import inf
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field
from sqlalchemy import column, func, select, true
from sqlalchemy.dialects.postgresql import JSONB

from app.live.alerts import Alert
from app.operations.status import verdicts
from app.operations.status.reasons import clock
from app.operations.status.verdicts import Planned, Plugged, VehicleReadiness
from app.records.chargers.electrics import Electrics, electrics
from app.records.fleet import whereabouts
from app.records.fleet.duties import Duty
from app.records.fleet.whereabouts import Away
from app.records.sessions.needs import Need, load_tokens, policy
from app.records.sites.lookup import get_site
from app.store.db import Db, among
from app.store.models import Charger, Connector, Session, Site, StoredPlan, Vehicle

_TOGETHER = timedelta(hours=3)


class Board(BaseModel):
    time: datetime
    items: list[VehicleReadiness] = Field(description="Every vehicle, the worst first.")


def read(db: Db, site_id: str, now: datetime) -> Board:
    site = get_site(db, site_id)
    duties = whereabouts.duties_at(db, site, now)
    return Board(time=now, items=sorted(_judged(db, site, duties), key=verdicts.worst_first) if duties else [])


def alerts(board: Board, site: Site) -> list[Alert]:
    zone = ZoneInfo(site.timezone)
    return [
        Alert(
            kind="vehicle_at_risk",
            message=f"{each.name} may not be ready at {clock(each.departure, board.time, zone)}. {each.message}",
            **each.model_dump(include={"vehicle", "charger", "connector", "session"}),
        )
        for each in board.items
        if each.needs_attention and each.departure
    ]


def _judged(db: Db, site: Site, duties: Sequence[Duty]) -> Iterator[VehicleReadiness]:
    facts = select(Connector, Charger.gateway_id, Charger.status, Charger.error_code).join(Charger)
    places = {(row[0].charger_id, row[0].id): row for row in db.execute(facts.where(Charger.site_id == site.id))}
    here = whereabouts.plugged_in(db, site.id)
    running = db.scalars(select(Session).where(among(Session.id, here.values()), Session.ended_at.is_(None))).all()
    sessions, tokens, plan = {each.id: each for each in running}, load_tokens(db, site, running), _planned(db, site.id)
    absent = []
    for duty in duties:
        session = sessions.get(here.get(duty.vehicle.id, 0))
        if session is None or (place := places.get((session.charger_id, session.connector_id or 0))) is None:
            absent.append(duty)
            continue
        connector, gateway_id, status, error_code = place
        faults = [
            code for each, code in ((connector.status, connector.error_code), (status, error_code)) if each == "faulted"
        ]
        need = policy(session, tokens.get((session.id_tag or "").lower()), site, duty).need
        yield verdicts.of_plugged(
            Plugged(
                duty,
                session,
                need,
                _max_kw(site, electrics(site, connector, session.terminals), duty.vehicle),
                is_online=gateway_id is not None,
                fault=faults[0] or "a fault" if faults else None,
                planned=_for_this_need(plan.get(session.id), need),
            )
        )
    feeds = {electrics(site, row[0]) for row in places.values()}
    yield from _of_absent(site, feeds, whereabouts.away(db, site.id, absent))


def _of_absent(site: Site, feeds: Collection[Electrics], away: Sequence[Away]) -> Iterator[VehicleReadiness]:
    """Each may have to make do with the slowest connector, and share the site with those that leave shortly before."""
    due_kwh: dict[datetime, float] = defaultdict(float)
    for each in away:
        if each.departure:
            due_kwh[each.departure.at] += each.left_kwh
    shared_kwh = {at: sum(kwh for other, kwh in due_kwh.items() if at - _TOGETHER < other <= at) for at in due_kwh}
    for each in away:
        max_kw = min((_max_kw(site, feed, each.duty.vehicle) for feed in feeds), default=0.0)
        if each.departure and each.left_kwh:
            max_kw = min(max_kw, site.capacity_kw * each.left_kwh / shared_kwh[each.departure.at])
        yield verdicts.of_absent(each, max_kw)


def _max_kw(site: Site, feed: Electrics, vehicle: Vehicle) -> float:
    amps = min(feed.rating_amps, vehicle.max_amps or inf)
    return min(amps * feed.meter_kw_per_amp, vehicle.max_kw or inf, site.capacity_kw)


def _planned(db: Db, site_id: str) -> dict[int, tuple[datetime, Planned]]:
    """By session: the departure that the latest plan works to, and what it expects. The rest of a plan is long."""
    latest = select(StoredPlan.outlook["cars"].label("cars")).filter_by(site_id=site_id)
    plan = latest.order_by(StoredPlan.revision.desc()).limit(1).subquery()
    cars = func.jsonb_array_elements(plan.c.cars).table_valued(column("value", JSONB)).lateral()
    car = cars.c.value
    wanted = (car["session"], car["need"]["departure"], car["shortfall_kwh"], car["expected_finish"])
    promised = car["standing"].astext.in_(("planned", "unreachable"))
    return {
        session: (datetime.fromisoformat(departure), Planned(short_kwh, finish and datetime.fromisoformat(finish)))
        for session, departure, short_kwh, finish in db.execute(
            select(*wanted).select_from(plan).join(cars, true()).where(promised)
        )
    }


def _for_this_need(planned: tuple[datetime, Planned] | None, need: Need) -> Planned | None:
    return planned[1] if planned and planned[0] == need.departure else None
