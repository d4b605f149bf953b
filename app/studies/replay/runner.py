"""What a worker does with a replay that was asked for through the API."""

import logging
import time

from sqlalchemy import Engine, func, select, update

from app.core.errors import UserError
from app.store.db import UNAVAILABLE, Db
from app.store.models import Replay, Site
from app.studies.replay import results_page
from app.studies.replay.jobs import UNFINISHED, stored_request
from app.studies.replay.own_history import load_inputs, load_notes
from app.studies.replay.results import compare, fallback_notes

log = logging.getLogger(__name__)

_MOST_ATTEMPTS = 3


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


class _Job:
    """A replay's row, as the worker keeps it up to date."""

    def __init__(self, engine: Engine, replay_id: int) -> None:
        self._engine, self.id, self._saved_at = engine, replay_id, time.monotonic()

    def save(self, **values: object) -> bool:
        """False if it has been deleted."""
        with self._engine.begin() as connection:
            return bool(connection.execute(update(Replay).filter_by(id=self.id).values(**values)).rowcount)

    def on_progress(self, strategy: str, done: float) -> None:
        if time.monotonic() - self._saved_at > 1:
            self._saved_at = time.monotonic()
            if not self.save(progress=round(done, 3)):
                raise _DeletedError


def _run(engine: Engine, replay_id: int) -> None:
    job = _Job(engine, replay_id)
    try:
        _compare_and_save(engine, job)
    except _DeletedError:
        pass
    except UserError as error:
        job.save(status="failed", error=str(error))
    except UNAVAILABLE:
        raise
    except Exception:
        log.exception("replay %d failed", replay_id)
        job.save(status="failed", error="the replay failed; the worker's log has the cause")


def _compare_and_save(engine: Engine, job: _Job) -> None:
    with Db(engine) as db:
        replay = db.get(Replay, job.id)
        if replay is None or replay.status not in UNFINISHED:
            return
        if replay.attempts >= _MOST_ATTEMPTS:
            raise UserError(f"its worker stopped {_MOST_ATTEMPTS} times; try a shorter time")
        job.save(status="running", attempts=replay.attempts + 1)
        body, site = stored_request(replay.request), db.get_one(Site, replay.site_id)
        inputs, title = load_inputs(db, site, body), f"site {site.id}"
        notes = load_notes(db, site, inputs)
    outcomes = compare(inputs, body.strategies, job.on_progress)
    notes = [*notes, *fallback_notes(outcomes)]
    results = {name: outcome.summary.model_dump() for name, outcome in outcomes.items()}
    page = results_page.render(title, inputs, outcomes, notes)
    job.save(status="done", progress=1.0, result={"results": results, "notes": notes}, report=page)
