"""What the ledger is to do for each kind of trial."""

from collections.abc import Sequence

from app.core.steps import Steps
from app.live.control.trials import Hold, Wording
from app.operations.commissioning.subject import Subject
from app.operations.commissioning.trial import Trial


def hold_for(
    trial: Trial, before: Hold, subject: Subject, connector_id: int, all_ids: Sequence[int], now: float
) -> Hold | None:
    connectors = list(all_ids) if trial.whole_charger else [connector_id]
    match trial.kind:
        case "watch":
            return None
        case "make_way":
            return before.model_copy(
                update={"making_way": [each for each in connectors if each not in before.reserved]}
            )
        case "reserve":
            return before.model_copy(update={"making_way": [], "reserved": connectors})
        case "setting":
            return before
    wording = trial.shape and Wording(
        watts_per_amp=round(subject.kw_per_amp * 1000, 3) if trial.shape.rate_unit == "W" else None,
        relative=trial.shape.relative,
        stack_level=trial.shape.stack_level,
        default_only=trial.shape.default_profile_only,
    )
    return Hold(
        reserved=connectors,
        silent=connectors if trial.kind == "reset" else [],
        amps=_amps(trial, now),
        # A session's own profile may rightly go with its session in a reset. Then the default has to hold the car.
        default_amps=trial.amps if trial.whole_charger else None,
        wording=wording,
        is_over=trial.kind == "rest",
    )


def _amps(trial: Trial, now: float) -> Steps:
    """A schedule is filled up with short periods before its step, which differ by an amp so that none are merged."""
    levels = [*(trial.from_amps - at % 2 for at in range(trial.periods - 1)), trial.amps or 0]
    times = [int(now) + trial.lead_seconds] if trial.periods > 1 else []
    for at in reversed(range(2, trial.periods)):
        # A step down is sent a second early, and must not fall on the step before it.
        times.insert(0, times[0] - (2 if levels[at] < levels[at - 1] else 1))
    return Steps.of(times, levels)
