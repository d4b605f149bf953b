"""Counts how often a strategy falls back, for a caller that solves many problems."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from optimizer.plan import Plan


@dataclass
class Tally:
    plans: int = 0
    fallbacks: int = 0
    first_reason: str | None = None


_tally: ContextVar[Tally | None] = ContextVar("tally of fallbacks", default=None)


@contextmanager
def counting() -> Iterator[Tally]:
    """Within this, `solve` counts its fallbacks in place of logging each one."""
    token = _tally.set(tally := Tally())
    try:
        yield tally
    finally:
        _tally.reset(token)


def count(plan: Plan) -> bool:
    """False if nobody is counting."""
    if (tally := _tally.get()) is None:
        return False
    tally.plans += 1
    tally.fallbacks += plan.fallback_reason is not None
    tally.first_reason = tally.first_reason or plan.fallback_reason
    return True
