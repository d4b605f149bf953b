"""Chooses the order of a session's samples, and the meters, in which its register makes the most sense."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from app.records.energy.evidence import Evidence, Sample, most_wh, seconds_between
from app.records.energy.explain import Explanation, Step, explain
from app.records.energy.order import SAME_TIME_SECONDS, orders

# Time decides where both orders make equal sense.
_ARRIVAL_COSTS = 0.05
_SHARED_SLACK_WH, _MOST_SHARED_FAULTS = 20, 0.25


@dataclass(frozen=True)
class Register:
    ordered: list[Sample]
    """All the samples."""
    samples: list[Sample]
    """The start, and those whose register was weighed. The steps of an explanation are numbered by these."""
    explanations: list[Explanation]

    @property
    def best(self) -> Explanation:
        return self.explanations[0]

    @cached_property
    def steps(self) -> list[Step]:
        return self.best.steps()

    def faults(self, *, shared: bool) -> int:
        return sum(bool(step.fault) for step in self.steps if self.samples[step.number].is_shared == shared)


def read_register(evidence: Evidence) -> Register:
    found = [_read(ordered, evidence) for ordered in orders(evidence)]
    return min(found, key=lambda each: each.best.cost + _ARRIVAL_COSTS * (each is not found[0]))


def _read(ordered: list[Sample], evidence: Evidence) -> Register:
    """A shared meter counts only where it is the only one, or reads the same as the connector's own."""
    everything = _weigh(ordered, ordered, evidence)
    shared = sum(each.is_shared for each in everything.samples if each.register_wh is not None)
    if not shared or not any(each.register_wh is not None and not each.is_shared for each in ordered):
        return everything
    own = _weigh(ordered, [each._replace(register_wh=None) if each.is_shared else each for each in ordered], evidence)
    agrees = (
        everything.faults(shared=False) <= own.faults(shared=False)
        and everything.faults(shared=True) <= _MOST_SHARED_FAULTS * shared
        and len(everything.best.position.zeros) <= len(own.best.position.zeros)
        and _keeps_pace(everything, own, evidence)
    )
    return everything if agrees else own


def _weigh(ordered: list[Sample], counted: Sequence[Sample], evidence: Evidence) -> Register:
    start, *later = counted
    later = [each for each in later if each.register_wh is not None]
    # A start or a stop often comes with a reading that says the same. Saying it twice does not bear it out.
    if later and later[0].role == "running" and _is_the_start(later[0], start):
        first = later.pop(0)
        start = start._replace(register_wh=first.register_wh, power_w=first.power_w, reading_id=first.reading_id)
    if len(later) > 1 and later[-1].role == "stop":
        last, stop = later[-2:]
        if last.register_wh == stop.register_wh and stop.at - last.at <= SAME_TIME_SECONDS:
            later[-2:] = [stop._replace(power_w=last.power_w, reading_id=last.reading_id)]
    samples = [start, *later]
    if evidence.after_wh and evidence.ended_at is not None:
        at = max(evidence.ended_at, counted[-1].at)
        clock = evidence.stop and evidence.stop.clock
        samples.append(Sample(at, at, clock, evidence.after_wh, role="after"))
    return Register(ordered, samples, explain(samples, evidence))


def _is_the_start(first: Sample, start: Sample) -> bool:
    """It repeats the start; or it is the zero that a register which counts by the session begins with."""
    if start.register_wh is None:
        return first.register_wh == 0
    return (first.clock, first.register_wh) == (start.clock, start.register_wh)


def _keeps_pace(everything: Register, own: Register, evidence: Evidence) -> bool:
    """Past the connector's last reading, nothing checks a shared meter but the pace that the car had been keeping."""
    position, seconds = own.best.position, own.best.position.at - own.samples[0].at
    pace_kw = min(evidence.rating_kw, 2 * position.wh * 3.6 / seconds) if seconds >= 1 else evidence.rating_kw
    believed = [(everything.samples[step.number], step.wh) for step in everything.steps if step.wh is not None]
    last_own = max(number for number, (sample, _) in enumerate(believed) if not (number and sample.is_shared))
    return all(
        wh - before_wh <= most_wh(pace_kw, seconds_between(before.at, before.clock, sample)) + _SHARED_SLACK_WH
        for (before, before_wh), (sample, wh) in pairwise(believed[last_own : last_own + 2])
    )
