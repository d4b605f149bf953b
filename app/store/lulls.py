"""Runs a transaction that can wait in the gaps between those that chargers are waiting for."""

import time
from collections.abc import Awaitable, Callable
from typing import Concatenate, ParamSpec, TypeVar

from sqlalchemy import event
from sqlalchemy.util.concurrency import await_

from app.store.db import Db

P = ParamSpec("P")
T = TypeVar("T")

Lull = Callable[[], Awaitable[None]]
"""Returns when no charger is waiting, or after a moment anyway."""

# It holds its locks while it waits, and a busy gateway has no gaps.
_LONGEST_SECONDS = 0.3


def in_lulls(query: Callable[Concatenate[Db, P], T], lull: Lull) -> Callable[Concatenate[Db, P], T]:
    """The same function for `Database.run`, which now waits for a lull before it works on each statement's result."""

    def run(db: Db, /, *args: P.args, **kwargs: P.kwargs) -> T:
        until = time.monotonic() + _LONGEST_SECONDS

        def wait(*_: object) -> None:
            if time.monotonic() < until:
                await_(lull())

        event.listen(db.connection(), "after_cursor_execute", wait)
        return query(db, *args, **kwargs)

    return run
