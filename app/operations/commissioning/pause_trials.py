"""Commissioning's trials of a limit of zero: whether a charger pauses and resumes, or ends the session."""

from app.operations.commissioning import verdicts
from app.operations.commissioning.bench import Bench, insisting
from app.operations.commissioning.bodies import good, problem, unknown
from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.forms import Probe, limit
from app.operations.commissioning.trial import Trials


def zero_limit(bench: Bench, working: Probe) -> Trials[bool]:
    """Gives whether the session lives."""
    subject = bench.subject
    if not (subject.overrides.can_pause and subject.may_pause):
        why = "this car is never to be paused" if subject.overrides.can_pause else "it is set as unable to pause"
        bench.checks.append(unknown("zero", f"A limit of zero was not tried, as {why}."))
        yield bench.again(working, high=True)
        return True
    result = yield from insisting(limit(subject, working.shape, 0, 0, IDLE_AMPS, bench.wait_seconds + 10))
    bench.note_lag(result)
    if result.verdict == "ended":
        bench.checks.append(
            problem("zero", f"It ended the session at a limit of zero. {verdicts.RESTART_ADVICE}", can_pause=False)
        )
        return False
    resumed = yield bench.again(working, high=True, wait=bench.search.wake_seconds)
    bench.checks.append(verdicts.on_zero(subject, working, result, resumed))
    return resumed.verdict != "ended"


def zero_default(bench: Bench, working: Probe | None) -> Trials[bool]:
    """Gives whether the session lives."""
    subject = bench.subject
    can_pause = subject.overrides.can_pause and not any("can_pause" in check.overrides for check in bench.checks)
    if not (can_pause and subject.overrides.zero_default):
        return True
    if subject.began_under_zero:
        bench.checks.append(good("default", "The session started under a default of zero, and went on."))
        return True
    if working is not None and subject.may_pause:
        shape = working.shape.model_copy(update={"default_profile_only": True})
        # A range that no draw is in makes it last its full time.
        trial = limit(subject, shape, 0, IDLE_AMPS, 0, bench.wait_seconds / 2)
        if (yield trial.model_copy(update={"doing": "Trying a default of zero"})).verdict == "ended":
            finding = f"It ended the session under a default of zero. {verdicts.RESTART_ADVICE}"
            bench.checks.append(problem("default", finding, zero_default=False))
            return False
    finding = "Could not tell whether a session can start under a default of zero, as this one did not start so."
    bench.checks.append(unknown("default", finding))
    return True
