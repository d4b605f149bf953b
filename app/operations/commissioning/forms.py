"""Searches for a form of charging profile that a charger obeys, as near to the usual one as can be."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import floor
from typing import Any, Literal

from app.operations.commissioning.draws import IDLE_AMPS
from app.operations.commissioning.subject import Shape, Subject
from app.operations.commissioning.trial import Result, Trial, Trials, most_amps

Outcome = Literal["obeyed", "over", "flat", "idle", "refused", "unanswered", "unread", "ended"]
"""`over`: the car drew more than the limit. `flat`: the same at each limit, and under both. `idle`: nothing."""

Change = dict[str, Any]

PROMPT_SECONDS = 45
"""Where a trial takes longer than this, none is spent on refining an answer that already works."""

# Some cars need 8 A. The higher limit is far enough under 16 A, at which many cars and chargers stop by themselves.
_LOW_AMPS, _RISE_AMPS = 8, 5
_LEVELS = (10, 5, 3, 2, 1)
_NOTICEABLE_PART = 0.85


@dataclass(frozen=True)
class Probe:
    """A higher limit and then a lower one, in one shape. Only a draw that follows both shows obedience."""

    shape: Shape
    outcome: Outcome
    high_amps: int
    high: Result
    low_amps: int = 0
    low: Result | None = None

    @property
    def is_accepted(self) -> bool:
        return self.outcome not in ("refused", "unanswered")

    @property
    def last(self) -> tuple[int, Result]:
        return (self.high_amps, self.high) if self.low is None else (self.low_amps, self.low)


@dataclass
class Search:
    subject: Subject
    probes: list[Probe] = field(default_factory=list)
    usual: Probe | None = None
    """The latest in the shape that the charger is sent every day."""

    @property
    def wake_seconds(self) -> float:
        """A car that was paused may take this long to draw, and a slow charger to act."""
        return min(120, max(50, self.subject.settle_seconds + 20))

    def run(self) -> Trials[Probe | None]:
        self.usual = yield from self._probe(self.subject.shape, self.wake_seconds)
        if self.usual.outcome in ("obeyed", "unread", "ended"):
            return self.usual if self.usual.outcome == "obeyed" else None
        if (found := (yield from self._another(self.usual))) is None:
            return None
        # The car may merely have woken up meanwhile, or the refusal have been a passing one.
        self.usual = yield from self._probe(self.subject.shape, self._brisk_seconds)
        return self.usual if self.usual.outcome == "obeyed" else found

    @property
    def _brisk_seconds(self) -> float:
        return self.wake_seconds - 20

    def _another(self, best: Probe) -> Trials[Probe | None]:
        """One change at a time, keeping any that turns a refusal into an acceptance; then those left, all at once."""
        untried, undecided = self._changes(best), list[Change]()
        while untried:
            for change in untried.pop(0):
                probe = yield from self._probe(best.shape.model_copy(update=change), self._brisk_seconds)
                if probe.is_accepted or not best.is_accepted:
                    break
            if probe.outcome == "obeyed":
                return (yield from self._lowest_level(probe))
            if probe.outcome in ("unread", "ended"):
                return None
            if probe.is_accepted and not best.is_accepted:
                # The changes before this one were refused for the want of it, and have not had their chance.
                best, untried, undecided = probe, [*([each] for each in undecided), *untried], []
            elif probe.is_accepted == best.is_accepted:
                undecided.append(change)
        # The other unit is the change most likely to do harm of its own.
        same_unit = [change for change in undecided if "rate_unit" not in change]
        for changes in (same_unit, undecided)[: 1 + (same_unit != undecided)]:
            if len(changes) > 1:
                probe = yield from self._probe(_changed(best.shape, changes), self._brisk_seconds)
                if probe.outcome == "obeyed":
                    return (yield from self._lowest_level((yield from self._fewest(best.shape, changes, probe))))
        return None

    def _changes(self, failed: Probe) -> list[list[Change]]:
        """Each with the choices to fall back on if the charger refuses it."""
        subject, shape = self.subject, self.subject.shape
        # A default is Relative as it is, so it would also mend what the smaller change before it does.
        plainer: list[list[Change]] = [
            [{"relative": not shape.relative}],
            [{"default_profile_only": not shape.default_profile_only}],
        ]
        # Where the charger says that the car is the cause, it may still be blaming it for the default's pause.
        if failed.outcome == "idle" and failed.high.car_paused:
            return [] if shape.default_profile_only else plainer
        top = subject.reported.max_stack_level
        levels = _LEVELS if top is None else (min(top, 1000), *(level for level in _LEVELS if level < top))
        higher: list[Change] = [{"stack_level": level} for level in levels if level > shape.stack_level]
        other_level = [{"stack_level": 0}] if shape.stack_level and not failed.is_accepted else higher
        other_unit: list[Change] = [{"rate_unit": "W" if shape.rate_unit == "A" else "A"}]
        # A DC charger's amps would be the battery's, which are not what the ledger counts.
        if subject.kind == "dc" and shape.rate_unit == "W":
            other_unit = []
        # A car that gets nothing is under our default, so the unit and the level of that are right.
        changes = [*plainer, other_unit] if failed.outcome == "idle" else [other_unit, *plainer]
        return [choices for choices in (*changes, other_level) if choices]

    def _fewest(self, base: Shape, changes: Sequence[Change], working: Probe) -> Trials[Probe]:
        kept = list(changes)
        for change in changes:
            # One change alone has been tried already.
            if len(kept) > 2:
                fewer = [each for each in kept if each is not change]
                probe = yield from self._probe(_changed(base, fewer), self._brisk_seconds)
                if probe.outcome == "obeyed":
                    kept, working = fewer, probe
        return working

    def _lowest_level(self, working: Probe) -> Trials[Probe]:
        masked, seconds = self.subject.shape.stack_level, working.last[1].seconds
        while working.shape.stack_level - masked > 1 and seconds < PROMPT_SECONDS:
            level = min((masked + working.shape.stack_level) // 2, 2 * masked + 2)
            probe = yield from self._probe(working.shape.model_copy(update={"stack_level": level}), 2 * seconds + 5)
            if probe.outcome == "obeyed":
                working = probe
            else:
                masked = level
        return working

    def _probe(self, shape: Shape, wait_seconds: float) -> Trials[Probe]:
        self.probes.append(probe := (yield from self._high_then_low(shape, wait_seconds)))
        return probe

    def _high_then_low(self, shape: Shape, wait_seconds: float) -> Trials[Probe]:
        subject = self.subject
        low_amps = max(subject.min_amps, _LOW_AMPS, floor(subject.rating_amps / 8))
        high_amps = min(floor(subject.rating_amps), low_amps + max(_RISE_AMPS, low_amps // 2))
        high = yield limit(subject, shape, high_amps, 0.8 * high_amps, most_amps(high_amps), wait_seconds)
        if outcome := _failure(high, high_amps):
            return Probe(shape, outcome, high_amps, high)

        drawn = high.amps or 0
        # Power alone leaves it open whether a car on fewer phases is at a higher current.
        could_be = drawn if high.source == "currents" else min(high_amps, drawn * subject.phases)
        lows = [amps for amps in (low_amps, subject.min_amps) if amps <= 0.75 * could_be][:1]
        probe = Probe(shape, "flat", high_amps, high)
        for amps in (*lows, *([0] if subject.may_pause and subject.overrides.can_pause else [])):
            most = min(most_amps(amps), _NOTICEABLE_PART * drawn)
            low = yield limit(subject, shape, amps, IDLE_AMPS if amps else 0, most, wait_seconds)
            if low.verdict == "passed":
                return Probe(shape, "obeyed", high_amps, high, amps, low)
            # A small car that goes on at a limit of zero shows only that the charger may be unable to pause.
            failure = _failure(low, amps or high_amps)
            probe = Probe(shape, failure or "flat", high_amps, high, amps, low)
            if failure:
                break
        return probe


def limit(subject: Subject, shape: Shape, amps: int, least: float, most: float, wait_seconds: float) -> Trial:
    return Trial(
        kind="limit",
        doing=f"Trying a limit of {subject.size(amps)}, {described(shape)}",
        shape=shape,
        amps=amps,
        least_amps=least,
        most_amps=most,
        wait_seconds=wait_seconds,
    )


def described(shape: Shape) -> str:
    parts = [
        "in amps" if shape.rate_unit == "A" else "in watts",
        *(["as the connector's default"] if shape.default_profile_only else []),
        *(["as a Relative profile"] if shape.relative else []),
        *([f"at stack level {shape.stack_level}"] if shape.stack_level else []),
    ]
    return ", ".join(parts)


def _failure(result: Result, amps: int) -> Outcome | None:
    if result.verdict in ("refused", "unanswered", "unread", "ended"):
        return result.verdict
    drawn = result.amps or 0
    return "over" if drawn > most_amps(amps) else "idle" if drawn < IDLE_AMPS else None


def _changed(shape: Shape, changes: Sequence[Change]) -> Shape:
    return shape.model_copy(update={name: value for change in changes for name, value in change.items()})
