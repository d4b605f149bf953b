"""Gets sites that are behind to a worker. Postgres says which they are, so the broker may lose anything."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any
from uuid import uuid4

from celery import Celery
from kombu import Connection, Consumer, Producer
from kombu.exceptions import OperationalError
from redis import RedisError
from sqlalchemy import func, or_, select, update

from app.core.broker_url import HOW_TO_TRUST, split_tls
from app.store import on_commit
from app.store.db import Db
from app.store.models import Revision

PLAN_TASK = "chargeloom.plan_site"
REPLAY_TASK = "chargeloom.run_replay"
QUEUE = "chargeloom"

_ENQUEUE_AGAIN_AFTER = timedelta(seconds=5)
_MOST_WAITING = 10_000
_PING_SECONDS = 1.5

_TRANSPORT = {
    "socket_connect_timeout": 2,
    "socket_timeout": 2,
    "socket_keepalive": True,
    # How often a worker looks for silence on the connections where it waits for tasks and for pings.
    "health_check_interval": 2,
    # Postgres has lost work enqueued again, so the broker need not keep a copy of what a worker has taken.
    "ack_emulation": False,
}


class BrokerError(Exception):
    pass


def explain(error: Exception) -> str:
    """Why the broker cannot be used, from what one of its clients raised."""
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        advice = f"CHARGELOOM_REDIS_URL must have a host name that the certificate lists; {HOW_TO_TRUST}"
        return f"the broker's certificate is refused ({error}). {advice}"
    return f"the broker is not answering ({error})"


def make_celery(redis_url: str | None) -> Celery:
    url, tls = split_tls(redis_url) if redis_url else (None, {})
    celery = Celery("chargeloom", broker=url, set_as_current=False)
    celery.conf.update(
        broker_use_ssl=tls or False,
        task_default_queue=QUEUE,
        control_exchange=QUEUE,
        task_ignore_result=True,
        task_publish_retry=False,
        worker_prefetch_multiplier=1,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_connection_timeout=2,
        broker_transport_options=_TRANSPORT,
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
    """Leaves out what is in the queue already, so the queue stays short however long no worker runs."""
    with _broker(celery) as connection:
        waiting = _waiting(connection)
        for subject in subjects:
            if (task, repr((subject,))) not in waiting:
                celery.send_task(task, args=(subject,), connection=connection)


def _waiting(connection: Connection) -> set[tuple[str, str]]:
    """Each task in the queue, with its arguments. The queue itself is read, as a list beside it could go stale."""
    channel: Any = connection.default_channel
    with channel.conn_or_acquire() as redis:
        _, messages = redis.pipeline().ltrim(QUEUE, 0, _MOST_WAITING - 1).lrange(QUEUE, 0, -1).execute()
    waiting = set()
    for message in messages:
        with suppress(ValueError, LookupError, TypeError):
            headers = json.loads(message)["headers"]
            waiting.add((headers["task"], headers["argsrepr"]))
    return waiting


def worker_answers(celery: Celery) -> bool:
    """Celery's own ping goes out on a pooled connection, and tries again for as long as the broker is silent."""
    control: Any = celery.control
    mailbox = control.mailbox
    replies = mailbox.get_reply_queue()
    reply_to = {"exchange": replies.exchange.name, "routing_key": replies.routing_key}
    ping = {"method": "ping", "arguments": {}, "ticket": uuid4().hex, "reply_to": reply_to}
    answers: list[object] = []
    with _broker(celery) as connection:
        inbox = replies(connection.default_channel)
        with Consumer(connection, [inbox], no_ack=True, on_message=answers.append):
            # An answer that was left by an earlier ping says nothing of now.
            inbox.purge()
            Producer(connection).publish(ping, exchange=mailbox.exchange, declare=[mailbox.exchange])
            with suppress(TimeoutError):
                connection.drain_events(timeout=_PING_SECONDS)
        inbox.delete()
    return bool(answers)


@contextmanager
def _broker(celery: Celery) -> Iterator[Connection]:
    """A new connection, since a kept one may have gone silent. Fails at once where Celery would wait for the broker."""
    try:
        with celery.connection_for_write(transport_options={"max_retries": 0}) as connection:
            connection.ensure_connection(max_retries=0)
            yield connection
    except (OperationalError, RedisError, OSError) as error:
        raise BrokerError(explain(error)) from error
