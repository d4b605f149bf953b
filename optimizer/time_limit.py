"""One deadline for a whole plan, however many models and solver runs it takes.

Deadlines are on the `time.monotonic` scale.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

PLAN_SECONDS = 20.0


@dataclass
class _Limit:
    deadline: float


_limits: ContextVar[tuple[_Limit, ...]] = ContextVar("time limits in force", default=())


@contextmanager
def within(seconds: float) -> Iterator[None]:
    """Everything that is solved inside shares these seconds. A limit inside another cannot outlast it."""
    token = _limits.set((*_limits.get(), _Limit(time.monotonic() + seconds)))
    try:
        yield
    finally:
        _limits.reset(token)


def deadline_in(seconds: float) -> float:
    """So long from now, or sooner if a limit in force ends sooner."""
    return min([time.monotonic() + seconds, *(limit.deadline for limit in _limits.get())])


@contextmanager
def not_counted() -> Iterator[None]:
    """For a wait that has a limit of its own."""
    started = time.monotonic()
    try:
        yield
    finally:
        for limit in _limits.get():
            limit.deadline += time.monotonic() - started
