"""A strategy's process: it imports the strategy, and then answers one problem after another."""

import json
import pickle
import socket
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np

from optimizer import time_limit
from optimizer.installed.catalogue import GROUP
from optimizer.installed.changes import changed_part
from optimizer.installed.messages import receive, send
from optimizer.lp import SolverError
from optimizer.plan import Plan
from optimizer.problem import Problem

_LONGEST_REASON = 400


def serve(link: socket.socket, target: str) -> None:
    point = EntryPoint("strategy", target, GROUP)
    package = target.partition(":")[0].partition(".")[0].strip()
    try:
        strategy = point.load()
    except BaseException as error:
        _reply(link, _failure(f"{target} cannot be imported: {_described(error, package)}"))
        return
    _reply(link, {} if callable(strategy) else _failure(f"{target} is not a function"))
    while True:
        question = receive(link)
        try:
            answer = _answer(strategy, question)
        except SolverError as error:
            answer = _failure(str(error))
        except BaseException as error:
            answer = _failure(f"it raised {_described(error, package)}")
        _reply(link, answer)


def _answer(strategy: Callable[[Problem], object], question: bytes) -> dict[str, object]:
    problem = pickle.loads(question)
    with time_limit.within(problem.time_limit_seconds):
        plan = strategy(problem)
    # The planner's own problem is safe, but a plan for a changed one answers another question.
    if part := changed_part(problem, pickle.loads(question), "problem"):
        return _failure(f"it changed {part}; it must work on a copy")
    if not isinstance(plan, Plan):
        return _failure(f"it returned {'None' if plan is None else type(plan).__name__}, and not a Plan")
    if plan.fallback_reason:
        return _failure(str(plan.fallback_reason))
    with suppress(ValueError, TypeError):
        if (power_kw := np.asarray(plan.power_kw)).dtype.kind in "fiu":
            return {"power_kw": power_kw.astype(float).ravel().tolist(), "shape": power_kw.shape}
    return _failure(f"it returned a plan whose power_kw is not an array of numbers, but {type(plan.power_kw).__name__}")


def _described(error: BaseException, package: str) -> str:
    """With the last line of the strategy's own package that led to it."""
    place = ""
    for frame, line in traceback.walk_tb(error.__traceback__):
        if str(frame.f_globals.get("__name__")).partition(".")[0] == package:
            place = f" at {Path(frame.f_code.co_filename).name}:{line}"
    words = str(error)
    return f"{type(error).__name__}{place}" + (f": {words}" if words else "")


def _failure(reason: str) -> dict[str, object]:
    """As one short, printable line, for it is stored and shown."""
    line = " ".join("".join(each if each.isprintable() else " " for each in reason).split())
    return {"error": line if len(line) <= _LONGEST_REASON else line[: _LONGEST_REASON - 1] + "…"}


def _reply(link: socket.socket, answer: dict[str, object]) -> None:
    send(link, json.dumps(answer).encode())


if __name__ == "__main__":
    with socket.socket(fileno=int(sys.argv[1])) as planner, suppress(EOFError, ConnectionError):
        planner.set_inheritable(False)
        serve(planner, sys.argv[2])
