"""Ends connections to Postgres that have gone silent, as they do in a failover or when a firewall forgets them.

A slow query and a lost one look alike from here, and TCP cannot tell either while a proxy acknowledges what is sent.
So a thread asks Postgres, over a new connection, whether it is still at work on each query that has waited a while.
"""

import logging
import os
import selectors
import socket
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar
from weakref import WeakSet

import psycopg
from psycopg.pq import TransactionStatus
from psycopg.pq.abc import PGconn

log = logging.getLogger(__name__)

T = TypeVar("T")

_LOOK_SECONDS = 0.5
_ASK_AFTER_SECONDS = 3.0
_ANSWER_SECONDS = 3.0
_GIVE_UP_SECONDS = 8.0
"""For when Postgres cannot be asked."""
_MOST_ABANDONED = 500

# One that has only just finished may have its reply on the way.
_AT_WORK = """
    SELECT application_name FROM pg_stat_activity WHERE application_name = ANY(%s) AND (
        state NOT LIKE 'idle%%' AND wait_event_type IS DISTINCT FROM 'Client' OR state_change > now() - interval '1 s'
    )
"""
_TERMINATE = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = ANY(%s)"


class _Wait(NamedTuple):
    since: float
    descriptor: int
    events: int


class Line:
    """What the watch knows of one connection. Its name is its `application_name`, which a pooler passes on."""

    def __init__(self, name: str, watch: "Watch") -> None:
        self.name, self.opened_at, self._watch = name, time.monotonic(), watch
        self.wait: _Wait | None = None

    @contextmanager
    def timing(self, steps: Generator[Any, Any, T], pgconn: PGconn) -> Iterator[Generator[Any, Any, T]]:
        """Wraps one of psycopg's exchanges, to note since when it has made no progress."""
        try:
            yield self._timed(steps, pgconn)
        finally:
            self.wait = None

    def _timed(self, steps: Generator[Any, Any, T], pgconn: PGconn) -> Generator[Any, Any, T]:
        try:
            events, since = next(steps), time.monotonic()
            while True:
                if pgconn.transaction_status == TransactionStatus.ACTIVE:
                    self.wait = _Wait(since, pgconn.socket, events)
                ready = yield events
                self.wait = None
                if ready:
                    since = time.monotonic()
                events = steps.send(ready)
        except StopIteration as finished:
            result: T = finished.value
            return result

    def close(self) -> None:
        self.wait = None
        self._watch.forget(self)


class Watch:
    """Over all the connections of one process to one database. Its thread runs for as long as there are any."""

    def __init__(self, connect: Callable[[], psycopg.Connection[Any]]) -> None:
        self._connect = connect
        self._lines: WeakSet[Line] = WeakSet()
        self._abandoned: deque[str] = deque(maxlen=_MOST_ABANDONED)
        self._silence_at, self._is_running = float("-inf"), False
        self._lock = threading.Lock()

    def add(self, name: str) -> Line:
        line = Line(name, self)
        with self._lock:
            self._lines.add(line)
            if not self._is_running:
                self._is_running = True
                threading.Thread(target=self._run, name="silent connections", daemon=True).start()
        return line

    def forget(self, line: Line) -> None:
        """Postgres may not hear of the closing of one that is as old as a silent one, and would keep its place."""
        with self._lock:
            if line in self._lines and line.opened_at < self._silence_at:
                self._abandoned.append(line.name)
            self._lines.discard(line)

    def _run(self) -> None:
        while True:
            time.sleep(_LOOK_SECONDS)
            with self._lock:
                if not self._lines and not self._abandoned:
                    self._is_running = False
                    return
                long_ago = time.monotonic() - _ASK_AFTER_SECONDS
                waiting = {line: wait.since for line in self._lines if (wait := line.wait) and wait.since < long_ago}
                abandoned = list(self._abandoned)
            if waiting or abandoned:
                self._settle(waiting, abandoned)
                time.sleep(_LOOK_SECONDS)

    def _settle(self, waiting: dict[Line, float], abandoned: Collection[str]) -> None:
        at_work = self._ask([line.name for line in waiting], abandoned)
        with self._lock:
            if at_work is not None:
                self._abandoned = deque((each for each in self._abandoned if each not in abandoned), _MOST_ABANDONED)
            for line, since in waiting.items():
                is_lost = time.monotonic() - since > _GIVE_UP_SECONDS if at_work is None else line.name not in at_work
                if is_lost and _hang_up(line, since):
                    self._silence_at = time.monotonic()
                    self._abandoned.append(line.name)
                    log.warning("a connection to the database was silent for %.0f s", self._silence_at - since)

    def _ask(self, names: list[str], abandoned: Collection[str]) -> set[str] | None:
        """Those that Postgres is at work for, or None with no answer. It ends the abandoned, which may hold locks."""
        try:
            with self._connect() as connection, _copy_of(connection.fileno()) as copy:
                deadline = threading.Timer(_ANSWER_SECONDS, _shut, [copy])
                deadline.daemon = True
                deadline.start()
                try:
                    # Only the role that signed in may see and end its own connections.
                    connection.execute("SET ROLE NONE")
                    with suppress(psycopg.errors.InsufficientPrivilege):
                        connection.execute(_TERMINATE, [list(abandoned)])
                    return {name for (name,) in connection.execute(_AT_WORK, [names])}
                finally:
                    deadline.cancel()
        except (psycopg.Error, OSError):
            return None


def _hang_up(line: Line, since: float) -> bool:
    """Makes the waiting query fail, unless its reply has come and only this process is too busy to read it."""
    wait = line.wait
    if wait is None or wait.since != since:
        return False
    with suppress(OSError), _copy_of(wait.descriptor) as copy, selectors.DefaultSelector() as selector:
        selector.register(copy, wait.events)
        # While it still waits, the descriptor cannot have been closed and given to another socket.
        if not selector.select(0) and (latest := line.wait) and latest.since == since:
            _shut(copy)
            return True
    return False


def _copy_of(descriptor: int) -> socket.socket:
    copied = os.dup(descriptor)
    try:
        return socket.socket(fileno=copied)
    except OSError:
        os.close(copied)
        raise


def _shut(copy: socket.socket) -> None:
    with suppress(OSError):
        copy.shutdown(socket.SHUT_RDWR)
