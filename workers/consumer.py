"""The part of a worker that holds its connection to the broker."""

import logging
from typing import Any

from celery.worker.consumer import Consumer
from celery.worker.state import maybe_shutdown
from kombu import Connection

from app.live.planning.queue import explain

log = logging.getLogger(__name__)

_RETRY_SECONDS = 1


class PromptConsumer(Consumer):
    """Gets back to the broker sooner than any of Celery's settings allow."""

    def on_connection_error_after_connected(self, exc: Exception) -> None:
        """Tasks that have not begun are enqueued again anyway. Handing each one back would wait out a timeout."""
        connection: Any = self.connection
        for channel in connection.transport.channels:
            channel.do_restore = False
        super().on_connection_error_after_connected(exc)

    def ensure_connected(self, conn: Connection) -> Connection:
        """Every second, where Celery's own pauses grow to half a minute."""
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
