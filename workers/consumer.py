"""The part of a worker that holds its connection to the broker."""

import logging

from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection

from app.live.planning.queue import explain

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1


class PromptConsumer(Consumer):
    """Tries the broker again every second. Celery's own pauses grow to half a minute, and no setting shortens them."""

    def ensure_connected(self, conn: Connection) -> Connection:
        told = set()

        def tell(error: Exception, _: float) -> None:
            if str(error) not in told:
                told.add(str(error))
                log.warning("the worker is held up: %s", explain(error))

        conn.ensure_connection(
            tell, interval_start=_RETRY_SECONDS, interval_step=0, interval_max=_RETRY_SECONDS, callback=maybe_shutdown
        )
        if told:
            log.warning("the worker has reached the broker")
        self.first_connection_attempt = False
        return conn
