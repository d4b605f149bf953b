"""One trial in a commissioning test, such as a limit or a reset, and how its result is judged."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

from app.core.values import Body
from app.operations.commissioning.draws import IDLE_AMPS, Draw, Source
from app.operations.commissioning.subject import Shape, Subject

Kind = Literal["make_way", "reserve", "watch", "limit", "periods", "step", "setting", "reset", "rest"]
Verdict = Literal["passed", "missed", "early", "refused", "unanswered", "unread", "ended", "restarted", "no_room"]
"""`missed`: it accepted, and the car drew something else. `ended`: the charger ended the session."""

RESET_SECONDS = 240
"""How long a charger has to come back from a reset."""

# Two ticks of a register that counts in steps of 100 Wh, or three readings that come once a minute.
_READING_SECONDS = 200
_WATCH_SECONDS = 20
_AFTER_SETTING_SECONDS = 6
_LONE_READING_SECONDS = 10
_SLACK_SECONDS = 2


class Trial(Body):
    kind: Kind
    doing: str
    """For whoever is watching."""
    shape: Shape | None = None
    """None for the one that the charger is sent every day."""
    amps: int | None = None
    least_amps: float = 0
    most_amps: float = 0
    """A draw between these two passes."""
    wait_seconds: float = 0
    """How long the draw has to get there."""
    periods: int = 1
    from_amps: int = 0
    lead_seconds: int = 0
    """A schedule stays at `from_amps` for this long, and then steps to `amps`."""
    value: str | None = None
    """To write to a setting. Without one, the setting is read."""
    whole_charger: bool = False
    """All its connectors count at their ratings, and this one's default is the same as its limit."""


class Result(Body):
    verdict: Verdict
    amps: float | None = None
    """The last draw."""
    source: Source | None = None
    lag_seconds: tuple[float, float] | None = None
    """The least and the most that it took to come down, if it had to."""
    seconds: float = 0
    """From the charger's answer to the reading that settled the matter."""
    car_paused: bool = False
    said: str | None = None
    """A setting's value, or why there is no room."""


T = TypeVar("T")
Trials = Generator[Trial, Result, T]
"""A procedure that asks for one trial after another, is given each one's result, and returns what it found."""


@dataclass(frozen=True)
class Seen:
    """All that has happened since a trial began."""

    began_at: float
    now: float
    answer: Literal["accepted", "refused", "unanswered"] | None = None
    """To its profile, or to its command."""
    answered_at: float = 0
    said: str | None = None
    draws: Sequence[Draw] = ()
    """Since the answer; for a reset, since the boot."""
    booted_at: float | None = None
    is_online: bool = True
    is_planned: bool = True
    """The site's plan is up to date."""
    car_paused: bool = False


def most_amps(limit: float) -> float:
    """The most that a charger which obeys this limit may show."""
    return limit * 1.1 + 1 if limit else IDLE_AMPS


def judge(trial: Trial, seen: Seen, subject: Subject) -> Result | None:
    """None while it is too early to say. Whether there is room is not judged here, but by the ledger."""
    if trial.kind == "watch":
        spans = seen.draws and seen.draws[-1].end - seen.draws[0].start >= _WATCH_SECONDS
        return Result(verdict="passed") if spans or seen.now - seen.began_at > _READING_SECONDS else None
    if trial.kind == "setting":
        return _setting(seen, subject)
    if trial.kind == "reset":
        return _reset(trial, seen)
    if seen.answer is None:
        # A default goes first, and each of the two can take its full time to go unanswered.
        return Result(verdict="unanswered") if seen.now - seen.began_at > 8 * subject.patience_seconds else None
    if seen.answer == "unanswered":
        return Result(verdict="unanswered") if seen.now - seen.answered_at > 2 * subject.patience_seconds else None
    if seen.answer == "refused":
        return Result(verdict="refused")
    if trial.kind == "periods":
        return Result(verdict="passed")
    if trial.kind == "rest":
        waited = seen.now - seen.answered_at - trial.wait_seconds
        return Result(verdict="passed") if waited >= (0 if seen.is_planned else subject.patience_seconds) else None
    return _step(trial, seen, subject) if trial.kind == "step" else _limit(trial, seen, seen.draws, seen.answered_at)


def _limit(trial: Trial, seen: Seen, draws: Sequence[Draw], since: float) -> Result | None:
    if draws and _has_arrived(trial, draws, since):
        over = [draw for draw in draws if draw.amps > trial.most_amps]
        arrived = next(draw for draw in draws if not over or draw.end > over[-1].end)
        lag = (max(0.0, over[-1].start - since) if over else 0.0, max(0.0, arrived.end - since))
        return _result("passed", seen, draws[-1], lag)
    if draws and draws[-1].start - since >= trial.wait_seconds:
        return _result("missed", seen, draws[-1])
    if seen.now - since > trial.wait_seconds + _READING_SECONDS:
        is_telling = draws and draws[-1].end - since >= trial.wait_seconds
        return _result("missed", seen, draws[-1]) if is_telling else Result(verdict="unread")
    return None


def _has_arrived(trial: Trial, draws: Sequence[Draw], since: float) -> bool:
    """A car on its way to some other current passes through this one, so it has to stay there."""
    last = draws[-1]
    if not trial.least_amps <= last.amps <= trial.most_amps:
        return False
    if last.end - (draws[-2].end if len(draws) > 1 else since) >= _LONE_READING_SECONDS and last.end - since >= 20:
        return True
    return len(draws) > 1 and abs(last.amps - draws[-2].amps) <= 0.3 + 0.04 * last.amps


def _step(trial: Trial, seen: Seen, subject: Subject) -> Result | None:
    due_at = int(seen.began_at) + trial.lead_seconds
    earliest = due_at - subject.skew_seconds - _SLACK_SECONDS
    rose_at = next((draw.end for draw in seen.draws if draw.amps > trial.most_amps), None)
    if rose_at is None:
        if not seen.draws or seen.draws[-1].start < due_at:
            return Result(verdict="unread") if seen.now - due_at > _READING_SECONDS else None
        if seen.draws[-1].amps < min(IDLE_AMPS, trial.least_amps):
            return _result("missed", seen, seen.draws[-1])
        # It never rose. That shows something only if it was looked at when it should have.
        halfway = (seen.answered_at + earliest) / 2
        was_low = any(halfway <= draw.end < earliest and draw.amps >= trial.least_amps for draw in seen.draws)
        return _result("early" if was_low else "unread", seen, seen.draws[-1])
    after = [draw for draw in seen.draws if draw.end >= rose_at]
    result = _limit(trial, seen, after, due_at)
    if result is None and after[-1].end < earliest and _has_arrived(trial, after, rose_at):
        return _result("early", seen, after[-1])
    if result is not None and result.verdict == "passed":
        last_high = max(draw.end for draw in after if draw.amps > trial.most_amps)
        if next(draw.end for draw in after if draw.end > last_high) < earliest:
            return _result("early", seen, after[-1])
    return result


def _setting(seen: Seen, subject: Subject) -> Result | None:
    if seen.booted_at is not None:
        return Result(verdict="restarted")
    if seen.answer is None:
        return Result(verdict="unanswered") if seen.now - seen.began_at > 8 * subject.patience_seconds else None
    quiet_seconds = _AFTER_SETTING_SECONDS + 3 * subject.patience_seconds * (seen.answer == "unanswered")
    if not seen.is_online or seen.now - seen.answered_at < quiet_seconds:
        return None
    return Result(verdict="passed" if seen.answer == "accepted" else seen.answer, said=seen.said)


def _reset(trial: Trial, seen: Seen) -> Result | None:
    if seen.booted_at is None:
        if seen.answer == "refused":
            return Result(verdict="refused")
        return Result(verdict="unanswered") if seen.now - seen.began_at > RESET_SECONDS else None
    if over := [draw for draw in seen.draws if draw.amps > trial.most_amps]:
        return _result("missed", seen, over[-1])
    # A charger may start a car gently after a boot, so a right draw has to last.
    flowing = [draw for draw in seen.draws if draw.amps >= trial.least_amps]
    if flowing and flowing[-1].end - flowing[0].start >= _WATCH_SECONDS:
        return _result("passed", seen, flowing[-1])
    return Result(verdict="unread") if seen.now - seen.booted_at > trial.wait_seconds else None


def _result(verdict: Verdict, seen: Seen, draw: Draw, lag: tuple[float, float] | None = None) -> Result:
    return Result(
        verdict=verdict,
        amps=draw.amps,
        source=draw.source,
        lag_seconds=lag,
        seconds=draw.end - seen.answered_at,
        car_paused=seen.car_paused,
    )
