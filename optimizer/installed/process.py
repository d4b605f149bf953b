"""The planner's side of a strategy's process.

Only a process can be stopped in an endless loop or inside native code. It is kept from one problem to the next, since a
replay solves thousands. It is started with `subprocess`, as `multiprocessing` refuses to in a Celery worker's children.
"""

import atexit
import json
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from optimizer import time_limit
from optimizer.installed.catalogue import Entry
from optimizer.installed.messages import receive, send
from optimizer.lp import SolverError
from optimizer.problem import Floats, Problem

IMPORT_SECONDS = 60.0
GRACE_SECONDS = 1.0
"""Past the problem's time limit, for a strategy that stops at that limit to hand over what it has."""
MOST_LOSSES, LOSSES_WITHIN_SECONDS = 3, 600.0
"""A strategy that has cost so many processes so lately is not tried, or every plan would wait for it to fail."""

_CALLERS = "OPTIMIZER_CALLING_STRATEGIES"


class _LostError(Exception):
    """The process is of no more use."""


class _Process:
    def __init__(self, entry: Entry) -> None:
        with ExitStack() as stack:
            # The guard ends the group when its input closes. So nothing outlives a planner, even one that is killed.
            guard = ["/bin/sh", "-c", "read _; kill -s KILL 0"]
            self._guard = stack.enter_context(subprocess.Popen(guard, stdin=subprocess.PIPE, process_group=0))
            self._link, theirs = socket.socketpair()
            stack.enter_context(self._link)
            with theirs:
                self._host = subprocess.Popen(
                    [sys.executable, "-P", "-u", "-m", "optimizer.installed.host", str(theirs.fileno()), entry.target],
                    env=_environment(entry),
                    stdin=subprocess.DEVNULL,
                    stdout=2,  # What a strategy prints must not end up in a command's JSON.
                    pass_fds=[theirs.fileno()],
                    process_group=self._guard.pid,
                )
            stack.pop_all()

    def is_alive(self) -> bool:
        return self._host.poll() is None and self._guard.poll() is None

    def exchange(self, message: bytes | None, seconds: float, if_late: str) -> dict[str, Any]:
        deadline = time.monotonic() + seconds
        try:
            if message is not None:
                send(self._link, message, deadline)
            # JSON, so that nothing of the strategy's is imported or run here.
            return dict(json.loads(receive(self._link, deadline)))
        except TimeoutError:
            raise _LostError(if_late) from None
        except (EOFError, OSError, ValueError):
            raise _LostError(self._how_it_ended()) from None

    def _how_it_ended(self) -> str:
        try:
            status = self._host.wait(1)
        except subprocess.TimeoutExpired:
            return "its process stopped answering"
        return f"its process died: {signal.strsignal(-status)}" if status < 0 else f"its process exited with {status}"

    def stop(self) -> None:
        if self._guard.returncode is None:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGKILL)
        self._host.kill()
        self.let_go()
        self._host.wait()
        self._guard.wait()

    def let_go(self) -> None:
        self._link.close()
        if self._guard.stdin is not None:
            self._guard.stdin.close()


def _environment(entry: Entry) -> dict[str, str]:
    path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    return {**os.environ, "PYTHONPATH": path, _CALLERS: f"{os.environ.get(_CALLERS, '')} {entry.name}"}


class _Runner:
    """One strategy's process, started when it is needed, and how the last few were lost."""

    def __init__(self, entry: Entry) -> None:
        self.entry, self.lock = entry, threading.Lock()
        self.process: _Process | None = None
        self._losses: deque[tuple[float, str]] = deque(maxlen=MOST_LOSSES)

    def ask(self, question: bytes, limit_seconds: float, left_seconds: float) -> dict[str, Any]:
        if len(self._losses) == MOST_LOSSES and time.monotonic() < self._losses[0][0] + LOSSES_WITHIN_SECONDS:
            lately = f"{MOST_LOSSES} failures in {LOSSES_WITHIN_SECONDS / 60:g} minutes"
            raise SolverError(f"it is set aside after {lately}; the last time, {self._losses[-1][1]}")
        try:
            if_late = f"it overran the time limit of {limit_seconds:g} s, and was stopped"
            with time_limit.not_counted():
                process = self._started()
            return process.exchange(question, left_seconds + GRACE_SECONDS, if_late)
        except BaseException as error:
            # After Ctrl-C too, or the late answer would be taken for that of the next problem.
            self.stop()
            if not isinstance(error, _LostError):
                raise
            self._losses.append((time.monotonic(), str(error)))
            raise SolverError(str(error)) from None

    def _started(self) -> _Process:
        if self.process is None or not self.process.is_alive():
            self.stop()
            try:
                self.process = _Process(self.entry)
            except OSError as error:
                raise _LostError(f"its process could not be started: {error}") from None
            greeting = self.process.exchange(None, IMPORT_SECONDS, f"it was not imported within {IMPORT_SECONDS:g} s")
            if "error" in greeting:
                raise _LostError(greeting["error"])
        return self.process

    def stop(self) -> None:
        if self.process is not None:
            self.process.stop()
            self.process = None


_runners: dict[str, _Runner] = {}


def ask(entry: Entry, problem: Problem) -> Floats:
    """The power that the strategy plans, unchecked. Raises `SolverError` if it gives none."""
    if entry.name in os.environ.get(_CALLERS, "").split():
        raise SolverError("it calls itself")
    left_seconds = _left_seconds(problem)
    try:
        question = pickle.dumps(replace(problem, time_limit_seconds=left_seconds))
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise SolverError(f"the problem cannot be sent to its process: {error}") from None
    if (known := _runners.get(entry.name)) and known.entry != entry:
        stop(entry.name)
    runner = _runners.setdefault(entry.name, _Runner(entry))
    with runner.lock:
        answer = runner.ask(question, problem.time_limit_seconds, left_seconds)
    if "error" in answer:
        raise SolverError(answer["error"])
    return np.array(answer["power_kw"], dtype=float).reshape(answer["shape"])


def _left_seconds(problem: Problem) -> float:
    """A plan may ask a strategy more than once, and may have solved other things first."""
    left_seconds = time_limit.deadline_in(problem.time_limit_seconds) - time.monotonic()
    if left_seconds <= 0 < problem.time_limit_seconds:
        raise SolverError("the time limit was reached")
    return max(0.0, left_seconds)


def stop(name: str) -> None:
    """Ends a strategy's process, and forgets its failures."""
    if runner := _runners.pop(name, None):
        with runner.lock:
            runner.stop()


@atexit.register
def stop_all() -> None:
    while _runners:
        _runners.popitem()[1].stop()


def _leave_to_the_parent() -> None:
    while _runners:
        if process := _runners.popitem()[1].process:
            process.let_go()


os.register_at_fork(after_in_child=_leave_to_the_parent)
