"""Energy from a charger that reports what each interval took, and has no register that moves."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from app.records.energy.evidence import Sample, most_wh, seconds_between, slack_wh


@dataclass(frozen=True)
class Intervals:
    totals: list[tuple[Sample, float]]
    """The samples that were believed, each with the energy by then."""
    set_aside: list[Sample]
    missing_wh: float


def is_possible(interval_wh: float, seconds: float, rating_kw: float) -> bool:
    return 0 <= interval_wh <= most_wh(rating_kw, seconds) + slack_wh(rating_kw)


def add_up(samples: Sequence[Sample], rating_kw: float, ended_at: float | None) -> Intervals:
    """`samples` begin with the start. A charger may send two series that cover the same time, of which one counts."""
    given = [each for each in samples[1:] if each.interval_wh is not None and not each.is_shared]
    series = [each for each in given if not each.is_aligned] or given
    # A stop may repeat the session's earlier readings.
    series = list({(each.clock or each.at, each.interval_wh): each for each in reversed(series)}.values())[::-1]
    spans = [
        (seconds_between(first.at, first.clock, second), second) for first, second in pairwise([samples[0], *series])
    ]
    period = _period([seconds for seconds, _ in spans])
    set_aside: list[Sample] = []
    totals, wh, fastest_wh_per_second, unread_seconds = [], 0.0, 0.0, 0.0
    for seconds, sample in spans:
        if is_possible(taken_wh := sample.interval_wh or 0.0, max(seconds, period), rating_kw):
            totals.append((sample, wh := wh + taken_wh))
            fastest_wh_per_second = max(fastest_wh_per_second, taken_wh / max(1.0, period or seconds))
            unread_seconds += seconds - period if period and seconds > 1.5 * period else 0.0
        else:
            set_aside.append(sample)
            unread_seconds += max(seconds, period, 1.0)
    was_stopped = samples[-1].role == "stop"
    if series and ended_at is not None and (period or not was_stopped):
        unread_seconds += max(0.0, ended_at - series[-1].at)
    missing_wh = unread_seconds * (fastest_wh_per_second or most_wh(rating_kw, 1))
    return Intervals(totals, set_aside, missing_wh)


def _period(apart: Sequence[float]) -> float:
    """The charger's own period, if it keeps to one. A span much longer than that has lost a reading."""
    repeated = Counter(round(seconds) for seconds in apart if seconds >= 1).most_common(1)
    return repeated[0][0] if repeated and repeated[0][1] >= 2 else 0.0
