"""Turns the results of commissioning's trials into findings, in words for an operator."""

from collections.abc import Sequence
from math import ceil

from app.operations.commissioning.bodies import Check, Topic, good, problem, unknown
from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.forms import Probe, Search, described
from app.operations.commissioning.subject import Shape, Subject
from app.operations.commissioning.trial import Result, most_amps

RESTART_ADVICE = "Start the session again, and test again once the override is applied."

# Readings are asked for every two seconds, so less than this cannot be told from no time at all.
_AT_ONCE_SECONDS = 5


def on_limits(search: Search, subject: Subject, working: Probe | None) -> Check:
    usual = search.usual
    assert usual is not None
    topic = topic_of(usual.shape)
    if working is None:
        return _on_nothing_working(search.probes, subject, usual)
    if working.low_amps:
        obeys = (
            f"obeys limits {described(working.shape)}: the car drew {drawn(subject, working.high)} under "
            f"{subject.size(working.high_amps)}, and {drawn(subject, working.last[1])} under "
            f"{subject.size(working.low_amps)}."
        )
    else:
        obeys = (
            f"stops at a limit of zero {described(working.shape)}. Could not tell whether it keeps to other "
            f"limits, as the car takes only {drawn(subject, working.high)}."
        )
    if working is usual:
        return (good if working.low_amps else unknown)(topic, f"It {obeys}")
    changes = {name: value for name, value in working.shape if value != getattr(usual.shape, name)}
    return problem(topic, f"{failure(subject, usual)} It {obeys}", **changes)


def _on_nothing_working(probes: Sequence[Probe], subject: Subject, usual: Probe) -> Check:
    topic = topic_of(usual.shape)
    outcomes, (amps, last) = {probe.outcome for probe in probes}, usual.last
    if ended := next((probe for probe in probes if probe.outcome == "ended"), None):
        if ended.last[0]:
            return problem(topic, f"It ended the session when it was sent a limit {described(ended.shape)}.")
        return problem("zero", f"It ended the session at a limit of zero. {RESTART_ADVICE}", can_pause=False)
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
            f"{failure(subject, usual)} No other unit, purpose, kind of profile or stack level did better. Turn on "
            "its own smart charging option and test again, or leave it unmanaged, to count at its rating.",
            managed=False,
        )
    refusal = "" if usual.is_accepted else f"{failure(subject, usual)} It takes other profiles. "
    if flat := next((probe for probe in probes if probe.outcome == "flat"), None):
        finding = f"the car drew {drawn(subject, flat.high)} whatever the limit. Test it with a car that takes more."
        return unknown(topic, f"{refusal}{cannot_tell}: {finding}")
    return unknown(topic, f"{refusal}{cannot_tell}: the car took nothing. It may be full or asleep.")


def on_zero(subject: Subject, working: Probe, result: Result, resumed: Result) -> Check:
    if result.verdict == "unread":
        return unknown("zero", "Could not tell whether it pauses at a limit of zero: no reading showed it.")
    if result.verdict != "passed":
        how = f"and the car drew {drawn(subject, result)}" if result.verdict == "missed" else "and did not accept it"
        return problem("zero", f"It cannot pause: it was sent a limit of zero, {how}.", can_pause=False)
    pauses = "It pauses at a limit of zero"
    if resumed.verdict == "ended":
        return problem("zero", f"{pauses}, and then ends the session. {RESTART_ADVICE}", can_pause=False)
    if (resumed.amps or 0) > most_amps(working.high_amps):
        finding = f"{pauses}, and ignores the next limit: the car came back at {drawn(subject, resumed)}."
        return problem("zero", finding, can_pause=False)
    if (resumed.amps or 0) < IDLE_AMPS:
        finding = "the car did not start again. It may be full; if it fell asleep, set never_pause on its tag."
        return unknown("zero", f"{pauses}. Could not tell whether it resumes, as {finding}")
    return good("zero", f"{pauses}, and the car starts again afterwards.")


def on_speed(subject: Subject, lags: Sequence[tuple[float, float]]) -> list[Check]:
    if not lags:
        return []
    least, most = max(each[0] for each in lags), max(each[1] for each in lags)
    settle = f"the site's settle_seconds of {subject.settle_seconds:g}"
    if least > subject.settle_seconds + 2:
        finding = f"It took between {least:.0f} and {ceil(most)} s to come down, which is longer than {settle}."
        return [problem("speed", f"{finding} Raise that to {5 * ceil(most / 5)} or more.")]
    if most <= max(subject.settle_seconds, _AT_ONCE_SECONDS):
        return [good("speed", f"It came down within {ceil(most)} s, and no reading showed it past {settle}.")]
    finding = f"It came down within {ceil(most)} s. Could not tell from its readings whether that is within {settle}."
    return [unknown("speed", finding)]


def failure(subject: Subject, probe: Probe) -> str:
    amps, result = probe.last
    what = f"a limit of {subject.size(amps)} {described(probe.shape)}"
    if not probe.is_accepted:
        return f"It {'refused' if probe.outcome == 'refused' else 'did not answer'} {what}."
    return f"It accepted {what}, and the car drew {drawn(subject, result)}."


def drawn(subject: Subject, result: Result) -> str:
    amps = result.amps or 0
    if amps < IDLE_AMPS:
        return "nothing"
    return subject.size(amps) if result.source == "currents" else f"{amps * subject.kw_per_amp:.1f} kW"


def topic_of(shape: Shape) -> Topic:
    return "amps" if shape.rate_unit == "A" else "watts"
