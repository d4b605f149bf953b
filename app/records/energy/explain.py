"""Finds the explanation of a register's readings that needs the fewest and the likeliest faults.

A reading either follows from the last one believed, or has one of the faults below. Each fault has a cost, and the
cheapest explanation wins. So one wild reading is set aside, and three that agree with each other are a new scale.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from app.records.energy.evidence import OVER_RATING, Evidence, Sample, most_wh, slack_wh
from app.records.energy.position import Position, follow


class Fault(Enum):
    SET_ASIDE = auto()
    FROM_BEFORE = auto()
    """With no start to believe, the count begins where the register stood before the session."""
    FROM_FIRST_READING = auto()
    RESTARTED = auto()
    SESSION_SCALE = auto()
    """The reading counts from the session's start, where the one before gave the meter's whole life."""
    FELL_BACK = auto()
    """At a boot, to the count that it had last saved."""
    NEW_SCALE = auto()
    CAUGHT_UP = auto()


# The cost of setting one reading aside is 1. A zero costs nothing: it is what chargers send when they have no reading.
_SET_ASIDE = {"running": 1.0, "after": 1.0, "stop": 1.5}
_ZERO_AT_BOOT = 0.5
# Of doubting the start, and of believing one that is not where the register stood before.
_START_IS_WRONG, _START_IS_PLACEHOLDER, _START_MATCHES_BEFORE = 1.6, 0.7, 1.0
_START_UNDER_BEFORE, _START_OVER_BEFORE, _BEFORE_IS_WRONG = 1.5, 0.9, 1.4
# Of each fault that makes a reading true, and what is added where the fault is an unlikely one.
_RESTART, _RESTART_AT_BOOT = 1.5, 0.4
_SESSION_SCALE, _SESSION_SCALE_AT_ONCE = 1.4, 0.9
_NEW_SCALE, _FELL_BACK_AT_BOOT = 2.2, 0.9
_CATCH_UP_BY_POWER, _CATCH_UP, _CATCH_UP_OF_HOURS = 0.3, 1.55, 1.7
_BY_SMALL_DROP, _NOT_BORNE_OUT = 0.8, 0.3

_ROUNDING_WH = 100

RIVAL_WITHIN = 0.55
"""An explanation that costs no more than this over the best could as well be the true one."""

_MOST_KEPT, _HOPELESS = 10, 5.0


class Step(NamedTuple):
    number: int
    """Of the sample. The start is 0."""
    wh: float | None
    """None if it was not believed."""
    fault: Fault | None


class Gap(NamedTuple):
    """Two samples between which the register may have missed some energy."""

    first: int
    last: int
    counted_wh: float
    stalled_wh: float
    """What the register was already behind its power readings."""
    before: "Gap | None"
    """The gap before it that is still open. They are chained, as copying them at each sample would be quadratic."""


@dataclass(frozen=True, slots=True)
class Explanation:
    cost: float
    position: Position
    gaps: dict[float, Gap | None]
    """The latest, by the zero of each scale. A return to an earlier scale closes the gaps that were made since."""
    believed: int
    """The number of the last sample that was."""
    step: Step
    before: "Explanation | None" = None

    def steps(self) -> list[Step]:
        steps: list[Step] = []
        link: Explanation | None = self
        while link is not None:
            steps.append(link.step)
            link = link.before
        return steps[::-1]

    @property
    def last_gap(self) -> Gap | None:
        return self.gaps.get(self.position.zeros[0]) if self.position.zeros else None

    @property
    def open_gaps(self) -> list[Gap]:
        gaps, gap = [], self.last_gap
        while gap is not None:
            gaps.append(gap)
            gap = gap.before
        return gaps[::-1]


def explain(samples: Sequence[Sample], evidence: Evidence) -> list[Explanation]:
    """The cheapest first. `samples` are the start and then those that have a register, in order."""
    kept = sorted(_openings(samples[0], evidence), key=_cost)
    if kept[0].cost == 0 and (faultless := _follow_all(kept[0], samples, evidence)):
        return [faultless]
    for number in range(1, len(samples)):
        evidence.pause()
        distinct: dict[tuple[object, ...], Explanation] = {}
        for each in sorted((new for old in kept for new in _branches(old, samples, number, evidence)), key=_cost):
            distinct.setdefault((each.position.wh, each.position.zeros[:1], each.believed), each)
        kept = list(distinct.values())[:_MOST_KEPT]
        kept = [each for each in kept if each.cost <= kept[0].cost + _HOPELESS]
    return kept


def _cost(explanation: Explanation) -> float:
    return explanation.cost


def _follow_all(explanation: Explanation, samples: Sequence[Sample], evidence: Evidence) -> Explanation | None:
    for number in range(1, len(samples)):
        evidence.pause()
        position = follow(explanation.position, samples[number], evidence.rating_kw)
        if position is None or samples[number].role == "after":
            return None
        explanation = Explanation(0.0, position, explanation.gaps, number, Step(number, position.wh, None), explanation)
    return explanation


def _openings(start: Sample, evidence: Evidence) -> Iterator[Explanation]:
    def opening(cost: float, zero_wh: float | None, fault: Fault | None) -> Explanation:
        was_idle = evidence.idle_until is not None and start.register_wh == 0
        position = Position.opening(start, zero_wh, evidence.rating_kw, was_idle=was_idle)
        return Explanation(cost, position, {}, 0, Step(0, 0.0, fault))

    start_wh, before_wh, slack = start.register_wh, evidence.before_wh, slack_wh(evidence.rating_kw)
    doubting = 0.0
    if start_wh is not None:
        is_under = before_wh is not None and start_wh < before_wh - _ROUNDING_WH
        is_over = before_wh is not None and start_wh > before_wh + slack
        yield opening(_START_UNDER_BEFORE * is_under + _START_OVER_BEFORE * is_over, start_wh, None)
        doubting = _START_IS_PLACEHOLDER if start_wh == 0 else _START_IS_WRONG
        doubting += _START_MATCHES_BEFORE * (before_wh is not None and not is_under and not is_over)
    if before_wh is not None:
        yield opening(doubting, before_wh, Fault.FROM_BEFORE)
    yield opening(doubting + _BEFORE_IS_WRONG * (before_wh is not None), None, Fault.FROM_FIRST_READING)


def _branches(old: Explanation, samples: Sequence[Sample], number: int, evidence: Evidence) -> Iterator[Explanation]:
    """Each way in which an explanation can take in one more sample."""
    sample, position = samples[number], old.position
    # Just after a boot, a zero may be the truth.
    is_reset = sample.register_wh == 0 and position.wh > 0 and boot_between(samples[old.believed], sample, evidence)
    is_blank = (sample.register_wh or 0) <= 0 and not is_reset
    followed = follow(position, sample, evidence.rating_kw)
    if sample.role == "after" and samples[old.believed].role == "stop":
        # It can bear a stop out, and no more: what the register gained since is not this session's.
        agrees = followed is not None and abs(followed.wh - position.wh) <= slack_wh(evidence.rating_kw)
        cost = 0.0 if agrees else _SET_ASIDE["after"]
        yield Explanation(old.cost + cost, position, old.gaps, old.believed, Step(number, None, None), old)
        return
    if followed is not None:
        yield Explanation(old.cost, followed, old.gaps, number, Step(number, followed.wh, None), old)
    elif not is_blank and sample.role != "after":
        for cost, zero_wh, fault, gap in _faults(old, samples, number, evidence):
            moved = position.moved(sample, zero_wh, evidence.rating_kw)
            if fault in (Fault.RESTARTED, Fault.FELL_BACK):
                # The old count is gone for good.
                moved = moved._replace(zeros=moved.zeros[:1])
            step = Step(number, moved.wh, fault)
            gaps = {zero: old.gaps.get(zero) for zero in moved.zeros} | {zero_wh: gap}
            yield Explanation(old.cost + cost, moved, gaps, number, step, old)
    if followed is None or not is_blank:
        cost = 0.0 if is_blank else _ZERO_AT_BOOT if is_reset else _SET_ASIDE[sample.role]
        yield Explanation(old.cost + cost, position, old.gaps, old.believed, Step(number, None, Fault.SET_ASIDE), old)


def _faults(
    old: Explanation, samples: Sequence[Sample], number: int, evidence: Evidence
) -> Iterator[tuple[float, float, Fault | None, Gap | None]]:
    """What could make a reading true that does not follow: the cost, the scale's zero, the fault, and the last gap."""
    sample, position, rating_kw = samples[number], old.position, evidence.rating_kw
    register_wh, room_wh = sample.register_wh or 0.0, position.room_wh(sample, rating_kw)
    nothing_counted = Gap(old.believed, number, 0.0, position.stalled_wh, old.last_gap)
    if not position.zeros:
        yield 0.0, register_wh, None, nothing_counted
        return
    gain_wh = register_wh - position.register_wh
    has_booted = boot_between(samples[old.believed], sample, evidence) is not None
    # A register that loses a little has jittered or fallen back. One that starts again loses most of its count.
    unlikely = _BY_SMALL_DROP * (register_wh > position.register_wh / 2 and not has_booted)
    unlikely += _NOT_BORNE_OUT * (sample.role == "stop" and not has_booted)
    may_have_restarted = gain_wh < 0 and register_wh <= room_wh
    if may_have_restarted and (position.wh > 0 or has_booted):
        gap = Gap(old.believed, number, register_wh, position.stalled_wh, old.last_gap)
        yield (_RESTART_AT_BOOT if has_booted else _RESTART) + unlikely, -position.wh, Fault.RESTARTED, gap
    if gain_wh < 0 <= register_wh - position.wh <= room_wh:
        yield (
            (_SESSION_SCALE if position.wh or has_booted else _SESSION_SCALE_AT_ONCE) + unlikely,
            0.0,
            Fault.SESSION_SCALE,
            None,
        )
    if 0 < gain_wh <= room_wh + OVER_RATING * position.stalled_wh:
        yield _CATCH_UP_BY_POWER, position.zeros[0], Fault.CAUGHT_UP, old.last_gap
    elif 0 < gain_wh <= room_wh + most_wh(rating_kw, position.at - position.rose_at):
        cost = _CATCH_UP if position.at - position.rose_at <= 3600 else _CATCH_UP_OF_HOURS
        yield cost, position.zeros[0], Fault.CAUGHT_UP, old.last_gap
    fell_back = has_booted and gain_wh < 0 and (not may_have_restarted or register_wh > 0.8 * position.register_wh)
    cost, fault = (_FELL_BACK_AT_BOOT, Fault.FELL_BACK) if fell_back else (_NEW_SCALE, Fault.NEW_SCALE)
    yield cost, register_wh - position.wh, fault, nothing_counted


def boot_between(first: Sample, last: Sample, evidence: Evidence) -> float | None:
    """A charger that was offline reports its boot before the readings that it had queued, so either time will do."""
    heard = (boot for boot in evidence.boots if first.received_at <= boot <= last.received_at)
    stamped = (boot for boot in evidence.boots if first.at <= boot <= last.at)
    return next(heard, None) or next(stamped, None)
