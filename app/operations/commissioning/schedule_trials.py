"""Commissioning's trials of a schedule: whether a charger takes a timed step, and how many periods it follows."""

from math import ceil

from app.operations.commissioning.bench import Bench, insisting
from app.operations.commissioning.bodies import good, problem, unknown
from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.forms import PROMPT_SECONDS, Probe
from app.operations.commissioning.trial import Result, Trial, Trials

_FEWEST_PERIODS, _MOST_PERIODS = 3, 96
_FAR_OFF_SECONDS, _LONGER_LEAD_SECONDS = 3600, 60


def timed_step(bench: Bench, working: Probe) -> Trials[None]:
    subject, most = bench.subject, min(bench.subject.periods, _MOST_PERIODS)
    if most < _FEWEST_PERIODS or working.shape.relative or working.shape.default_profile_only:
        bench.checks.append(unknown("step", "A timed step was not tried, as it is sent one period at a time."))
        return
    if working.high_amps <= subject.min_amps:
        bench.checks.append(unknown("step", "A timed step was not tried, as its rating leaves no room for one."))
        return
    periods, is_one_at_a_time = most, "It has to be sent one period at a time."
    result = yield from insisting(_schedule(bench, working, periods))
    if result.verdict in ("refused", "unanswered"):
        periods = yield from _periods_taken(bench, working, most)
        if periods < _FEWEST_PERIODS:
            bench.checks.append(problem("step", f"It refuses schedules. {is_one_at_a_time}", max_periods=1))
            return
        result = yield _schedule(bench, working, periods)
    if result.verdict == "unread":
        # Its readings fell badly, or its answer came late.
        bench.longer_lead_seconds = _LONGER_LEAD_SECONDS
        result = yield _schedule(bench, working, periods)
    fault = f"It refuses a schedule of more than {periods} periods, and would be sent up to {most}."
    if _went_wrong(result):
        failed, periods = periods, _FEWEST_PERIODS
        result = yield _schedule(bench, working, periods)
        if result.verdict == "passed":
            periods = yield from _periods_followed(bench, working, failed)
            fault = f"It accepts a schedule of {failed} periods and does not follow it to its end."
    # A car that draws nothing under a plain limit either has stopped by itbench.
    has_stopped = result.verdict == "missed" and (result.amps or 0) < IDLE_AMPS
    has_stopped = has_stopped and (yield bench.again(working, high=True)).verdict != "passed"

    if result.verdict == "passed":
        bench.note_lag(result)
        follows = f"It followed a schedule of {periods} periods, and took its last step when it was due."
        bench.checks.append(
            good("step", follows) if periods == most else problem("step", f"{fault} {follows}", max_periods=periods)
        )
    elif _went_wrong(result) and not has_stopped:
        how = "took a timed step too early" if result.verdict == "early" else "did not take a timed step when due"
        bench.checks.append(problem("step", f"It {how}. {is_one_at_a_time}", max_periods=1))
    else:
        why = "the car stopped drawing" if has_stopped else "no reading showed both sides of it"
        finding = f"Could not tell whether it takes a timed step: {why}."
        is_refusal = _FEWEST_PERIODS < periods < most
        bench.checks.append(
            problem("step", f"{fault} {finding}", max_periods=periods) if is_refusal else unknown("step", finding)
        )


def _schedule(bench: Bench, working: Probe, periods: int) -> Trial:
    """The step is the last period, so a charger that drops the end of a long schedule never takes it."""
    lead_seconds = max(periods * 3 // 2 + 2, ceil(working.last[1].seconds) + bench.subject.skew_seconds + 15)
    changes = {
        "kind": "step",
        "doing": f"Trying a timed step, in a schedule of {periods} periods",
        "periods": periods,
        "from_amps": working.high_amps,
        "lead_seconds": lead_seconds + bench.longer_lead_seconds,
        "wait_seconds": bench.wait_seconds + bench.subject.skew_seconds,
    }
    return bench.again(working, high=False).model_copy(update=changes)


def _periods_taken(bench: Bench, working: Probe, refused: int) -> Trials[int]:
    taken = _FEWEST_PERIODS - 1
    while refused - taken > 1:
        periods = (taken + refused) // 2
        changes = {"kind": "periods", "lead_seconds": _FAR_OFF_SECONDS}
        result = yield _schedule(bench, working, periods).model_copy(update=changes)
        taken, refused = (periods, refused) if result.verdict == "passed" else (taken, periods)
    return taken


def _periods_followed(bench: Bench, working: Probe, failed: int) -> Trials[int]:
    """Each try takes its time, so this stops short of the exact number."""
    followed = _FEWEST_PERIODS
    for _ in range(2 if working.last[1].seconds < PROMPT_SECONDS else 0):
        if (periods := (followed + failed) // 2) > followed:
            result = yield _schedule(bench, working, periods)
            followed, failed = (periods, failed) if result.verdict == "passed" else (followed, periods)
    return followed


def _went_wrong(step: Result) -> bool:
    return step.verdict in ("early", "missed")
