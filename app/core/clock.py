"""The clock that is injected everywhere: real time, or a simulation's faster time."""

import time
from dataclasses import dataclass
from datetime import UTC, datetime


@dataclass(frozen=True)
class Clock:
    """Wall time by default. A simulation sets an origin and a speed, and gives every process the same ones."""

    speed: float = 1.0
    wall_origin: float = 0.0
    origin: float = 0.0

    def seconds(self) -> float:
        return self.origin + (time.time() - self.wall_origin) * self.speed

    def now(self) -> datetime:
        return moment(self.seconds())


def moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
