"""How far a count may be out: by what its register missed, or gained that no car took."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf

from app.records.energy.evidence import Evidence, Sample, most_wh, seconds_between
from app.records.energy.explain import Explanation, Fault, Gap, Step, boot_between
from app.records.energy.order import usual_interval

# Over a few readings' time a car keeps to its pace. Over longer it may have taken anything.
_SHORT_INTERVALS = 3.5
_PEAK_OVER_MEAN = 1.25
_LONG_ENOUGH_SECONDS = 60


def missing_wh(best: Explanation, steps: Sequence[Step], samples: Sequence[Sample], evidence: Evidence) -> float:
    """At the fastest that the car was seen to charge, or at the connector's rating where that is no guide."""
    if not best.position.zeros:
        return 0.0
    if not evidence.start_was_reported and any(gap.first == 0 for gap in best.open_gaps):
        return inf
    fastest_w, short_seconds = _fastest_w(steps, samples, evidence), _SHORT_INTERVALS * usual_interval(samples)

    def could_take_wh(seconds: float, pace_w: float = fastest_w) -> float:
        return (pace_w if seconds <= short_seconds else evidence.rating_kw * 1000) * seconds / 3600

    missing = 0.0
    for gap in best.open_gaps:
        first, last = samples[gap.first], samples[_last_of(gap, best, steps, samples)]
        pace_w = fastest_w * (not _rests_around(gap, steps, samples))
        unread_wh = could_take_wh(seconds_between(first.at, first.clock, last), pace_w) - gap.counted_wh
        boot = boot_between(first, last, evidence)
        if gap.counted_wh and boot is not None and boot >= first.received_at:
            # The new count began no later than we heard of the boot.
            unread_wh = min(unread_wh, could_take_wh(boot - first.received_at, pace_w))
        missing += max(0.0, unread_wh) + gap.stalled_wh
    missing += _lost_at_boots(steps, samples, evidence)
    if evidence.ended_at is not None and samples[best.believed].role not in ("stop", "after"):
        end = next((each for each in reversed(samples) if each.role == "stop"), None)
        end = end or Sample(evidence.ended_at, evidence.ended_at, evidence.stop and evidence.stop.clock)
        missing += could_take_wh(seconds_between(best.position.at, best.position.clock, end))
    return missing


def overcounted_wh(steps: Sequence[Step], samples: Sequence[Sample], evidence: Evidence) -> float:
    """A wild start on a meter that is nearly new looks like readings that count from the session's start.

    The first of them then has more than the car could have taken at its pace, and the stop does not put it right.
    """
    believed = [step for step in steps if step.wh is not None]
    if len(believed) < 2 or believed[1].fault != Fault.SESSION_SCALE:
        return 0.0
    if samples[believed[-1].number].register_wh != believed[-1].wh:
        return 0.0
    seconds = seconds_between(samples[0].at, samples[0].clock, samples[believed[1].number])
    return (believed[1].wh or 0.0) - _fastest_w(steps, samples, evidence) * seconds / 3600


def outran_power_wh(steps: Sequence[Step], samples: Sequence[Sample], evidence: Evidence) -> float:
    """What the register gained beyond its own power readings, if it also went faster than the connector can."""
    gained_wh = drawn_wh = seconds = 0.0
    for before, step in pairwise(step for step in steps if step.wh is not None):
        first, last = samples[before.number], samples[step.number]
        if step.fault is None and first.power_w and last.power_w:
            apart = seconds_between(first.at, first.clock, last)
            gained_wh += (step.wh or 0.0) - (before.wh or 0.0)
            drawn_wh, seconds = drawn_wh + max(first.power_w, last.power_w) * apart / 3600, seconds + apart
    is_too_fast = seconds >= _LONG_ENOUGH_SECONDS and gained_wh > max(
        most_wh(evidence.rating_kw, seconds), 1.5 * drawn_wh
    )
    return gained_wh - drawn_wh if is_too_fast else 0.0


def _lost_at_boots(steps: Sequence[Step], samples: Sequence[Sample], evidence: Evidence) -> float:
    """A register that was still low can start again and pass its old count unseen. Only the power gives it away."""
    lost_wh = 0.0
    for before, step in pairwise([step for step in steps if step.wh is not None] if evidence.boots else ()):
        first, last = samples[before.number], samples[step.number]
        if step.fault is None and first.power_w and boot_between(first, last, evidence) is not None:
            drawn_wh = first.power_w * seconds_between(first.at, first.clock, last) / 3600
            lost_wh += max(0.0, drawn_wh - (last.register_wh or 0.0))
    return lost_wh


def _rests_around(gap: Gap, steps: Sequence[Step], samples: Sequence[Sample]) -> bool:
    """Whether the car was taking nothing on both sides of a gap."""
    if gap.first == 0 or gap.counted_wh or gap.last + 1 >= len(steps):
        return False
    around = [steps[number].wh for number in (gap.first - 1, gap.first, gap.last, gap.last + 1)]
    return len(set(around)) == 1 and not (samples[gap.first].power_w or samples[gap.last].power_w)


def _last_of(gap: Gap, best: Explanation, steps: Sequence[Step], samples: Sequence[Sample]) -> int:
    """A register that jumps and never moves again may be stuck at an error code, and so the gap goes on."""
    step = steps[gap.last]
    is_stuck = step.fault == Fault.NEW_SCALE and step.wh == best.position.wh and samples[gap.last].power_w != 0
    return best.believed if is_stuck else gap.last


def _fastest_w(steps: Sequence[Step], samples: Sequence[Sample], evidence: Evidence) -> float:
    believed = [step for step in steps if step.wh is not None]
    paces = [samples[step.number].power_w or 0.0 for step in believed]
    for before, step in pairwise(believed):
        first = samples[before.number]
        if step.fault is None and (seconds := seconds_between(first.at, first.clock, samples[step.number])) >= 1:
            mean_w = ((step.wh or 0.0) - (before.wh or 0.0)) * 3600 / seconds
            paces.append(mean_w * (_PEAK_OVER_MEAN if first.power_w is None else 1))
    return min(max(paces) or inf, evidence.rating_kw * 1000)
