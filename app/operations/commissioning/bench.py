"""What all the parts of a commissioning test share: the connector, the findings so far, and the charger's pace."""

from dataclasses import dataclass, field

from app.operations.commissioning.bodies import Check
from app.operations.commissioning.forms import Probe, Search, limit
from app.operations.commissioning.subject import Shape, Subject
from app.operations.commissioning.trial import Result, Trial, Trials, most_amps


@dataclass
class Bench:
    subject: Subject
    search: Search
    checks: list[Check] = field(default_factory=list)
    lags: list[tuple[float, float]] = field(default_factory=list)
    """For each cut that it obeyed, the least and the most seconds that it can have taken."""
    longer_lead_seconds: int = 0

    def room(self, *, whole_charger: bool) -> Trials[str | None]:
        """Gives the reason if there is none."""
        doing = "Waiting for the other cars to make way"
        result = yield Trial(kind="make_way", doing=doing, whole_charger=whole_charger)
        if result.verdict == "passed":
            result = yield Trial(kind="reserve", doing=doing, whole_charger=whole_charger)
        return None if result.verdict == "passed" else result.said

    def note_lag(self, result: Result) -> None:
        if result.verdict == "passed" and result.lag_seconds:
            self.lags.append(result.lag_seconds)

    @property
    def wait_seconds(self) -> float:
        """For a charger whose pace is known."""
        return max(20, 2 * max(least for least, _ in self.lags) + 10, self.subject.settle_seconds + 10)

    def again(self, working: Probe, *, high: bool, shape: Shape | None = None, wait: float | None = None) -> Trial:
        """One of the probe's two limits, at which the car should draw what it drew then."""
        high_draw, low_draw = working.high.amps or 0, working.last[1].amps or 0
        midway = (high_draw + low_draw) / 2
        if high:
            amps, least, most = working.high_amps, midway, min(most_amps(working.high_amps), 1.2 * high_draw + 1)
        else:
            part = 0.6 if working.high.source == "register" else 0.8
            amps, most = working.low_amps, min(most_amps(working.low_amps), midway)
            least = part * low_draw if amps else 0
        return limit(self.subject, shape or working.shape, amps, least, most, wait or self.wait_seconds)


def insisting(trial: Trial) -> Trials[Result]:
    """A charger may refuse a profile because it is busy, which is no ground for an override."""
    result = yield trial
    return (yield trial) if result.verdict in ("refused", "unanswered") else result
