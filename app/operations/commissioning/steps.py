"""Takes the commissioning tests that are due a step.

Each step is one transaction, under the site's lock, and any process may take it.
"""

from datetime import timedelta

from sqlalchemy import select, update

from app.core.clock import Clock
from app.operations.commissioning import endings
from app.operations.commissioning.errands import Errand
from app.operations.commissioning.stepper import Stepper
from app.records.chargers.lookup import locked_charger
from app.store.db import Db
from app.store.models import Commissioning

_STEP_SECONDS, _LEAST_STEP_WALL_SECONDS = 2.0, 0.2


def step_seconds(clock: Clock) -> float:
    return max(_STEP_SECONDS, _LEAST_STEP_WALL_SECONDS * clock.speed)


def claim(db: Db, clock: Clock) -> list[tuple[int, str]]:
    """The runs that are due a step. If this process dies with them, they are due again a moment later."""
    now = clock.now()
    due = select(Commissioning.id).where(Commissioning.ended_at.is_(None), Commissioning.step_at <= now)
    claimed = update(Commissioning).where(Commissioning.id.in_(due.with_for_update(skip_locked=True)))
    claimed = claimed.values(step_at=now + timedelta(seconds=0.9 * step_seconds(clock)))
    return [
        (run_id, charger_id)
        for run_id, charger_id in db.execute(claimed.returning(Commissioning.id, Commissioning.charger_id))
    ]


def step(db: Db, run_id: int, charger_id: str, clock: Clock) -> Errand | None:
    charger = locked_charger(db, charger_id)
    run = db.get(Commissioning, run_id, with_for_update=True)
    return Stepper(db, run, charger, clock).step() if run and run.ended_at is None else None


def abandon(db: Db, run_id: int, charger_id: str, clock: Clock) -> None:
    """For a run that cannot be stepped. It must still end, and nothing that it remembers is relied on."""
    charger, now = locked_charger(db, charger_id), clock.now()
    run = db.get(Commissioning, run_id, with_for_update=True)
    if run is not None and run.ended_at is None:
        endings.assume_the_worst(db, charger, [each.id for each in charger.connectors], now)
        endings.end(db, run, {charger.site_id}, [endings.cut_short("the server failed; its log has the cause")], now)
