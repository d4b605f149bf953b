"""Opens connections to Postgres, directly or through a pooler, each with our settings and watched for silence."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from uuid import uuid4

import psycopg
from psycopg.abc import PQGen
from sqlalchemy import make_url

from app.store.silence import Line, Watch

T = TypeVar("T")

# The URL may say otherwise.
_DEFAULTS: dict[str, Any] = {"application_name": "chargeloom", "connect_timeout": 5, "keepalives_idle": 30}
# Made after connecting, as a pooler refuses them at start-up. With the last four, Postgres frees the locks of a
# machine that has vanished.
_SETTINGS = """
    SET timezone = 'UTC'; SET idle_in_transaction_session_timeout = '{idle_seconds}s';
    SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 4;
    SET tcp_user_timeout = '15s'
"""
# Postgres keeps 63 bytes of an application's name.
_LONGEST_PREFIX = 40


@contextmanager
def _ended_for_idling() -> Iterator[None]:
    """It is a lost connection like any other, though the driver raises it as a fault of the query."""
    try:
        yield
    except psycopg.errors.IdleInTransactionSessionTimeout as error:
        raise psycopg.OperationalError(str(error)) from error


class _Connection(psycopg.Connection[Any]):
    line: Line

    def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        with _ended_for_idling(), self.line.timing(gen, self.pgconn) as timed:
            return super().wait(timed, *args, **kwargs)

    def close(self) -> None:
        self.line.close()
        super().close()


class _AsyncConnection(psycopg.AsyncConnection[Any]):
    line: Line

    async def wait(self, gen: PQGen[T], *args: Any, **kwargs: Any) -> T:
        with _ended_for_idling(), self.line.timing(gen, self.pgconn) as timed:
            return await super().wait(timed, *args, **kwargs)

    async def close(self) -> None:
        self.line.close()
        await super().close()


class Connections:
    """Postgres ends a transaction that stays idle for `idle_seconds`, so a process that hangs keeps no lock.

    For a process that `writes`, a standby that has not been promoted counts as a database that is away.
    """

    def __init__(self, url: str, idle_seconds: int, *, writes: bool = True) -> None:
        parsed = make_url(url)
        defaults = _DEFAULTS | ({"target_session_attrs": "read-write"} if writes else {})
        self._parameters: dict[str, Any] = defaults | dict(parsed.get_dialect()().create_connect_args(parsed)[1])
        self._parameters.pop("context", None)
        self._settings = _SETTINGS.format(idle_seconds=idle_seconds).encode()
        asking: dict[str, Any] = self._parameters | {"connect_timeout": 3}
        self._watch = Watch(lambda: psycopg.connect(autocommit=True, **asking))

    def open(self, **more: Any) -> psycopg.Connection[Any]:
        parameters = self._named(more)
        connection = _Connection.connect(autocommit=True, **parameters)
        connection.line = self._watch.add(parameters["application_name"])
        try:
            connection.execute(self._settings)
            connection.set_autocommit(False)
        except BaseException:
            connection.close()
            raise
        return connection

    async def open_async(self, *, autocommit: bool = False, **more: Any) -> psycopg.AsyncConnection[Any]:
        parameters = self._named(more)
        connection = await _AsyncConnection.connect(autocommit=True, **parameters)
        connection.line = self._watch.add(parameters["application_name"])
        try:
            await connection.execute(self._settings)
            await connection.set_autocommit(autocommit)
        except BaseException:
            await connection.close()
            raise
        return connection

    def _named(self, more: dict[str, Any]) -> dict[str, Any]:
        """The parameters of a new connection, with a name that no other has."""
        plain = "".join(each for each in str(self._parameters["application_name"]) if " " <= each <= "~")
        return self._parameters | more | {"application_name": f"{plain[:_LONGEST_PREFIX]} {uuid4().hex[:16]}"}
