"""The order of the trials, and what their results say of a charger.

The course is written as a procedure, and is run again from its start over the stored results at every step. So the
results are all the state that there is, and any process can go on where another left off.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import ceil

from app.operations.commissioning.bodies import Check, Topic, good, problem, unknown
from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.forms import PROMPT_SECONDS, Probe, Search, described, limit
from app.operations.commissioning.subject import Shape, Subject
from app.operations.commissioning.trial import RESET_SECONDS, Result, Trial, Trials, most_amps

_FEWEST_PERIODS, _MOST_PERIODS = 3, 96
_FAR_OFF_SECONDS, _LONGER_LEAD_SECONDS = 3600, 60
# Readings are asked for every two seconds, so less than this cannot be told from no time at all.
_AT_ONCE_SECONDS = 5
_AFTER_BOOT_SECONDS = 150
_RESTART = "Start the session again, and test again once the override is applied."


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
    course = _Course(subject, Search(subject))
    trials = course.run()
    trial: Trial | None = next(trials)
    try:
        for result in results:
            trial = trials.send(result)
    except StopIteration:
        trial = None
    usual = course.search.usual
    overdrew = usual.last[1].amps if usual and usual.outcome == "over" else None
    return Progress([*course.checks, *course.speed()], trial, overdrew, usual is not None and overdrew is None)


@dataclass
class _Course:
    subject: Subject
    search: Search
    checks: list[Check] = field(default_factory=list)
    lags: list[tuple[float, float]] = field(default_factory=list)
    longer_lead_seconds: int = 0

    def run(self) -> Trials[None]:
        subject = self.subject
        if (lack := (yield from self._room(whole_charger=False))) is not None:
            finding = f"Could not tell whether it obeys limits, as none could safely be tried: {lack}."
            self.checks.append(unknown("room", finding))
            yield Trial(kind="watch", doing="Watching its meter and its clock")
            return
        working = yield from self.search.run()
        self.checks.append(self._verdict_on_limits(working))
        if any(probe.outcome == "ended" for probe in self.search.probes):
            return
        if working is not None:
            self._note_lag(working.last[1])
            if working is not self.search.usual:
                yield self._again(working, high=False, wait=self.search.wake_seconds)
            yield from self._step(working)
            if not (yield from self._zero(working)):
                return
            yield from self._other_unit(working)
        yield from self._setup()
        if not (yield from self._zero_default(working)):
            return
        yield from self._reset(working)
        wait_seconds = max([subject.settle_seconds, *(least for least, _ in self.lags)])
        yield Trial(kind="rest", doing="Handing it back to the plan", amps=subject.min_amps, wait_seconds=wait_seconds)

    def _room(self, *, whole_charger: bool) -> Trials[str | None]:
        """Gives the reason if there is none."""
        doing = "Waiting for the other cars to make way"
        result = yield Trial(kind="make_way", doing=doing, whole_charger=whole_charger)
        if result.verdict == "passed":
            result = yield Trial(kind="reserve", doing=doing, whole_charger=whole_charger)
        return None if result.verdict == "passed" else result.said

    def _verdict_on_limits(self, working: Probe | None) -> Check:
        subject, usual = self.subject, self.search.usual
        assert usual is not None
        topic = _topic(usual.shape)
        if working is None:
            return self._verdict_on_nothing_working(usual)
        if working.low_amps:
            obeys = (
                f"obeys limits {described(working.shape)}: the car drew {self._drawn(working.high)} under "
                f"{subject.size(working.high_amps)}, and {self._drawn(working.last[1])} under "
                f"{subject.size(working.low_amps)}."
            )
        else:
            obeys = (
                f"stops at a limit of zero {described(working.shape)}. Could not tell whether it keeps to other "
                f"limits, as the car takes only {self._drawn(working.high)}."
            )
        if working is usual:
            return (good if working.low_amps else unknown)(topic, f"It {obeys}")
        changes = {name: value for name, value in working.shape if value != getattr(usual.shape, name)}
        return problem(topic, f"{self._failure(usual)} It {obeys}", **changes)

    def _verdict_on_nothing_working(self, usual: Probe) -> Check:
        subject, probes, topic = self.subject, self.search.probes, _topic(usual.shape)
        outcomes, (amps, last) = {probe.outcome for probe in probes}, usual.last
        if ended := next((probe for probe in probes if probe.outcome == "ended"), None):
            if ended.last[0]:
                return problem(topic, f"It ended the session when it was sent a limit {described(ended.shape)}.")
            return problem("zero", f"It ended the session at a limit of zero. {_RESTART}", can_pause=False)
        if subject.phases == 1 and last.source != "currents" and 2.7 * amps < (last.amps or 0) < 3.3 * amps:
            finding = "The car took three times the power that its limit allows on one phase."
            return problem("phases", f"{finding} If the connector has three, register it so, and test again.")
        cannot_tell = "Could not tell whether it obeys limits"
        if "unread" in outcomes:
            finding = f"{cannot_tell}: no readings showed what the car draws. Have it send its power or its currents."
            return unknown(topic, finding)
        if "over" in outcomes or not any(probe.is_accepted for probe in probes):
            return problem(
                topic,
                f"{self._failure(usual)} No other unit, purpose, kind of profile or stack level did better. Turn on "
                "its own smart charging option and test again, or leave it unmanaged, to count at its rating.",
                managed=False,
            )
        refusal = "" if usual.is_accepted else f"{self._failure(usual)} It takes other profiles. "
        if flat := next((probe for probe in probes if probe.outcome == "flat"), None):
            finding = f"the car drew {self._drawn(flat.high)} whatever the limit. Test it with a car that takes more."
            return unknown(topic, f"{refusal}{cannot_tell}: {finding}")
        return unknown(topic, f"{refusal}{cannot_tell}: the car took nothing. It may be full or asleep.")

    def _failure(self, probe: Probe) -> str:
        amps, result = probe.last
        what = f"a limit of {self.subject.size(amps)} {described(probe.shape)}"
        if not probe.is_accepted:
            return f"It {'refused' if probe.outcome == 'refused' else 'did not answer'} {what}."
        return f"It accepted {what}, and the car drew {self._drawn(result)}."

    def _drawn(self, result: Result) -> str:
        amps = result.amps or 0
        if amps < IDLE_AMPS:
            return "nothing"
        return self.subject.size(amps) if result.source == "currents" else f"{amps * self.subject.kw_per_amp:.1f} kW"

    def _note_lag(self, result: Result) -> None:
        if result.verdict == "passed" and result.lag_seconds:
            self.lags.append(result.lag_seconds)

    @property
    def _wait_seconds(self) -> float:
        """For a charger whose pace is known."""
        return max(20, 2 * max(least for least, _ in self.lags) + 10, self.subject.settle_seconds + 10)

    def _again(self, working: Probe, *, high: bool, shape: Shape | None = None, wait: float | None = None) -> Trial:
        """One of the probe's two limits, at which the car should draw what it drew then."""
        high_draw, low_draw = working.high.amps or 0, working.last[1].amps or 0
        midway = (high_draw + low_draw) / 2
        if high:
            amps, least, most = working.high_amps, midway, min(most_amps(working.high_amps), 1.2 * high_draw + 1)
        else:
            part = 0.6 if working.high.source == "register" else 0.8
            amps, most = working.low_amps, min(most_amps(working.low_amps), midway)
            least = part * low_draw if amps else 0
        return limit(self.subject, shape or working.shape, amps, least, most, wait or self._wait_seconds)

    def _step(self, working: Probe) -> Trials[None]:
        subject, most = self.subject, min(self.subject.periods, _MOST_PERIODS)
        if most < _FEWEST_PERIODS or working.shape.relative or working.shape.default_profile_only:
            self.checks.append(unknown("step", "A timed step was not tried, as it is sent one period at a time."))
            return
        if working.high_amps <= subject.min_amps:
            self.checks.append(unknown("step", "A timed step was not tried, as its rating leaves no room for one."))
            return
        periods, is_one_at_a_time = most, "It has to be sent one period at a time."
        result = yield from _insisting(self._schedule(working, periods))
        if result.verdict in ("refused", "unanswered"):
            periods = yield from self._periods_taken(working, most)
            if periods < _FEWEST_PERIODS:
                self.checks.append(problem("step", f"It refuses schedules. {is_one_at_a_time}", max_periods=1))
                return
            result = yield self._schedule(working, periods)
        if result.verdict == "unread":
            # Its readings fell badly, or its answer came late.
            self.longer_lead_seconds = _LONGER_LEAD_SECONDS
            result = yield self._schedule(working, periods)
        fault = f"It refuses a schedule of more than {periods} periods, and would be sent up to {most}."
        if _went_wrong(result):
            failed, periods = periods, _FEWEST_PERIODS
            result = yield self._schedule(working, periods)
            if result.verdict == "passed":
                periods = yield from self._periods_followed(working, failed)
                fault = f"It accepts a schedule of {failed} periods and does not follow it to its end."
        # A car that draws nothing under a plain limit either has stopped by itself.
        has_stopped = result.verdict == "missed" and (result.amps or 0) < IDLE_AMPS
        has_stopped = has_stopped and (yield self._again(working, high=True)).verdict != "passed"

        if result.verdict == "passed":
            self._note_lag(result)
            follows = f"It followed a schedule of {periods} periods, and took its last step when it was due."
            self.checks.append(
                good("step", follows) if periods == most else problem("step", f"{fault} {follows}", max_periods=periods)
            )
        elif _went_wrong(result) and not has_stopped:
            how = "took a timed step too early" if result.verdict == "early" else "did not take a timed step when due"
            self.checks.append(problem("step", f"It {how}. {is_one_at_a_time}", max_periods=1))
        else:
            why = "the car stopped drawing" if has_stopped else "no reading showed both sides of it"
            finding = f"Could not tell whether it takes a timed step: {why}."
            is_refusal = _FEWEST_PERIODS < periods < most
            self.checks.append(
                problem("step", f"{fault} {finding}", max_periods=periods) if is_refusal else unknown("step", finding)
            )

    def _schedule(self, working: Probe, periods: int) -> Trial:
        """The step is the last period, so a charger that drops the end of a long schedule never takes it."""
        lead_seconds = max(periods * 3 // 2 + 2, ceil(working.last[1].seconds) + self.subject.skew_seconds + 15)
        changes = {
            "kind": "step",
            "doing": f"Trying a timed step, in a schedule of {periods} periods",
            "periods": periods,
            "from_amps": working.high_amps,
            "lead_seconds": lead_seconds + self.longer_lead_seconds,
            "wait_seconds": self._wait_seconds + self.subject.skew_seconds,
        }
        return self._again(working, high=False).model_copy(update=changes)

    def _periods_taken(self, working: Probe, refused: int) -> Trials[int]:
        taken = _FEWEST_PERIODS - 1
        while refused - taken > 1:
            periods = (taken + refused) // 2
            changes = {"kind": "periods", "lead_seconds": _FAR_OFF_SECONDS}
            result = yield self._schedule(working, periods).model_copy(update=changes)
            taken, refused = (periods, refused) if result.verdict == "passed" else (taken, periods)
        return taken

    def _periods_followed(self, working: Probe, failed: int) -> Trials[int]:
        """Each try takes its time, so this stops short of the exact number."""
        followed = _FEWEST_PERIODS
        for _ in range(2 if working.last[1].seconds < PROMPT_SECONDS else 0):
            if (periods := (followed + failed) // 2) > followed:
                result = yield self._schedule(working, periods)
                followed, failed = (periods, failed) if result.verdict == "passed" else (followed, periods)
        return followed

    def _zero(self, working: Probe) -> Trials[bool]:
        """Gives whether the session lives."""
        subject = self.subject
        if not (subject.overrides.can_pause and subject.may_pause):
            why = "this car is never to be paused" if subject.overrides.can_pause else "it is set as unable to pause"
            self.checks.append(unknown("zero", f"A limit of zero was not tried, as {why}."))
            yield self._again(working, high=True)
            return True
        result = yield from _insisting(limit(subject, working.shape, 0, 0, IDLE_AMPS, self._wait_seconds + 10))
        self._note_lag(result)
        if result.verdict == "ended":
            self.checks.append(problem("zero", f"It ended the session at a limit of zero. {_RESTART}", can_pause=False))
            return False
        resumed = yield self._again(working, high=True, wait=self.search.wake_seconds)
        self.checks.append(self._verdict_on_zero(working, result, resumed))
        return resumed.verdict != "ended"

    def _verdict_on_zero(self, working: Probe, result: Result, resumed: Result) -> Check:
        if result.verdict == "unread":
            return unknown("zero", "Could not tell whether it pauses at a limit of zero: no reading showed it.")
        if result.verdict != "passed":
            how = f"and the car drew {self._drawn(result)}" if result.verdict == "missed" else "and did not accept it"
            return problem("zero", f"It cannot pause: it was sent a limit of zero, {how}.", can_pause=False)
        pauses = "It pauses at a limit of zero"
        if resumed.verdict == "ended":
            return problem("zero", f"{pauses}, and then ends the session. {_RESTART}", can_pause=False)
        if (resumed.amps or 0) > most_amps(working.high_amps):
            finding = f"{pauses}, and ignores the next limit: the car came back at {self._drawn(resumed)}."
            return problem("zero", finding, can_pause=False)
        if (resumed.amps or 0) < IDLE_AMPS:
            finding = "the car did not start again. It may be full; if it fell asleep, set never_pause on its tag."
            return unknown("zero", f"{pauses}. Could not tell whether it resumes, as {finding}")
        return good("zero", f"{pauses}, and the car starts again afterwards.")

    def _other_unit(self, working: Probe) -> Trials[None]:
        """It works without, so whatever this finds, no override follows."""
        subject = self.subject
        shape = working.shape.model_copy(update={"rate_unit": "W" if working.shape.rate_unit == "A" else "A"})
        topic = _topic(shape)
        if any(check.topic == topic for check in self.checks) or subject.kind == "dc" or not working.low_amps:
            return
        if shape.rate_unit not in (subject.reported.rate_units or [shape.rate_unit]):
            self.checks.append(good(topic, f"It says that it takes no limits in {topic}, and is sent none."))
            return
        result = yield self._again(working, high=False, shape=shape)
        if result.verdict == "passed":
            self.checks.append(good(topic, f"It obeys limits in {topic} too."))
        elif result.verdict in ("unread", "ended") or (result.verdict == "missed" and (result.amps or 0) < IDLE_AMPS):
            self.checks.append(unknown(topic, f"Could not tell whether it obeys limits in {topic}. It is sent none."))
        else:
            outcome = result.verdict if result.verdict in ("refused", "unanswered") else "over"
            failure = self._failure(Probe(shape, outcome, working.low_amps, result))
            self.checks.append(good(topic, f"{failure} That does no harm, as it is sent none in {topic}."))

    def _setup(self) -> Trials[None]:
        if self.subject.overrides.skip_setup:
            return
        result = yield Trial(kind="setting", doing="Reading one of its settings")
        did = "asked for a setting"
        # A write is the likelier to restart it, so that is tried only where a restart is agreed to, and where
        # all that it could forget is reserved.
        may_write = self.subject.may_reset and not self.subject.has_other_connectors
        if result.verdict == "passed" and result.said and may_write:
            result = yield Trial(kind="setting", doing="Writing a setting's own value back to it", value=result.said)
            did = "sent the value that a setting already had"
        if result.verdict == "restarted":
            self.checks.append(problem("setup", f"It restarted when it was {did}.", skip_setup=True))
        elif result.verdict == "unanswered":
            self.checks.append(unknown("setup", f"It did not answer when it was {did}, and came to no harm."))
        else:
            self.checks.append(good("setup", f"It was {did}, and was not upset."))

    def _zero_default(self, working: Probe | None) -> Trials[bool]:
        """Gives whether the session lives."""
        subject = self.subject
        can_pause = subject.overrides.can_pause and not any("can_pause" in check.overrides for check in self.checks)
        if not (can_pause and subject.overrides.zero_default):
            return True
        if subject.began_under_zero:
            self.checks.append(good("default", "The session started under a default of zero, and went on."))
            return True
        if working is not None and subject.may_pause:
            shape = working.shape.model_copy(update={"default_profile_only": True})
            # A range that no draw is in makes it last its full time.
            trial = limit(subject, shape, 0, IDLE_AMPS, 0, self._wait_seconds / 2)
            if (yield trial.model_copy(update={"doing": "Trying a default of zero"})).verdict == "ended":
                finding = f"It ended the session under a default of zero. {_RESTART}"
                self.checks.append(problem("default", finding, zero_default=False))
                return False
        finding = "Could not tell whether a session can start under a default of zero, as this one did not start so."
        self.checks.append(unknown("default", finding))
        return True

    def _reset(self, working: Probe | None) -> Trials[None]:
        subject, cannot_tell = self.subject, "Could not tell whether it keeps its limits across a reset"
        if not subject.may_reset:
            self.checks.append(unknown("reset", f"{cannot_tell}: none was agreed to."))
            return
        if working is None or not working.low_amps:
            self.checks.append(unknown("reset", f"{cannot_tell}: no limit was seen to hold the car back."))
            return
        low = self._again(working, high=False, wait=self.search.wake_seconds)
        if (lack := (yield from self._room(whole_charger=True))) is not None:
            self.checks.append(unknown("reset", f"{cannot_tell}, as none could safely be tried: {lack}."))
            return
        low = low.model_copy(update={"whole_charger": True})
        if (yield low).verdict != "passed":
            self.checks.append(unknown("reset", f"{cannot_tell}: the car did not draw what its limit allows."))
            return
        changes = {"kind": "reset", "doing": "Resetting it", "wait_seconds": _AFTER_BOOT_SECONDS}
        changes["most_amps"] = most_amps(working.low_amps) if working.high.source == "currents" else low.most_amps
        result = yield low.model_copy(update=changes)
        under = f"the car drew {self._drawn(result)} under a limit of {subject.size(working.low_amps)}"
        if result.verdict == "passed":
            finding = f"It kept its limit across a reset: afterwards {under}. A power cut may still differ."
            self.checks.append(good("reset", finding))
        elif result.verdict == "missed":
            finding = (
                f"It forgets its limits in a reset: afterwards {under}. Its rating has to be reserved at all times, "
                "so set its own maximum current, on the charger itself, to what the site can always spare."
            )
            is_known = subject.overrides.forgets_profiles
            self.checks.append(problem("reset", finding, **({} if is_known else {"forgets_profiles": True})))
        else:
            why = {
                "refused": "it refused the reset",
                "unanswered": f"it did not announce a boot within {RESET_SECONDS // 60} minutes",
            }.get(result.verdict, "the car drew nothing afterwards")
            self.checks.append(unknown("reset", f"{cannot_tell}: {why}."))

    def speed(self) -> list[Check]:
        if not self.lags:
            return []
        least, most, settle = max(each[0] for each in self.lags), max(each[1] for each in self.lags), self._settle
        if least > self.subject.settle_seconds + 2:
            finding = f"It took between {least:.0f} and {ceil(most)} s to come down, which is longer than {settle}."
            return [problem("speed", f"{finding} Raise that to {5 * ceil(most / 5)} or more.")]
        if most <= max(self.subject.settle_seconds, _AT_ONCE_SECONDS):
            return [good("speed", f"It came down within {ceil(most)} s, and no reading showed it past {settle}.")]
        finding = (
            f"It came down within {ceil(most)} s. Could not tell from its readings whether that is within {settle}."
        )
        return [unknown("speed", finding)]

    @property
    def _settle(self) -> str:
        return f"the site's settle_seconds of {self.subject.settle_seconds:g}"


def _topic(shape: Shape) -> Topic:
    return "amps" if shape.rate_unit == "A" else "watts"


def _insisting(trial: Trial) -> Trials[Result]:
    """A charger may refuse a profile because it is busy, which is no ground for an override."""
    result = yield trial
    return (yield trial) if result.verdict in ("refused", "unanswered") else result


def _went_wrong(step: Result) -> bool:
    return step.verdict in ("early", "missed")
