"""Works out how far a charger's clock is off, from the timestamps in its reports."""

from dataclasses import asdict, replace
from datetime import timedelta

from app.core.slices import sliced
from app.live.intake import charger_events
from app.live.intake.batch import Intake
from app.live.intake.charger_events import Measurement, Stamp
from app.records.chargers import capabilities
from app.records.chargers.timekeeping import Source, Timekeeping
from app.store import on_commit
from app.store.models import Session

# Two readings that are as far apart by the charger's clock as by ours were sent live, and so show its clock's error.
_CLOCK_CHECK_GAP = timedelta(seconds=20)
_CLOCK_CHECK_SLACK = timedelta(seconds=3)
# On a simulation's fast clock, a moment's delay is minutes.
_SIMULATED_SKEW_SECONDS = 1800


def observe(intake: Intake, event: charger_events.Event) -> None:
    """Called with each event before it is stored."""
    if isinstance(event, charger_events.Connected):
        _keep(intake, Timekeeping.of(intake.charger).connected(intake.now.timestamp()))
    elif isinstance(event, charger_events.Booted):
        _keep(intake, Timekeeping.of(intake.charger).booted())
    elif isinstance(event, charger_events.StatusChanged):
        _weigh(intake, [event.at], "status")
    elif isinstance(event, charger_events.SessionStarted):
        _weigh(intake, [event.at], "start")
    elif isinstance(event, charger_events.SessionReported):
        _weigh(intake, [event.at] if event.at else [each.at for each in event.measurements], "reading")
    elif isinstance(
        event, charger_events.SessionEnded | charger_events.SecurityReported | charger_events.FaultReported
    ):
        _weigh(intake, [event.at], "reading")


def _weigh(intake: Intake, stamps: list[Stamp], source: Source) -> None:
    """Of several timestamps in one report, the latest is the nearest to its clock."""
    times = [intake.believed(stamp) for stamp in sliced(stamps) if stamp.text]
    if not times:
        return
    latest, now = max((time.timestamp() for time in times if time), default=None), intake.now.timestamp()
    skew_seconds = intake.charger.site.clock_skew_seconds if intake.in_real_time else _SIMULATED_SKEW_SECONDS
    before = Timekeeping.of(intake.charger)
    after = before.shown(latest, source, now, skew_seconds)
    if source == "start" and capabilities.clock_is_off(intake.charger) and after.state != "right":
        after = replace(after, odd_start_at=now)
    if after is not before:
        _keep(intake, after)
    if after.state != before.state:
        on_commit.redispatch(intake.db, intake.charger.site_id, pressing=after.state != "right")


def _keep(intake: Intake, timekeeping: Timekeeping) -> None:
    intake.charger.clock = asdict(timekeeping)


def check(intake: Intake, session: Session, measurement: Measurement) -> None:
    taken_at = intake.believed(measurement.at)
    if taken_at is None or (session.read_at and intake.now - session.read_at < _CLOCK_CHECK_GAP):
        return
    offset = (intake.now - taken_at).total_seconds()
    slack = _CLOCK_CHECK_SLACK.total_seconds()
    agrees = session.read_lag_seconds is not None and abs(offset - session.read_lag_seconds) <= slack
    if agrees and abs(offset - (intake.charger.clock_offset_seconds or 0)) > slack:
        intake.charger.clock_offset_seconds = round(offset)
        if capabilities.clock_is_off(intake.charger):
            _keep(intake, Timekeeping.of(intake.charger).proved_wrong())
        intake.redispatch()
    session.read_at, session.read_lag_seconds = intake.now, offset
