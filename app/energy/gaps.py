"""How much energy a register may have missed: before its first believed reading, after its last, and between scales."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf

from app.energy.evidence import Evidence, Sample, seconds_between
from app.energy.explain import Explanation, Fault, Gap, Step, boot_between
from app.energy.order import usual_interval

# Over a few readings' time a car keeps to its pace. Over longer it may have taken anything.
_SHORT_INTERVALS = 3.5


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
        missing += max(0.0, unread_wh)
    if evidence.ended_at is not None and samples[best.believed].role not in ("stop", "after"):
        end = next((each for each in reversed(samples) if each.role == "stop"), None)
        end = end or Sample(evidence.ended_at, evidence.ended_at, evidence.stop and evidence.stop.clock)
        missing += could_take_wh(seconds_between(best.position.at, best.position.clock, end))
    return missing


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
            paces.append(((step.wh or 0.0) - (before.wh or 0.0)) * 3600 / seconds)
    return min(max(paces) or inf, evidence.rating_kw * 1000)
