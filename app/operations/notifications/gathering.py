"""Decides what a notification says and when, so that nobody is flooded. It knows no database and no clock."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from app.operations.notices.feed import Event
from app.operations.notifications import sentences
from app.operations.notifications.sentences import Line

CLEARED = "alert.cleared"

# After so many messages in an hour, each waits this long after the one before.
_MANY, _HOUR, _PAUSE_SECONDS = 6, 3600.0, 600.0
# An alert whose site is deleted never ends.
_FORGET_SECONDS = 30 * 86_400.0
_NAMING = ("connector", "session", "circuit", "load", "id", "transfer", "status", "code", "type")


@dataclass(frozen=True)
class Pace:
    gather_seconds: float
    quiet_seconds: float
    tells_endings: bool


class _Subject(BaseModel):
    """Something that people have been told of, or are about to be."""

    line: Line
    heard_at: float
    is_open: bool
    """It is an alert, and has not ended."""
    ending: Line | None = None
    """Held back until it has stayed away, so whoever was told of an alert never thinks it over while it is not."""


class Gathered(BaseModel):
    """All that a notification remembers. It is stored as JSON. Times are in seconds."""

    waiting: list[Line] = []
    waiting_since: float = 0.0
    subjects: dict[str, _Subject] = {}
    sent_at: list[float] = []

    def hear(self, notice: Event, zone: ZoneInfo, pace: Pace, now: float) -> None:
        key = _key(notice)
        known = self.subjects.get(key)
        if notice.kind == CLEARED:
            if known is not None:
                known.heard_at, known.is_open = now, False
                known.ending = sentences.ending_of(known.line, notice, zone) if pace.tells_endings else None
            return
        is_news = known is None or now - known.heard_at >= pace.quiet_seconds
        line = known.line if known and not is_news else sentences.line_of(notice, zone)
        self.subjects[key] = _Subject(line=line, heard_at=now, is_open=notice.kind.startswith("alert."))
        if is_news:
            self._add(line, now)

    def settle(self, pace: Pace, now: float) -> None:
        """Lets go of what has been quiet for long enough."""
        for key, subject in list(self.subjects.items()):
            if _settles_at(subject, pace) <= now:
                del self.subjects[key]
                if subject.ending is not None:
                    self._add(subject.ending, now)

    def take(self, pace: Pace, now: float) -> list[Line]:
        """The lines of the next message, if it is time for one."""
        if not self.waiting or now < self._sends_at(pace):
            return []
        lines, self.waiting = self.waiting, []
        self.sent_at = [*(each for each in self.sent_at if each > now - _HOUR), now]
        return lines

    def due_at(self, pace: Pace) -> float | None:
        """When there will be something to do, even with no new notice."""
        times = [_settles_at(subject, pace) for subject in self.subjects.values()]
        return min([*times, *([self._sends_at(pace)] if self.waiting else [])], default=None)

    def _add(self, line: Line, now: float) -> None:
        self.waiting_since = self.waiting_since if self.waiting else now
        self.waiting.append(line)

    def _sends_at(self, pace: Pace) -> float:
        gathered = self.waiting_since + pace.gather_seconds
        return max(gathered, self.sent_at[-1] + _PAUSE_SECONDS) if len(self.sent_at) >= _MANY else gathered


def _settles_at(subject: _Subject, pace: Pace) -> float:
    return subject.heard_at + (_FORGET_SECONDS if subject.is_open else pace.quiet_seconds)


def _key(notice: Event) -> str:
    """The same for an alert, its end and its return. A vehicle is the same vehicle at any charger."""
    data = notice.data
    kind = f"alert.{data.get('kind', 'vehicle_at_risk')}" if notice.kind == CLEARED else notice.kind
    if kind == "alert.vehicle_at_risk":
        return repr((kind, notice.site, data.get("vehicle")))
    return repr((kind, notice.site, notice.charger, *(data.get(name) for name in _NAMING)))
