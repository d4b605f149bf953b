"""The commands that a commissioning test sends to its charger, and what is kept of the answers."""

from collections.abc import Sequence
from dataclasses import dataclass

from app.core.clock import Clock
from app.operations.commissioning import evidence
from app.operations.commissioning.draws import Sample
from app.operations.commissioning.state import Asking, State
from app.operations.commissioning.subject import Subject
from app.records.chargers import commands
from app.store.db import Db
from app.store.models import Commissioning

_MOST_REFUSALS, _MOST_IN_VAIN = 2, 5


@dataclass(frozen=True)
class Errand:
    """A command to send once the step is committed."""

    run_id: int
    attempt: int
    charger_id: str
    command: commands.Command


def ask_for_a_reading(
    asking: Asking, samples: Sequence[Sample], subject: Subject, connector_id: int, now: float
) -> commands.Command | None:
    """A trigger, unless one is still open. A kind of message that brings nothing gives way to the next."""
    if samples and samples[-1].received_at > asking.read_at:
        asking.read_at, asking.in_vain = samples[-1].received_at, 0
    if asking.refusals >= _MOST_REFUSALS or asking.in_vain >= _MOST_IN_VAIN:
        asking.messages, asking.refusals, asking.in_vain = asking.messages[1:], 0, 0
    # The process that made an open request may have died.
    is_open = asking.since is not None and now - asking.since < 2 * subject.patience_seconds
    if is_open or not asking.messages:
        return None
    asking.since = now
    return commands.Trigger(message=asking.messages[0], connector=connector_id)


def heard(db: Db, errand: Errand, answer: evidence.Answer, said: str | None, clock: Clock) -> None:
    run = db.get(Commissioning, errand.run_id, with_for_update=True)
    if run is None or run.state is None:
        return
    state = State.model_validate(run.state)
    if isinstance(errand.command, commands.Trigger):
        asking = state.asking
        asking.since, asking.refusals = None, 0 if answer == "accepted" else asking.refusals + 1
        asking.in_vain += answer == "accepted"
    elif (attempt := state.attempt) and attempt.number == errand.attempt and attempt.answer is None:
        attempt.answer, attempt.answered_at, attempt.said = answer, clock.now().timestamp(), said
    run.state = state.model_dump(mode="json")
