"""Notices in plain words, with times as the site's clocks show them."""

import re
from collections.abc import Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel

from app.operations.notices.feed import Event

_MOST_LINES = 50
_LONGEST_SENTENCE, _LONGEST_TITLE = 400, 120
_FIRST = ("alert.overload_risk", "alert.vehicle_at_risk", "alert.shortfall")

_SENTENCES = {
    "alert.offline": "{Place} is offline.",
    "alert.shortfall": "The car at {place} will leave {short}.",
    "alert.overload_risk": "Circuit {message}.",
    "alert.overdraw": "{Place} drew more current than it had agreed to.",
    "alert.uncontrolled": "{Place} refuses or ignores the limits that it is sent.",
    "alert.stale_meter": "The meter of {load} has stopped reporting, so less power is left for the cars.",
    "alert.not_authorised": "A car at {place} is waiting to charge, and no tag has been accepted for it.",
    "charger.fault": "{Place} reports a fault: {code}.",
    "charger.security": "{Place} had a security event: {type}.",
    "charger.transfer": "The {kind} transfer of {place} is now {status}.",
    "session.started": "A session began at {place}.",
    "session.ended": "The session at {place} ended, with {energy}.",
    "session.corrected": "Session {id} at {place} was corrected, and now has {energy}.",
    "session.doubtful": "The energy of session {id} at {place} is in doubt. Check it before you bill it.",
}


class Line(BaseModel):
    """One thing that a message says."""

    kind: str
    site: str | None
    sentence: str
    when: str

    def __str__(self) -> str:
        return f"{self.sentence} ({', '.join(filter(None, (self.site, self.when)))})"


class _Words(dict[str, Any]):
    def __missing__(self, name: str) -> str:
        return "unknown"


def line_of(notice: Event, zone: ZoneInfo) -> Line:
    return Line(kind=notice.kind, site=notice.site, sentence=_sentence(notice, zone), when=local(notice.at, zone))


def ending_of(told: Line, notice: Event, zone: ZoneInfo) -> Line:
    sentence = f"This alert has ended: {told.sentence}"
    return Line(kind=notice.kind, site=notice.site, sentence=sentence, when=local(notice.at, zone))


def local(at: datetime, zone: ZoneInfo) -> str:
    there = at.astimezone(zone)
    return f"{there:%a} {there.day} {there:%b %H:%M %Z}"


def _sentence(notice: Event, zone: ZoneInfo) -> str:
    data = notice.data
    message = re.sub(
        r"(?<=from )\d{4}-\d\d-\d\dT[\d:]{8}Z$",
        lambda time: local(datetime.fromisoformat(time[0]), zone),
        str(data.get("message", notice.kind)),
    )
    which = ", ".join(filter(None, (data.get("connector") and f"connector {data['connector']}", data.get("name"))))
    place = f"{notice.charger} ({which})" if which else notice.charger
    short = re.search(r"[\d.]+ kWh short", message)
    words = _Words(
        data,
        message=message,
        place=f"charger {place}",
        Place=f"Charger {place}",
        short=short[0] if short else "short",
        energy=f"{data.get('energy_kwh') or 0:.1f} kWh",
    )
    sentence = _SENTENCES.get(notice.kind, "{message}").format_map(words)
    # Part of it is a charger's own text, which must not pass for a line of ours.
    return _cut("".join(each if each.isprintable() else " " for each in sentence), _LONGEST_SENTENCE)


def message_of(lines: Sequence[Line], console_url: str | None) -> tuple[str, str]:
    """Its title and its body. What is most pressing comes first, as a chat may cut a long message short."""
    ordered = sorted(lines, key=_rank)
    body = [str(line) for line in ordered[:_MOST_LINES]]
    if len(ordered) > _MOST_LINES:
        body.append(f"And {len(ordered) - _MOST_LINES} more.")
    more = f" And {len(ordered) - 1} more." if len(ordered) > 1 else ""
    return _cut(ordered[0].sentence, _LONGEST_TITLE) + more, "\n".join(
        [*body, *(["", console_url] if console_url else [])]
    )


def _rank(line: Line) -> int:
    if line.kind in _FIRST:
        return _FIRST.index(line.kind)
    return len(_FIRST) + (line.kind == "alert.cleared" or line.kind.startswith("session."))


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
