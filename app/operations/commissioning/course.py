"""The order of the trials in a commissioning test, and how far a test has got.

The course is a generator, which yields each trial and is sent its result. It is run again from its start over the
stored results at every step. So the results are all the state that there is, and any process can go on where another
left off.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from app.operations.commissioning import pause_trials, restart_trials, schedule_trials, verdicts
from app.operations.commissioning.bench import Bench
from app.operations.commissioning.bodies import Check, good, unknown
from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.forms import Probe, Search
from app.operations.commissioning.subject import Subject
from app.operations.commissioning.trial import Result, Trial, Trials


@dataclass(frozen=True)
class Progress:
    checks: list[Check]
    next: Trial | None
    """None when there is nothing left to try."""
    overdrew_amps: float | None
    """What it drew over a limit in its everyday shape. Then it is no more to be trusted after the test than in it."""
    is_cleared: bool
    """Its everyday shape has been tried and was not overdrawn, so any overdraw since is a trial's doing."""


def progress(subject: Subject, results: Sequence[Result]) -> Progress:
    bench = Bench(subject, Search(subject))
    trials = _trials(bench)
    trial: Trial | None = next(trials)
    try:
        for result in results:
            trial = trials.send(result)
    except StopIteration:
        trial = None
    usual = bench.search.usual
    overdrew = usual.last[1].amps if usual and usual.outcome == "over" else None
    checks = [*bench.checks, *verdicts.on_speed(subject, bench.lags)]
    return Progress(checks, trial, overdrew, usual is not None and overdrew is None)


def _trials(bench: Bench) -> Trials[None]:
    subject = bench.subject
    if (lack := (yield from bench.room(whole_charger=False))) is not None:
        finding = f"Could not tell whether it obeys limits, as none could safely be tried: {lack}."
        bench.checks.append(unknown("room", finding))
        yield Trial(kind="watch", doing="Watching its meter and its clock")
        return
    working = yield from bench.search.run()
    bench.checks.append(verdicts.on_limits(bench.search, subject, working))
    if any(probe.outcome == "ended" for probe in bench.search.probes):
        return
    if working is not None:
        bench.note_lag(working.last[1])
        if working is not bench.search.usual:
            yield bench.again(working, high=False, wait=bench.search.wake_seconds)
        yield from schedule_trials.timed_step(bench, working)
        if not (yield from pause_trials.zero_limit(bench, working)):
            return
        yield from _other_unit(bench, working)
    yield from restart_trials.settings(bench)
    if not (yield from pause_trials.zero_default(bench, working)):
        return
    yield from restart_trials.reset(bench, working)
    wait_seconds = max([subject.settle_seconds, *(least for least, _ in bench.lags)])
    yield Trial(kind="rest", doing="Handing it back to the plan", amps=subject.min_amps, wait_seconds=wait_seconds)


def _other_unit(bench: Bench, working: Probe) -> Trials[None]:
    """It works without, so whatever this finds, no override follows."""
    subject = bench.subject
    shape = working.shape.model_copy(update={"rate_unit": "W" if working.shape.rate_unit == "A" else "A"})
    topic = verdicts.topic_of(shape)
    if any(check.topic == topic for check in bench.checks) or subject.kind == "dc" or not working.low_amps:
        return
    if shape.rate_unit not in (subject.reported.rate_units or [shape.rate_unit]):
        bench.checks.append(good(topic, f"It says that it takes no limits in {topic}, and is sent none."))
        return
    result = yield bench.again(working, high=False, shape=shape)
    if result.verdict == "passed":
        bench.checks.append(good(topic, f"It obeys limits in {topic} too."))
    elif result.verdict in ("unread", "ended") or (result.verdict == "missed" and (result.amps or 0) < IDLE_AMPS):
        bench.checks.append(unknown(topic, f"Could not tell whether it obeys limits in {topic}. It is sent none."))
    else:
        outcome = result.verdict if result.verdict in ("refused", "unanswered") else "over"
        failure = verdicts.failure(subject, Probe(shape, outcome, working.low_amps, result))
        bench.checks.append(good(topic, f"{failure} That does no harm, as it is sent none in {topic}."))
