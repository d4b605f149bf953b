"""What a charger's timestamps say of its clock."""

from datetime import timedelta

from app import events
from app.events import Measurement
from app.intake.batch import Intake
from app.models import Session

# Two readings that are as far apart by the charger's clock as by ours were sent live, and so show its clock's error.
_CLOCK_CHECK_GAP = timedelta(seconds=20)
_CLOCK_CHECK_SLACK = timedelta(seconds=3)


def observe(intake: Intake, event: events.Event) -> None:
    """Called with each event before it is stored."""


def check(intake: Intake, session: Session, measurement: Measurement) -> None:
    taken_at = intake.believed(measurement.at)
    if taken_at is None or (session.read_at and intake.now - session.read_at < _CLOCK_CHECK_GAP):
        return
    offset = (intake.now - taken_at).total_seconds()
    slack = _CLOCK_CHECK_SLACK.total_seconds()
    agrees = session.read_lag_seconds is not None and abs(offset - session.read_lag_seconds) <= slack
    if agrees and abs(offset - (intake.charger.clock_offset_seconds or 0)) > slack:
        intake.charger.clock_offset_seconds = round(offset)
        intake.redispatch()
    session.read_at, session.read_lag_seconds = intake.now, offset
