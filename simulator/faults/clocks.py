"""Faults of the clock that stamps a charger's messages."""

from datetime import UTC, datetime

from simulator.faults.kinds import Fault, Said, Story
from simulator.messages import iso

_HOUR = 3600
_YEAR_2000 = datetime(2000, 1, 1, tzinfo=UTC).timestamp()


def garble(said: Said, story: Story) -> list[Said]:
    entries = [*said.payload.get("meterValue", ()), *said.payload.get("transactionData", ())]
    for stamped in (said.payload, *entries):
        if "timestamp" in stamped:
            seconds = datetime.fromisoformat(stamped["timestamp"]).timestamp()
            if error := _error_seconds(story, seconds):
                stamped["timestamp"] = iso(seconds + error)
    return [said]


def _error_seconds(story: Story, seconds: float) -> float:
    error = -_HOUR * story.has(Fault.CLOCK_IS_SLOW)
    error -= _HOUR * (story.since(Fault.CLOCK_STEPS_BACK) >= 0)
    error += 2 * _HOUR * (story.since(Fault.CLOCK_JUMPS_AHEAD) >= 0)
    if story.has(Fault.CLOCK_IS_DEAD):
        return error + float(story.settings.setdefault("dead clock", str(_YEAR_2000 - seconds)))
    return error
