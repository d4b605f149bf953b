"""HiGHS on a clock that stands still between its runs."""

import time
from types import SimpleNamespace

import highspy

RUN_SECONDS = 100.0


def slow_solver(monkeypatch, run_seconds=RUN_SECONDS):
    """Gives `now`, and `runs`: when each began, and how long HiGHS would have let it go on."""
    solver, real = SimpleNamespace(now=0.0, runs=[]), highspy.Highs.run

    def run(highs):
        # HiGHS holds the simplex to its own total of all runs, and starts a new clock for a search over integers.
        has_integers = highspy.HighsVarType.kInteger in highs.getLp().integrality_
        solver.runs.append((solver.now, highs.getOptions().time_limit - (0 if has_integers else highs.getRunTime())))
        solver.now += run_seconds
        highs.setOptionValue("time_limit", highspy.kHighsInf)
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "run", run)
    monkeypatch.setattr(time, "monotonic", lambda: solver.now)
    return solver
