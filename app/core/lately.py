"""A cache for results that are wanted often for a while, and then never again, such as those about one profile.

A cache bounded by its size alone keeps such results until it is full, so a server would grow for hours.
"""

import time
from collections.abc import Callable, Hashable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

KEPT_SECONDS = 300

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_MISSING: Any = object()


def cached_lately(
    most: int, now: Callable[[], float] = time.monotonic
) -> Callable[[Callable[_Arguments, _Result]], Callable[_Arguments, _Result]]:
    """Keeps the results used in this turn and the last. A turn ends after `KEPT_SECONDS`, or at `most` results.

    Threads share it without a lock. At worst, they work a result out twice.
    """

    def decorate(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
        this_turn: dict[Hashable, _Result] = {}
        last_turn: dict[Hashable, _Result] = {}
        began = now()

        @wraps(function)
        def cached(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
            nonlocal this_turn, last_turn, began
            key = (args, *kwargs.items())
            if (result := this_turn.get(key, _MISSING)) is not _MISSING:
                return result
            if (result := last_turn.pop(key, _MISSING)) is _MISSING:
                result = function(*args, **kwargs)
            if len(this_turn) >= most or now() - began >= KEPT_SECONDS:
                this_turn, last_turn, began = {}, this_turn, now()
            this_turn[key] = result
            return result

        return cached

    return decorate
