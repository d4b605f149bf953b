"""A position in an energy count, and how it moves on with a reading that plainly follows from the last."""

from typing import NamedTuple

from app.records.energy.evidence import Sample, most_wh, seconds_between, slack_wh

# Some chargers stamp a queue of messages as they send it. Such stamps say nothing of the time between the readings.
# A session's start may have been in that queue too, so its first moments may hold a quarter of an hour's energy.
_TOGETHER_SECONDS, _FIRST_SECONDS, _QUEUED_SECONDS = 5, 45, 900
# A stop gives whole Wh, or tenths of a kWh, where the readings before it gave more digits.
_ROUNDING_STEPS_WH = (1, 10, 100)
# A register that rises by less than this part of what the power readings show has as good as stopped.
_STALLED_PART = 0.05


class Position(NamedTuple):
    """As of the last reading of the register that was believed."""

    wh: float
    at: float
    clock: float | None
    zeros: tuple[float, ...]
    """What the register reads at none of the session's energy, on each scale that it has used. The present is first."""
    credit_wh: float
    """How much of the slack is left. Spending it again and again would let any rate pass."""
    rose_at: float
    """The register has stood still since then, with no reading to say that the car took nothing."""
    power_w: float | None = None
    stalled_wh: float = 0.0
    """What the power readings add up to since the register last rose."""
    began: float = 0.0

    @classmethod
    def opening(cls, start: Sample, zero_wh: float | None, rating_kw: float, *, was_idle: bool = False) -> "Position":
        credit_wh = slack_wh(rating_kw) + (0.0 if was_idle else most_wh(rating_kw, _QUEUED_SECONDS))
        zeros = () if zero_wh is None else (zero_wh,)
        return cls(0.0, start.at, start.clock, zeros, credit_wh, start.at, start.power_w, began=start.at)

    @property
    def register_wh(self) -> float:
        return self.zeros[0] + self.wh

    def room_wh(self, sample: Sample, rating_kw: float) -> float:
        """The most that the register can have risen by the time of this sample."""
        seconds = seconds_between(self.at, self.clock, sample)
        is_queued = seconds < _TOGETHER_SECONDS or self.at + seconds - self.began < _FIRST_SECONDS
        credit_wh = self.credit_wh if is_queued else min(self.credit_wh, slack_wh(rating_kw))
        return credit_wh + most_wh(rating_kw, seconds)

    def moved(self, sample: Sample, zero_wh: float, rating_kw: float) -> "Position":
        """With this sample believed, on the scale that has this zero."""
        wh = (sample.register_wh or 0.0) - zero_wh
        gain_wh, stalled_wh = wh - self.wh, 0.0
        if self.power_w and sample.power_w:
            drawn_wh = min(self.power_w, sample.power_w, rating_kw * 1000) * max(0.0, sample.at - self.at) / 3600
            stalled_wh = self.stalled_wh + drawn_wh - gain_wh if gain_wh <= _STALLED_PART * drawn_wh else 0.0
        elif gain_wh <= 0:
            stalled_wh = self.stalled_wh
        zeros = self.zeros
        if not zeros or zeros[0] != zero_wh:
            zeros = (zero_wh, *(zero for zero in zeros if zero != zero_wh))[:3]
        credit_wh = max(0.0, self.room_wh(sample, rating_kw) - gain_wh)
        if sample.at - self.at < _TOGETHER_SECONDS:
            credit_wh = min(credit_wh, max(self.credit_wh, slack_wh(rating_kw)))
        return Position(
            wh,
            max(self.at, sample.at),
            sample.clock,
            zeros,
            credit_wh,
            sample.at if gain_wh > 0 or sample.power_w == 0 else self.rose_at,
            sample.power_w,
            stalled_wh,
            self.began,
        )


def follow(position: Position, sample: Sample, rating_kw: float) -> Position | None:
    """The position after a reading that the connector could have delivered, on a scale that is known. Else None."""
    register_wh = sample.register_wh
    if register_wh is None:
        return None
    room_wh = position.room_wh(sample, rating_kw)
    # The highest zero gives the least gain.
    for zero_wh in sorted(position.zeros, reverse=True):
        gain_wh = register_wh - zero_wh - position.wh
        if -1e-6 <= gain_wh <= room_wh or (register_wh >= zero_wh and _is_rounded_down(register_wh, -gain_wh)):
            return position.moved(sample, zero_wh, rating_kw)
    return None


def _is_rounded_down(register_wh: float, by_wh: float) -> bool:
    return register_wh > 0 and any(0 < by_wh < step and register_wh % step == 0 for step in _ROUNDING_STEPS_WH)
