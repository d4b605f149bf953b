"""A session's running energy total, which takes in the usual reading without going over the others again."""

from typing import Any, NamedTuple

from app.records.energy import intervals
from app.records.energy.count import STALLED_WH, Count
from app.records.energy.evidence import Sample, most_wh, seconds_between, slack_wh
from app.records.energy.position import Position, follow

# A charger whose every reading is in doubt must not cost a pass over all of them each time.
_DOUBTS_COUNTED_AT_ONCE, _READINGS_PER_DOUBT = 20, 100
# Nor may those passes use up the share of one that reports every second, or it would fall ever further behind.
_SECONDS_PER_READING_COUNTED, _BURST_SECONDS = 0.1, 100.0


class Tab(NamedTuple):
    position: Position
    began: float
    """Where its curve begins."""
    wh: float = 0.0
    at: float = 0.0
    by_intervals: bool = False
    uses_shared: bool = False
    has_its_end: bool = False
    readings: int = 0
    """How many were stored at the last full count."""
    doubts: int = 0
    paid_until: float = 0.0
    """When the full counts that its doubts have called for will have been made up for."""

    @classmethod
    def of(cls, count: Count, readings: int, doubts: int, paid_until: float = 0.0) -> "Tab":
        first, last = count.curve[0], count.curve[-1]
        flags = count.by_intervals, count.uses_shared, count.has_its_end
        return cls(count.position, first.at, last.wh, last.at, *flags, readings, doubts, paid_until)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Tab":
        wh, at, clock, zeros, *rest = stored["position"]
        return cls(Position(wh, at, clock, tuple(zeros), *rest), *stored["count"])

    def to_json(self) -> dict[str, Any]:
        """It is written at every reading, so the fields go by their order. New ones must come last."""
        return {"position": list(self.position), "count": list(self[1:])}

    def after(self, sample: Sample, rating_kw: float) -> "Tab | None":
        """None if the sample is in doubt. One that follows at no cost cannot change which explanation is best."""
        if sample.at < int(self.at) or (sample.is_shared and not self.uses_shared):
            return None
        position = follow(self.position, sample, rating_kw)
        if not self.by_intervals:
            if position is None or (sample.interval_wh and position.wh <= 0):
                return None
            return Tab(position, self.began, position.wh, position.at, *self[4:])
        has_register = sample.register_wh is not None and (position is None or position.wh > 0)
        if has_register or sample.is_aligned or sample.interval_wh is None or sample.at <= self.at:
            return None
        if not intervals.is_possible(sample.interval_wh, seconds_between(self.at, None, sample), rating_kw):
            return None
        return self._replace(wh=self.wh + sample.interval_wh, at=sample.at)

    def is_suspect(self, before: "Tab", rating_kw: float) -> bool:
        """Whether a step that followed still calls for a full count: its times are bunched, or its register lags."""
        is_bunched = self.wh - before.wh > most_wh(rating_kw, self.at - before.at) + slack_wh(rating_kw)
        return is_bunched or self.position.stalled_wh > STALLED_WH

    def doubted(self, now: float) -> tuple["Tab", bool]:
        """With one more reading in doubt, and whether a full count is due."""
        doubts, skipped = self.doubts + 1, self.readings // _READINGS_PER_DOUBT
        if not skipped:
            return self._replace(doubts=doubts), True
        is_its_turn = doubts <= _DOUBTS_COUNTED_AT_ONCE or doubts % (1 + skipped) == 0
        if not is_its_turn or self.paid_until - now > _BURST_SECONDS:
            return self._replace(doubts=doubts), False
        paid_until = max(now, self.paid_until) + self.readings * _SECONDS_PER_READING_COUNTED
        return self._replace(doubts=doubts, paid_until=paid_until), True
