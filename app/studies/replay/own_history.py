"""Reads what is needed to replay a site's own history out of the database."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from math import inf
from operator import mul
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import func, select

from app.core.errors import UserError
from app.core.steps import Steps
from app.live.control.accounts import load_wiring
from app.live.control.wiring import Wiring
from app.records.access import token_sites
from app.records.access.tokens import TokenBody
from app.records.needs.defaults import DefaultNeed
from app.records.sessions.history import load_visits
from app.records.sites.bodies import SiteBody
from app.records.sites.demand import QUARTER_SECONDS, load_generation, load_metered
from app.records.tariffs.costs import site_tariff
from app.records.tariffs.tariff import midnight
from app.store import span_tables
from app.store.db import Db, among
from app.store.models import Load, LoadForecast, Price, Session, Site, Token
from app.studies.replay.inputs import NO_PRICES, RealCurrents, ReplayInputs
from app.studies.replay.jobs import ReplayBody
from app.studies.replay.microgrid import Microgrid
from app.studies.replay.wiring import for_replay
from optimizer import ParetoSettings

_USUAL_DAYS, _HISTORY_DAYS = 30, 130
# No real load has a slash in its name.
_ALL_METERED = "metered/all"


def load_inputs(db: Db, site: Site, body: ReplayBody) -> ReplayInputs:
    zone = ZoneInfo(site.timezone)
    start, end = _dates(db, site, body, zone)
    since, until = start - timedelta(_HISTORY_DAYS), end + timedelta(_USUAL_DAYS)
    span = since.timestamp(), until.timestamp()
    visits, metered_kw = load_visits(db, site, since, end), _metered_other_kw(db, site, *span)
    prices = Steps.spans(span_tables.read(db, Price, {"site_id": site.id}, since, until), elsewhere=inf)
    wiring = _with_past_loads(db, load_wiring(db, site, since), metered_kw, since, until)
    if body.capacity_kw is not None:
        wiring = replace(wiring, site=_with_capacity(site, body.capacity_kw))
    tags = {visit.user.lower() for visit in visits if visit.user}
    return ReplayInputs(
        visits,
        start.timestamp(),
        end.timestamp(),
        zone,
        body.tariff or site_tariff(site),
        wiring.site.capacity_kw,
        uploaded_prices=NO_PRICES if body.tariff else prices,
        needs=body.needs,
        quantile=site.need_quantile,
        currents=RealCurrents(site.voltage) if body.real_currents else None,
        beta=site.beta,
        microgrid=Microgrid(metered_kw, load_generation(db, site.id, *span), site.export_limit_kw),
        scheduling_window=site.scheduling_window,
        pareto=ParetoSettings.model_validate(site.pareto | {"seconds": None}),
        wiring=for_replay(wiring, visits),
        usage=body.usage or SiteBody.model_validate(site).usage,
        energy_target_percent=body.energy_target_percent or site.energy_target_percent,
        peak_target_kw=site.peak_target_kw if body.peak_target_kw is None else body.peak_target_kw,
        default_need=DefaultNeed.model_validate(site.default_need),
        tokens={
            token.key: TokenBody.model_validate(token)
            for token in db.scalars(select(Token).where(among(Token.key, tags), token_sites.holds_at(site.id)))
        },
    )


def load_notes(db: Db, site: Site, inputs: ReplayInputs) -> list[str]:
    notes = ["each car is taken to have needed just what it got, at its connector's rating", *inputs.notes()]
    metered = select(Load.circuit).filter_by(site_id=site.id).where(Load.worst_case_kw.is_not(None))
    if len(set(db.scalars(metered))) > 1:
        notes.append("only the sum of the metered loads is on record; it is shared out by their worst cases")
    return notes


def _dates(db: Db, site: Site, body: ReplayBody, zone: ZoneInfo) -> tuple[datetime, datetime]:
    finished = Session.site_id == site.id, Session.ended_at.is_not(None)
    latest = db.scalar(select(func.max(Session.started_at)).where(*finished))
    if latest is None:
        raise UserError(f"site {site.id!r} has no finished sessions")
    last_day = body.end or latest.astimezone(zone).date() + timedelta(1)
    return midnight(body.start or last_day - timedelta(_USUAL_DAYS), zone), midnight(last_day, zone)


def _metered_other_kw(db: Db, site: Site, start: float, end: float) -> Steps:
    other = load_metered(db, site.id, start, end, only_other=True)
    edges = other.start + QUARTER_SECONDS * np.arange(len(other.kwh) + 1)
    return Steps.of(edges, [0, *other.kwh * 3600 / QUARTER_SECONDS, 0])


def _with_past_loads(db: Db, wiring: Wiring, metered_kw: Steps, since: datetime, until: datetime) -> Wiring:
    """Each load on its circuit: a metered one as its share of what all the meters read, and any other as forecast."""
    worst_kw = sum(load.worst_case_kw or 0 for load in wiring.loads)
    loads = [Load(id=load.id, circuit=load.circuit) for load in wiring.loads]
    power_kw = {}
    for load in wiring.loads:
        if load.worst_case_kw:
            power_kw[load.id] = metered_kw.map(partial(mul, load.worst_case_kw / worst_kw))
        else:
            owner = {"site_id": wiring.site.id, "load_id": load.id}
            power_kw[load.id] = Steps.spans(span_tables.read(db, LoadForecast, owner, since, until), elsewhere=0)
    if not worst_kw:
        loads.append(Load(id=_ALL_METERED))
        power_kw[_ALL_METERED] = metered_kw
    return replace(wiring, loads=loads, forecasts=power_kw, tracking=None)


def _with_capacity(site: Site, capacity_kw: float) -> Site:
    """A copy that is never stored. Its phases share the capacity equally."""
    fields = {name: getattr(site, name) for name in Site.__mapper__.columns.keys()}  # noqa: SIM118
    return Site(**fields | {"capacity_kw": capacity_kw, "max_amps": None})
