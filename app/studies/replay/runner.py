"""What a worker does with a replay that was asked for through the API."""

import logging
import time
from datetime import timedelta
from math import inf
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Engine, func, select, update

from app.core.errors import UserError
from app.core.steps import Steps
from app.records.needs.defaults import USUAL_ENERGY_KWH, USUAL_STAY_HOURS, DefaultNeed
from app.records.sessions.history import load_visits
from app.records.sites.demand import QUARTER_SECONDS, load_generation, load_metered
from app.records.tariffs.costs import site_tariff
from app.records.tariffs.tariff import midnight
from app.store import span_tables
from app.store.db import UNAVAILABLE, Db
from app.store.models import Circuit, Price, Replay, Session, Site
from app.studies.replay import results_page
from app.studies.replay.inputs import NO_PRICES, RealCurrents, ReplayInputs
from app.studies.replay.jobs import UNFINISHED, ReplayBody
from app.studies.replay.microgrid import Microgrid
from app.studies.replay.results import compare
from optimizer import ParetoSettings

log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3
_USUAL_DAYS, _HISTORY_DAYS = 30, 130


class _DeletedError(Exception):
    pass


def run_replay(engine: Engine, replay_id: int) -> None:
    """Does nothing while any worker is running one, so that replays never hold more than one process from planning."""
    key = func.hashtextextended("replay", 0)
    with engine.connect().execution_options(isolation_level="AUTOCOMMIT") as lock:
        if lock.scalar(select(func.pg_try_advisory_lock(key))):
            try:
                _run(engine, replay_id)
            finally:
                lock.execute(select(func.pg_advisory_unlock(key)))


def _run(engine: Engine, replay_id: int) -> None:
    def save(**values: object) -> bool:
        with engine.begin() as connection:
            return bool(connection.execute(update(Replay).filter_by(id=replay_id).values(**values)).rowcount)

    saved_at = time.monotonic()

    def on_progress(strategy: str, done: float) -> None:
        nonlocal saved_at
        if time.monotonic() - saved_at > 1:
            saved_at = time.monotonic()
            if not save(progress=round(done, 3)):
                raise _DeletedError

    try:
        with Db(engine) as db:
            replay = db.get(Replay, replay_id)
            if replay is None or replay.status not in UNFINISHED:
                return
            if replay.attempts >= _MOST_ATTEMPTS:
                raise UserError(f"its worker stopped {_MOST_ATTEMPTS} times; try a shorter time")
            save(status="running", attempts=replay.attempts + 1)
            body, site = ReplayBody.model_validate(replay.request), db.get_one(Site, replay.site_id)
            setting, title = _setting(db, site, body), f"site {site.id}"
            notes = _notes(db, site, setting)
        outcomes = compare(setting, body.strategies, on_progress)
        results = {name: outcome.summary.model_dump() for name, outcome in outcomes.items()}
        page = results_page.render(title, setting, outcomes, notes)
        save(status="done", progress=1.0, result={"results": results, "notes": notes}, report=page)
    except _DeletedError:
        pass
    except UserError as error:
        save(status="failed", error=str(error))
    except UNAVAILABLE:
        raise
    except Exception:
        log.exception("replay %d failed", replay_id)
        save(status="failed", error="the replay failed; the worker's log has the cause")


def _setting(db: Db, site: Site, body: ReplayBody) -> ReplayInputs:
    zone = ZoneInfo(site.timezone)
    latest = db.scalar(
        select(func.max(Session.started_at)).where(Session.site_id == site.id, Session.ended_at.is_not(None))
    )
    if latest is None:
        raise UserError(f"site {site.id!r} has no finished sessions")
    last_day = body.end or latest.astimezone(zone).date() + timedelta(1)
    start, end = midnight(body.start or last_day - timedelta(_USUAL_DAYS), zone), midnight(last_day, zone)
    since = start - timedelta(_HISTORY_DAYS)
    prices = span_tables.read(db, Price, {"site_id": site.id}, since, end + timedelta(_USUAL_DAYS))
    span = since.timestamp(), (end + timedelta(_USUAL_DAYS)).timestamp()
    other = load_metered(db, site.id, *span, only_other=True)
    other_kw = Steps.of(
        other.start + QUARTER_SECONDS * np.arange(len(other.kwh) + 1), [0, *other.kwh * 3600 / QUARTER_SECONDS, 0]
    )
    default = DefaultNeed.model_validate(site.default_need)
    return ReplayInputs(
        load_visits(db, site, since, end),
        start.timestamp(),
        end.timestamp(),
        zone,
        body.tariff or site_tariff(site),
        site.capacity_kw if body.capacity_kw is None else body.capacity_kw,
        uploaded_prices=NO_PRICES if body.tariff else Steps.spans(prices, elsewhere=inf),
        needs=body.needs,
        quantile=site.need_quantile,
        default_kwh=default.energy_kwh or USUAL_ENERGY_KWH,
        default_hours=default.stay_hours or USUAL_STAY_HOURS,
        currents=RealCurrents(site.voltage) if body.real_currents else None,
        beta=site.beta,
        microgrid=Microgrid(other_kw, load_generation(db, site.id, *span), site.export_limit_kw),
        scheduling_window=site.scheduling_window,
        pareto=ParetoSettings.model_validate(site.pareto | {"seconds": None}),
    )


def _notes(db: Db, site: Site, setting: ReplayInputs) -> list[str]:
    notes = ["each car is taken to have needed just what it got, at its connector's rating", *setting.notes()]
    if db.scalar(select(Circuit.id).filter_by(site_id=site.id).limit(1)):
        notes.append("the site's circuits are left out; only its capacity applies")
    return notes
