"""What a car drew, from whatever its charger meters: currents, power, or only the energy register."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from typing import Literal

from app.operations.commissioning.subject import Subject

IDLE_AMPS = 1.0

Source = Literal["currents", "power", "register"]

_SHORTEST_WINDOW_SECONDS = 12
# A window is this many times as long as the doubt about its ends, so its mean is right to an eighth.
_WINDOW_PER_DOUBT = 8
_STAMP_SECONDS = 1
_SAME_SPAN_SECONDS = 5


@dataclass(frozen=True)
class Sample:
    received_at: float
    stamp: str = ""
    """The charger's own timestamp, as it wrote it."""
    register_wh: float | None = None
    power_w: float | None = None
    amps: tuple[float | None, ...] = (None, None, None)

    @property
    def time(self) -> datetime | None:
        try:
            return datetime.fromisoformat(self.stamp.upper())
        except ValueError:
            return None

    @property
    def currents(self) -> list[float]:
        return [amps for amps in self.amps if amps is not None]


@dataclass(frozen=True)
class Draw:
    """Only `currents` give each phase's amps. The others give the least that they could be: spread over all phases."""

    start: float
    end: float
    amps: float
    source: Source


def draws(samples: Sequence[Sample], subject: Subject, since: float) -> list[Draw]:
    """From `since` on, and all from the best source that has ever shown a flow: some meters send zeros for ever."""
    by_register = list(_by_register(samples, subject, since))
    direct = [source for source in _direct_sources(samples, subject) if source]
    flowing = next((each for each in direct if any(draw.amps >= IDLE_AMPS for draw in each)), None)
    if flowing is None and (not direct or any(draw.amps >= IDLE_AMPS for draw in by_register)):
        return by_register
    return [draw for draw in flowing or direct[0] if draw.start >= since]


def answers_falsely_until(samples: Sequence[Sample]) -> float | None:
    """Some firmware says zero whenever it is asked for a reading, and the truth only in those that it sends by itself.

    That shows as one reading with power between two with none, again and again. Gives when it last did.
    """
    read = [each for each in samples if each.power_w is not None]
    ends = [
        after.received_at
        for before, each, after in zip(read, read[1:], read[2:], strict=False)
        if each.power_w and not (before.power_w or after.power_w)
        if after.received_at - before.received_at <= 2 * _SAME_SPAN_SECONDS
    ]
    return ends[-1] if len(ends) > 1 else None


def _direct_sources(samples: Sequence[Sample], subject: Subject) -> Iterator[list[Draw]]:
    def read(source: Source, amps_of: Callable[[Sample], float | None]) -> list[Draw]:
        timed = ((each.received_at, amps_of(each)) for each in samples)
        return [Draw(at, at, max(0.0, amps), source) for at, amps in timed if amps is not None]

    # A DC charger's current is the battery's. One current on three phases is either each phase's or their sum.
    names_phases = any(len(each.currents) >= subject.phases for each in samples)
    if subject.kind == "ac" and names_phases:
        yield read("currents", lambda each: max(each.currents, default=0.0 if each.power_w == 0 else None))
    yield read("power", lambda each: None if each.power_w is None else each.power_w / 1000 / subject.kw_per_amp)
    if subject.kind == "ac" and not names_phases:
        yield read("power", lambda each: sum(each.currents) / subject.phases if each.currents else None)


def seconds_between(first: Sample, last: Sample) -> float:
    """By the charger's clock, which knows nothing of the network's delays, unless that has stopped or jumped."""
    received = last.received_at - first.received_at
    if first.time is None or last.time is None:
        return received
    begin, end = (time.replace(tzinfo=time.tzinfo or UTC) for time in (first.time, last.time))
    stamped = (end - begin).total_seconds()
    return stamped if abs(stamped - received) <= _SAME_SPAN_SECONDS else received


def registers(samples: Sequence[Sample]) -> list[tuple[Sample, float]]:
    return [(each, each.register_wh) for each in samples if each.register_wh is not None]


def resolution(values: Sequence[float]) -> float:
    """The step that a register seems to move in."""
    gains = [after - before for before, after in pairwise(values) if after > before]
    steps = (1000.0, 100.0, 10.0, 1.0, 0.1, 0.01)
    fitting = (step for step in steps if all(abs(each / step - round(each / step)) < 1e-4 for each in gains or values))
    return next(fitting, 0.001) if any(values) else 1.0


def counts_kwh(samples: Sequence[Sample], subject: Subject) -> bool:
    """Whether the register keeps rising, and never by a fiftieth of what the smallest charge would add."""
    rates_w = [
        (after - before) * 3600 / seconds
        for (first, before), (last, after) in pairwise(registers(samples))
        if after > before and (seconds := seconds_between(first, last)) > 0
    ]
    least_w = subject.min_amps * subject.kw_per_amp * 1000
    return len(rates_w) >= 2 and least_w / 6000 < max(rates_w) < least_w / 50


def _by_register(samples: Sequence[Sample], subject: Subject, since: float) -> Iterator[Draw]:
    """For each reading, the shortest window up to it that gives a mean worth having."""
    scale = 1000 if counts_kwh(samples, subject) else 1
    read = [(sample, value * scale) for sample, value in registers(samples)]
    step_wh, wh_per_amp_second = resolution([value for _, value in read]), subject.kw_per_amp / 3.6

    def doubt_seconds(at: int, step_seconds: float) -> float | None:
        """How long before this reading the register could have reached its value. None if it may be stale."""
        sample, value = read[at]
        if at and value != read[at - 1][1]:
            return min(step_seconds, sample.received_at - read[at - 1][0].received_at)
        is_sparse = at + 1 < len(read) and read[at + 1][0].received_at - sample.received_at >= _SHORTEST_WINDOW_SECONDS
        return step_seconds if is_sparse else None

    for end in (at for at, (sample, _) in enumerate(read) if sample.received_at > since):
        for start in reversed(range(end)):
            (first, before), (last, after) = read[start], read[end]
            seconds, gain_wh = seconds_between(first, last), after - before
            # The reading that ended the trial before may open this one's window, if that is nearly all of it.
            if gain_wh < 0 or first.received_at < since - seconds / 10:
                break
            if seconds < _SHORTEST_WINDOW_SECONDS:
                continue
            is_known = (gain_wh + step_wh) / seconds / wh_per_amp_second <= subject.min_amps / 2
            if gain_wh and not is_known:
                doubts = [doubt_seconds(at, step_wh / gain_wh * seconds) for at in (start, end)]
                longest = max(seconds if doubt is None else doubt for doubt in doubts)
                is_known = seconds >= _WINDOW_PER_DOUBT * (longest + _STAMP_SECONDS)
            if is_known:
                amps = gain_wh / seconds / wh_per_amp_second
                yield Draw(max(since, first.received_at), last.received_at, amps, "register")
                break
