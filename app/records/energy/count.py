"""A session's energy over time, and how far it can be trusted."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import inf, isfinite
from typing import Literal, NamedTuple

from app.records.energy import intervals
from app.records.energy.evidence import Evidence, Sample, most_wh, slack_wh
from app.records.energy.explain import RIVAL_WITHIN, Fault
from app.records.energy.gaps import missing_wh, outran_power_wh, overcounted_wh
from app.records.energy.order import by_arrival_if_set_back
from app.records.energy.position import Position
from app.records.energy.register import Register, read_register

Quality = Literal["metered", "repaired", "doubtful"]

# An error within either of these is one that nobody would dispute.
_TOLERATED_WH, _TOLERATED_PART = 100, 0.01
_WILD_IN_A_ROW, _MOST_SCALES = 3, 3
STALLED_WH = 2000
"""While a session runs, its register may lag its power readings by this much before it is doubted."""

_REPAIRS = {
    Fault.RESTARTED: "The register started again from zero. The energy before and after that is added up.",
    Fault.SESSION_SCALE: "Some readings count from the session's start, and others over the meter's life.",
    Fault.FELL_BACK: "The register fell back when the charger booted, and is counted on from there.",
    Fault.NEW_SCALE: "The register jumped and went on from there. The jump is not counted.",
    Fault.CAUGHT_UP: "The register stood still and then caught up. Other readings bear that out.",
}


class Point(NamedTuple):
    at: float
    wh: float
    reading_id: int | None = None


@dataclass(frozen=True)
class Count:
    curve: list[Point]
    """From the start to the last sample that was believed."""
    quality: Quality
    notes: list[str]
    position: Position
    """The register's, from which later readings can be followed."""
    set_aside: frozenset[int | None] = frozenset()
    """The ids of the readings that were not believed."""
    by_intervals: bool = False
    uses_shared: bool = False
    has_its_end: bool = False
    """Whether a reading at its very end was believed."""

    @property
    def wh(self) -> float:
        return self.curve[-1].wh


def count(evidence: Evidence) -> Count:
    register = read_register(evidence)
    if register.best.position.wh <= 0 and any(each.interval_wh for each in evidence.readings if not each.is_shared):
        return _by_intervals(register, evidence)
    best, samples = register.best, register.samples
    points = [(samples[step.number], step.wh) for step in register.steps if step.wh is not None]
    repairs, doubts = list(_repairs(register, evidence)), list(_doubts(register, evidence))
    return Count(
        curve=_curve(_with_intervals(points, register.ordered), evidence),
        quality=_quality(repairs, doubts),
        notes=[*repairs, *doubts],
        position=best.position,
        set_aside=frozenset(
            samples[step.number].reading_id for step in register.steps if step.fault == Fault.SET_ASIDE
        ),
        uses_shared=any(sample.is_shared for sample, _ in points),
        has_its_end=samples[best.believed].role in ("stop", "after"),
    )


def _by_intervals(register: Register, evidence: Evidence) -> Count:
    ordered = by_arrival_if_set_back(evidence)
    added = intervals.add_up(ordered, evidence.rating_kw, evidence.ended_at)
    curve = _curve([(ordered[0], 0.0), *added.totals], evidence)
    repairs, doubts = [_set_aside(len(added.set_aside))] if added.set_aside else [], []
    if evidence.ended_at is None:
        doubts = [_KEEPS_LEAPING] if len(added.set_aside) >= max(_WILD_IN_A_ROW, len(added.totals)) else []
    elif (missing := added.missing_wh if evidence.start_was_reported else inf) > _tolerated_wh(curve[-1].wh):
        doubts = [_missing(missing)]
    quality, set_aside = _quality(repairs, doubts), frozenset(each.reading_id for each in added.set_aside)
    position = register.best.position
    return Count(curve, quality, [*repairs, *doubts], position, set_aside, by_intervals=True, has_its_end=True)


def _quality(repairs: Sequence[str], doubts: Sequence[str]) -> Quality:
    return "doubtful" if doubts else "repaired" if repairs else "metered"


def _tolerated_wh(wh: float) -> float:
    return max(_TOLERATED_WH, _TOLERATED_PART * wh)


def _repairs(register: Register, evidence: Evidence) -> Iterator[str]:
    start, *steps = register.steps
    best, samples = register.best, register.samples
    was = "missing" if samples[0].register_wh is None else "not believed"
    if start.fault == Fault.FROM_BEFORE:
        yield f"The register at the start was {was}, so the count begins where it stood before the session."
    elif start.fault and best.position.zeros:
        yield f"The register at the start was {was}, so the count begins at the first good reading."
    faults = Counter(step.fault for step in steps if samples[step.number].role != "after")
    if faults[Fault.SET_ASIDE]:
        yield _set_aside(faults[Fault.SET_ASIDE])
    yield from (note for fault, note in _REPAIRS.items() if faults[fault])
    if samples[best.believed].role == "after":
        yield "The count ends where the connector's next session found the register."
    elif evidence.ended_at is not None and samples[best.believed].role != "stop" and best.position.zeros:
        yield "There is no good reading at the end, so the count ends at the last one before it."
    if best.position.zeros and _is_all_shared(register):
        yield "It is counted at the charger's inlet or main meter, as the connector's own was not reported."


_KEEPS_LEAPING = (
    "The meter keeps showing what the connector cannot have delivered. Check it, and the connector's rating."
)


def _doubts(register: Register, evidence: Evidence) -> Iterator[str]:
    best, steps, samples = register.best, register.steps, register.samples
    tolerated_wh, has_ended = _tolerated_wh(best.position.wh), evidence.ended_at is not None
    if _keeps_leaping(register):
        yield _KEEPS_LEAPING
    if evidence.has_siblings and best.position.wh and _is_all_shared(register):
        yield "That meter also counts the charger's other connectors."
    if best.position.stalled_wh > (tolerated_wh if has_ended else STALLED_WH):
        yield f"The register stood still while the power readings add up to {best.position.stalled_wh / 1000:.2f} kWh."
    if not has_ended:
        return
    if not best.position.zeros and not _was_never_powered(evidence):
        yield "The charger gave no reading of energy that could be used."
    elif (missing := missing_wh(best, steps, samples, evidence)) > tolerated_wh:
        yield _missing(missing)
    if (too_much_wh := overcounted_wh(steps, samples, evidence)) > tolerated_wh:
        yield f"The first reading has {too_much_wh / 1000:.2f} kWh more than the car would have taken by then."
    if (too_much_wh := outran_power_wh(steps, samples, evidence)) > tolerated_wh:
        yield f"The register rose by {too_much_wh / 1000:.2f} kWh more than the power readings and the rating allow."
    for rival in register.explanations[1:]:
        if rival.cost <= best.cost + RIVAL_WITHIN and abs(rival.position.wh - best.position.wh) > tolerated_wh:
            yield f"The readings could as well mean {rival.position.wh / 1000:.2f} kWh."
            break


def _keeps_leaping(register: Register) -> bool:
    """Its latest readings were all set aside, or most of them were, or it has changed its scale again and again."""
    faults = [step.fault for step in register.steps[1:]]
    latest = len(list(takewhile(lambda fault: fault == Fault.SET_ASIDE, reversed(faults))))
    wild = [step.fault == Fault.SET_ASIDE for step in register.steps[1:] if register.samples[step.number].register_wh]
    is_mostly_wild = sum(wild) >= _WILD_IN_A_ROW and sum(wild) > len(wild) / 2
    return (
        (latest >= _WILD_IN_A_ROW and register.best.position.zeros != ())
        or is_mostly_wild
        or faults.count(Fault.NEW_SCALE) >= _MOST_SCALES
    )


def _is_all_shared(register: Register) -> bool:
    return all(each.is_shared for each in register.samples if each.register_wh is not None)


def _was_never_powered(evidence: Evidence) -> bool:
    since = max(evidence.start.at, evidence.idle_until or 0.0)
    return most_wh(evidence.rating_kw, (evidence.ended_at or since) - since) <= _TOLERATED_WH


def _set_aside(readings: int) -> str:
    if readings == 1:
        return "One reading was set aside: the connector cannot have delivered what it shows."
    return f"{readings} readings were set aside: the connector cannot have delivered what they show."


def _missing(wh: float) -> str:
    if isfinite(wh):
        return f"Up to {wh / 1000:.2f} kWh may be missing, from a time with no good reading."
    return "Its start was never reported, so what the car took before the first reading is not known."


def _with_intervals(points: list[tuple[Sample, float]], ordered: Sequence[Sample]) -> list[tuple[Sample, float]]:
    """Where a register is read only at the two ends, interval readings say when the energy was taken."""
    given = [each for each in ordered if each.interval_wh and each.interval_wh > 0 and each.register_wh is None]
    if len(points) != 2 or not given:
        return points
    (start, _), (end, whole_wh) = points
    between, wh = [], 0.0
    for sample in [each for each in given if not each.is_aligned] or given:
        if start.at <= sample.at <= end.at and wh + (sample.interval_wh or 0.0) <= whole_wh * (1 + _TOLERATED_PART):
            wh = min(whole_wh, wh + (sample.interval_wh or 0.0))
            between.append((sample, wh))
    return [points[0], *between, points[1]]


def _curve(points: Sequence[tuple[Sample, float]], evidence: Evidence) -> list[Point]:
    """Energy cannot have come faster than the connector's rating, so readings that are bunched in time go back."""
    wh_per_second, slack = most_wh(evidence.rating_kw, 1), slack_wh(evidence.rating_kw)
    curve, latest_zero_at, ceiling_wh = [], inf, inf
    for sample, wh in reversed(points):
        ceiling_wh = min(ceiling_wh, wh)
        at = min(sample.at, latest_zero_at + (ceiling_wh + slack) / wh_per_second)
        latest_zero_at = min(latest_zero_at, at - ceiling_wh / wh_per_second)
        curve.append(Point(at, ceiling_wh, sample.reading_id))
    return curve[::-1]
