"""Connections to Postgres. Queries are written once, as plain functions of a `Db`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import psycopg
from numpy.typing import NDArray
from psycopg import sql
from pydantic_core import from_json, to_json
from sqlalchemy import (
    ARRAY,
    JSON,
    ColumnElement,
    Engine,
    Executable,
    SQLColumnExpression,
    TableValuedAlias,
    Text,
    any_,
    bindparam,
    cast,
    create_engine,
    event,
    exc,
    func,
    literal,
    literal_column,
    select,
    update,
)
from sqlalchemy.dialects.postgresql import Insert, insert
from sqlalchemy.ext.asyncio import async_sessionmaker, create_async_engine
from sqlalchemy.orm import InstrumentedAttribute, Session

from app.store.connections import Connections
from app.store.models import Base

Db = Session
"""One transaction. "Session" means a charging session everywhere else."""

P = ParamSpec("P")
T = TypeVar("T")

UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)
"""What a query raises when Postgres is down or busy, as opposed to the query being wrong."""

# A failed statement is logged without its values, which may be PINs.
_ENGINE: dict[str, Any] = {"pool_pre_ping": True, "hide_parameters": True, "json_deserializer": from_json}
# How long a transaction may stay idle. A worker solves inside one; a gateway's hold locks that chargers wait for.
_IDLE_SECONDS, _BRIEF_IDLE_SECONDS = 120, 15
_MOST_DEADLOCKS = 3


def connect(url: str, *, writes: bool = True) -> Engine:
    connections, engine = Connections(url, _IDLE_SECONDS, writes=writes), create_engine(url, **_ENGINE)
    event.listen(engine, "do_connect", lambda dialect, record, args, parameters: connections.open(**parameters))
    return engine


def hold_locks_briefly(db: Db) -> None:
    """For a worker's transaction that chargers may wait for: Postgres ends it soon if the worker falls silent."""
    _allow_idle(db, _BRIEF_IDLE_SECONDS)


def allow_long_work(db: Db) -> None:
    """Postgres soon ends a gateway's idle transaction, and cannot tell that from one that works through readings."""
    _allow_idle(db, _IDLE_SECONDS)


def keep_alive(db: Db) -> None:
    """Shows Postgres that a transaction which is waiting for long work has not been abandoned."""
    db.execute(select(1))


def _allow_idle(db: Db, seconds: int) -> None:
    db.execute(select(func.set_config("idle_in_transaction_session_timeout", f"{seconds}s", True)))


class Database:
    """Runs queries for asynchronous callers.

    A new connection may lead to another server than the last one did, so `on_connect` is committed on it first.
    """

    def __init__(self, url: str, on_connect: Callable[[Db], object] | None = None) -> None:
        self.connections, self._on_connect = Connections(url, _BRIEF_IDLE_SECONDS), on_connect
        self.is_listening = False
        """Whether this process would hear of a change that is committed now."""
        self.engine = create_async_engine(
            url,
            pool_size=10,
            max_overflow=8,
            pool_timeout=10,
            connect_args={"async_creator_fn": self.connections.open_async},
            **_ENGINE,
        )
        self._transactions = async_sessionmaker(self.engine, expire_on_commit=False)

    async def run(self, query: Callable[Concatenate[Db, P], T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a function in a transaction of its own, which is committed before this returns.

        If Postgres rolls it back to break a deadlock, it is run again.
        """

        def transaction(db: Db) -> T:
            while self._on_connect and "is_known" not in (connection := db.connection().info):
                self._on_connect(db)
                db.commit()
                connection["is_known"] = True
            result = query(db, *args, **kwargs)
            db.commit()
            return result

        deadlocks = 0
        while True:
            try:
                async with self._transactions() as db:
                    return await db.run_sync(transaction)
            except exc.OperationalError as error:
                deadlocks += 1
                if not isinstance(error.orig, psycopg.errors.DeadlockDetected) or deadlocks > _MOST_DEADLOCKS:
                    raise

    async def copy(self, model: type[Base], columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        """Adds many rows at once."""
        async with self.engine.begin() as connection:
            raw = (await connection.get_raw_connection()).driver_connection
            assert isinstance(raw, psycopg.AsyncConnection)
            statement = sql.SQL("COPY {} ({}) FROM STDIN").format(
                sql.Identifier(model.__tablename__), sql.SQL(", ").join(map(sql.Identifier, columns))
            )
            async with raw.cursor() as cursor, cursor.copy(statement) as copy:
                for row in rows:
                    await copy.write_row(row)


# A statement whose text does not depend on the number of rows is compiled, parsed and planned only once.


def among(column: InstrumentedAttribute[T], values: Iterable[T]) -> ColumnElement[bool]:
    return column == any_(literal(list(values), ARRAY(column.type)))


def insert_many(
    model: type[Base], rows: Sequence[Mapping[str, Any]], finish: Callable[[Insert], Executable] | None = None
) -> tuple[Executable, dict[str, Any]]:
    """A statement and its parameters. The rows must all name the same columns. `finish` must not be made anew."""
    return _insert(model, tuple(rows[0]), finish), {"rows": to_json(rows).decode()}


def update_many(model: type[Base], key: str, rows: Sequence[Mapping[str, Any]]) -> tuple[Executable, dict[str, Any]]:
    return _update(model, key, tuple(rows[0])), {"rows": to_json(rows).decode(), "keys": [row[key] for row in rows]}


@lru_cache(maxsize=64)
def _insert(model: type[Base], names: tuple[str, ...], finish: Callable[[Insert], Executable] | None) -> Executable:
    table = Base.metadata.tables[model.__tablename__]
    statement = insert(table).from_select(names, select(_given(model, names)), include_defaults=False)
    return finish(statement) if finish else statement


@lru_cache(maxsize=256)
def _update(model: type[Base], key: str, names: tuple[str, ...]) -> Executable:
    given, table = _given(model, names), Base.metadata.tables[model.__tablename__]
    # Naming the keys again lets Postgres use their index, whatever number of rows it expects.
    named = table.c[key] == any_(bindparam("keys", type_=ARRAY(table.c[key].type)))
    return (
        update(table)
        .where(named, table.c[key] == given.c[key])
        .values({name: given.c[name] for name in names if name != key})
    )


def _given(model: type[Base], names: Sequence[str]) -> TableValuedAlias:
    text = cast(bindparam("rows", type_=Text), JSON)
    return func.json_populate_recordset(literal_column(f"NULL::{model.__tablename__}"), text).table_valued(*names)


def read_numbers(
    db: Db, columns: Sequence[SQLColumnExpression[Any]], *conditions: ColumnElement[bool]
) -> NDArray[np.float64]:
    """Rows by columns, packed by Postgres: and so cheap in any number. A row with a null is left out."""
    parts: list[ColumnElement[bytes]] = [func.float8send(each) for each in columns]
    row = reduce(lambda left, right: left.op("||")(right), parts)
    packed = db.scalar(select(func.string_agg(row, literal(b""))).where(*conditions))
    return np.frombuffer(packed or b"", ">f8").astype(float).reshape(-1, len(columns))


def lock_site(db: Db, site_id: str) -> None:
    """Until the transaction ends, no other process dispatches at this site or changes its wiring."""
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"site {site_id}", 0))))


def try_lock(db: Db, name: str) -> bool:
    return bool(db.scalar(select(func.pg_try_advisory_xact_lock(func.hashtextextended(name, 0)))))
