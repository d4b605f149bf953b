"""The Celery app and its tasks."""

import gc
import logging
from functools import cache

from celery.signals import setup_logging
from sqlalchemy import Engine

from app.core import logs
from app.core.settings import load_settings
from app.live.planning import planner
from app.live.planning.queue import PLAN_TASK, REPLAY_TASK, make_celery
from app.store.db import UNAVAILABLE, connect

log = logging.getLogger(__name__)

settings = load_settings()
app = make_celery(settings.need_redis_url())
app.conf.worker_consumer = "workers.consumer:PromptConsumer"
# It applies to none of these tasks. Left unset, it has Celery log a warning with every lost connection.
app.conf.worker_cancel_long_running_tasks_on_connection_loss = True


@setup_logging.connect
def _log_as_the_gateway_does(**_: object) -> None:
    logs.set_up(settings)


@cache
def _engine() -> Engine:
    """Made on first use, so that no connection is shared across a fork."""
    # Or the collector walks every imported module in the middle of a plan.
    gc.freeze()
    gc.set_threshold(50_000, 10, 10)
    return connect(settings.need_database_url())


@app.task(name=PLAN_TASK)
def plan_site(site_id: str) -> None:
    logs.context.set({"site": site_id})
    try:
        planner.plan_site(_engine(), site_id, settings.clock)
    except UNAVAILABLE:
        log.warning("site %r was not planned, as the database is not answering; it will be enqueued again", site_id)


@app.task(name=REPLAY_TASK)
def run_replay(replay_id: int) -> None:
    from app.studies.replay import runner  # Its charts are slow to import, and most workers never draw one.

    logs.context.set({"replay": str(replay_id)})
    try:
        runner.run_replay(_engine(), replay_id)
    except UNAVAILABLE:
        log.warning("replay %d stopped, as the database is not answering; it will be enqueued again", replay_id)
