"""Gets sites that are behind to a worker. Postgres says which they are, so the broker may lose anything."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta

from celery import Celery
from kombu import Connection
from kombu.exceptions import OperationalError
from redis import RedisError
from sqlalchemy import func, or_, select, update

from app.store import on_commit
from app.store.db import Db
from app.store.models import Revision

PLAN_TASK = "chargeloom.plan_site"
REPLAY_TASK = "chargeloom.run_replay"
QUEUE = "chargeloom"

_ENQUEUE_AGAIN_AFTER = timedelta(seconds=5)


class BrokerError(Exception):
    pass


def make_celery(redis_url: str | None) -> Celery:
    celery = Celery("chargeloom", broker=redis_url, set_as_current=False)
    celery.conf.update(
        task_default_queue=QUEUE,
        control_exchange=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_connection_timeout=2,
        broker_transport_options={"socket_connect_timeout": 2, "socket_timeout": 5, "socket_keepalive": True},
    )
    return celery


def roll_horizons(db: Db, now: datetime) -> None:
    due = select(Revision.site_id).where(Revision.replan_at <= now).with_for_update(skip_locked=True)
    for site_id in db.scalars(
        update(Revision).where(Revision.site_id.in_(due)).values(replan_at=None).returning(Revision.site_id)
    ):
        on_commit.replan(db, site_id, "horizon")


def claim_sites_behind(db: Db) -> list[str]:
    """The sites to enqueue now. One that is already waiting for a worker is not named again for a while."""
    behind = (
        select(Revision.site_id)
        .where(Revision.revision > Revision.planned_revision)
        .where(or_(Revision.enqueued_at.is_(None), Revision.enqueued_at < func.now() - _ENQUEUE_AGAIN_AFTER))
        .with_for_update(skip_locked=True)
    )
    claim = update(Revision).where(Revision.site_id.in_(behind)).values(enqueued_at=func.now())
    return list(db.scalars(claim.returning(Revision.site_id)))


def enqueue(celery: Celery, task: str, subjects: Sequence[str | int]) -> None:
    with _broker(celery) as connection:
        for subject in subjects:
            celery.send_task(task, args=(subject,), connection=connection)


def worker_answers(celery: Celery) -> bool:
    with _broker(celery) as connection:
        return bool(celery.control.broadcast("ping", reply=True, timeout=1.5, limit=1, connection=connection))


@contextmanager
def _broker(celery: Celery) -> Iterator[Connection]:
    """Fails at once if the broker is away, where Celery would wait for it."""
    try:
        with celery.connection_for_write(transport_options={"max_retries": 0}) as connection:
            connection.ensure_connection(max_retries=0)
            yield connection
    except (OperationalError, RedisError, OSError) as error:
        raise BrokerError(f"the broker is not answering ({error})") from error
