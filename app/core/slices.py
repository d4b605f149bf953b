"""Cuts long work into slices, so that one large input does not hold up everyone else in its process.

A plain function can pause where it was called through `in_slices`, `pausable` or `Database.run`. Anywhere else, as in a
worker or on the command line, it runs straight through.
"""

import asyncio
import time
import types
from collections.abc import Awaitable, Callable, Generator, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar, cast

from sqlalchemy.util.concurrency import await_, greenlet_spawn, in_greenlet

P = ParamSpec("P")
T = TypeVar("T")

_SHORTEST_SECONDS, _LONGEST_SECONDS = 0.001, 0.02
_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 0.002, 0.03
_MEANWHILE_SECONDS = 5.0

payer: ContextVar[Callable[[float], None]] = ContextVar("payer", default=lambda seconds: None)
"""Is told the seconds of this task's long work."""
someone_waits: ContextVar[Callable[[], bool]] = ContextVar("someone waits", default=lambda: False)
"""While it says so, this task's pauses go on for longer."""


async def in_slices(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Runs a plain function, which may then pause."""
    return await greenlet_spawn(lambda: work(*args, **kwargs))


async def pausable(awaited: Awaitable[T]) -> T:
    """Awaits a coroutine, so that the plain functions that it calls may pause."""
    work = awaited.__await__()

    def step(error: BaseException | None) -> tuple[bool, Any]:
        try:
            return False, work.send(None) if error is None else work.throw(error)
        except StopIteration as end:
            return True, end.value

    error: BaseException | None = None
    while True:
        is_done, value = await greenlet_spawn(step, error)
        if is_done:
            return cast(T, value)
        try:
            await _pass_to_the_loop(value)
            error = None
        except GeneratorExit:
            work.close()
            raise
        except BaseException as thrown:
            error = thrown


@types.coroutine
def _pass_to_the_loop(awaited: object) -> Generator[object, None, None]:
    yield awaited


def _sleep_in_the_loop(seconds: float) -> None:
    await_(asyncio.sleep(seconds))


class Slices:
    """One piece of work. If it is over within its first slice, it never pauses."""

    # These are shared, so that a loop within a loop does not pause twice.
    _seconds, _resumed_at = _SHORTEST_SECONDS, 0.0

    def __init__(self, sleep: Callable[[float], None] = _sleep_in_the_loop) -> None:
        self._began, self._sleep = time.perf_counter(), sleep

    def pause_if_due(self) -> None:
        now = time.perf_counter()
        if now - self._began < Slices._seconds or now - Slices._resumed_at < Slices._seconds:
            return
        if self._sleep is _sleep_in_the_loop and not in_greenlet():
            return
        self._charge(Slices._seconds)
        self._sleep(_PAUSE_SECONDS)
        first_pause = time.perf_counter() - now
        while someone_waits.get()() and time.perf_counter() - now < _LONGEST_PAUSE_SECONDS:
            self._sleep(_PAUSE_SECONDS)
        Slices._resumed_at = time.perf_counter()
        # In a busy process, or on a busy machine, each pause is long, and slices that stayed short would never finish.
        fair = max(first_pause / 3, (Slices._resumed_at - now) / 10)
        Slices._seconds = min(max(_SHORTEST_SECONDS, fair), _LONGEST_SECONDS)

    def _charge(self, seconds: float) -> None:
        if self._sleep is _sleep_in_the_loop:
            payer.get()(seconds)

    def after(self, value: T) -> T:
        """`pause_if_due`, as a hook that gives back what it is given."""
        self.pause_if_due()
        return value

    def over(self, items: Iterable[T]) -> Iterator[T]:
        return map(self.after, items)


def sliced(items: Iterable[T]) -> Iterator[T]:
    """The same items, for a loop that may be long."""
    return Slices().over(items)


def in_a_thread(work: Callable[[Callable[[], None]], T], meanwhile: Callable[[], object] = lambda: None) -> T:
    """For long work that touches nothing shared, and can pause in only some of its loops. It is given the pause.

    `meanwhile` is called every few seconds, in the caller's own thread.
    """

    def timed() -> tuple[T, float]:
        began = time.thread_time()
        return work(Slices(time.sleep).pause_if_due), time.thread_time() - began

    if not in_greenlet():
        return work(lambda: None)
    working = asyncio.create_task(asyncio.to_thread(timed))
    while not await_(asyncio.wait([working], timeout=_MEANWHILE_SECONDS))[0]:
        meanwhile()
    result, seconds = working.result()
    payer.get()(seconds)
    return result
