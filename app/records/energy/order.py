"""Puts a session's samples in order. Messages can overtake each other, and a clock can step back."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import median

from app.records.energy.evidence import Evidence, Sample, seconds_between

# Stamps are in whole seconds, and a stop's may be taken a moment before its last reading's.
SAME_TIME_SECONDS = 2


def orders(evidence: Evidence) -> Iterator[list[Sample]]:
    """By their times; and by their arrival, if that differs. Each begins with the start, and has rising times."""
    start, stop = _start(evidence), evidence.stop
    readings = [each for each in evidence.readings if stop is None or not _is_after(each, stop)]
    if start.at > evidence.start.at:
        readings = [each for each in readings if each.at >= start.at or each.register_wh != 0]
    if stop is None and evidence.ended_at is not None:
        # A charger that has lost a session may go on repeating its last reading.
        read = {each.register_wh for each in readings if each.at < evidence.ended_at} - {None}
        readings = [each for each in readings if each.at < evidence.ended_at or each.register_wh not in read]
    ends = [stop] if stop else []
    by_time = sorted(readings, key=lambda each: each.at)
    yield _restamped([start, *by_time, *ends])
    if by_time != readings:
        yield _restamped([start, *readings, *ends])


def by_arrival_if_set_back(evidence: Evidence) -> list[Sample]:
    """With no register to tell by. One reading stamped out of turn has come late; several are a clock set back."""
    times = [each.at for each in evidence.readings]
    behind = sum(at < latest for at, latest in zip(times, accumulate(times, max), strict=True))
    is_live = all(second.received_at - first.received_at >= 1 for first, second in pairwise(evidence.readings[-3:-1]))
    return list(orders(evidence))[-1 if behind > 1 and is_live else 0]


def _start(evidence: Evidence) -> Sample:
    """A start with no reading, or a zero, says nothing of the time before the car could take any power."""
    start = evidence.start
    if evidence.idle_until is None or start.register_wh:
        return start
    read_at = min((each.at for each in evidence.readings if each.register_wh), default=evidence.idle_until)
    return start._replace(at=max(start.at, min(evidence.idle_until, read_at)), clock=None)


def _is_after(reading: Sample, stop: Sample) -> bool:
    is_further_on = stop.register_wh is not None and (reading.register_wh or 0.0) > stop.register_wh
    margin = -SAME_TIME_SECONDS if is_further_on else SAME_TIME_SECONDS
    return reading.received_at > stop.received_at and reading.at > stop.at + margin


def _restamped(samples: Sequence[Sample]) -> list[Sample]:
    """A sample that is stamped before the one ahead of it is placed as far after that one as it seems to have been."""
    placed, usual_seconds = [samples[0]], usual_interval(samples)
    for stamped_before, sample in pairwise(samples):
        before = placed[-1]
        if sample.at < before.at:
            seconds = 0.0
            if sample.at < before.at - SAME_TIME_SECONDS and sample.register_wh != 0:
                waited = max(sample.received_at - before.received_at, usual_seconds)
                seconds = seconds_between(stamped_before.at, stamped_before.clock, sample) or waited
            sample = sample._replace(at=max(before.at, min(before.at + seconds, sample.received_at)))
        placed.append(sample)
    return placed


def usual_interval(samples: Sequence[Sample]) -> float:
    """In seconds. Zero if there are too few samples to have one."""
    apart = [seconds_between(first.at, first.clock, second) for first, second in pairwise(samples)]
    return median([seconds for seconds in apart if seconds >= 1] or [0.0])
