"""Notices a connector that draws more than its charger accepted, from whatever its meter reports."""

from dataclasses import asdict, replace
from datetime import datetime, timedelta

from app.core.clock import moment
from app.core.steps import Steps
from app.live.control import books
from app.live.control.accounts import load_grants
from app.live.control.allowance import Excess, allowed_amps, tolerated
from app.live.control.grants import Grant
from app.live.intake.batch import LOOKBACK, Intake
from app.records.chargers import capabilities
from app.records.chargers.electrics import electrics
from app.store.models import Connector, Session

_HELD_BACK_BY_AMPS = 2
_LEAST_SLACK_SECONDS = 5
_USUAL_OVER_PART, _WILD_OVER_PART = 1.05, 1.25
_CLEARED_AFTER = timedelta(minutes=5)
_BURST_SECONDS = 2
_FINE_STEP_WH = 9


def slack_seconds(intake: Intake) -> int:
    return max(intake.charger.site.clock_skew_seconds, _LEAST_SLACK_SECONDS)


def allowance(intake: Intake, connector: Connector, start: float, end: float) -> Steps:
    """The amps that a connector was allowed between two of its charger's timestamps."""
    site, slack = intake.charger.site, slack_seconds(intake)
    since, rating_amps = moment(start - slack), electrics(site, connector).rating_amps
    grants = intake.grants_on(connector) if intake.now - since <= LOOKBACK else _old_grants(intake, connector, since)
    if capabilities.clock_state(intake.charger) == "right":
        return allowed_amps(grants, rating_amps, start, end, site.settle_seconds, slack)
    # They may stand for any time since.
    allowed = allowed_amps(grants, rating_amps, start, intake.now.timestamp(), site.settle_seconds, slack)
    return Steps.constant(max(allowed.values))


def _old_grants(intake: Intake, connector: Connector, since: datetime) -> list[Grant]:
    """A report's readings come oldest first, so one query serves for all of them."""
    if intake.old_grants is None or since < intake.old_grants[0]:
        intake.old_grants = since, load_grants(intake.db, [intake.charger.id], since)
    grants = intake.old_grants[1][intake.charger.id, connector.id]
    return [each for each in grants if each.released_at is None or each.released_at > since.timestamp()]


def is_wild(intake: Intake, connector: Connector, amps: float) -> bool:
    """Whether it is more than the connector can carry, and the sample before it was not."""
    return connector.wild_at is None and _is_beyond_rating(intake, connector, amps)


def believe(intake: Intake, connector: Connector, amps: float) -> bool:
    """Whether to go by a sample. A wild one is remembered, so that the next can bear it out."""
    was_wild = connector.wild_at is not None
    if not _is_beyond_rating(intake, connector, amps):
        connector.wild_at = None
        return True
    connector.wild_at = connector.wild_at or intake.now
    return was_wild


def _is_beyond_rating(intake: Intake, connector: Connector, amps: float) -> bool:
    return amps > _WILD_OVER_PART * electrics(intake.charger.site, connector).rating_amps


def check_sample(intake: Intake, connector: Connector, amps: float, at: datetime, granted_amps: float = 0.0) -> None:
    """`amps` is the least that a sample of current or power can mean. What was granted then only saves work."""
    if amps <= tolerated(granted_amps) and connector.overdrawn_at is None:
        return
    allowed = max(allowance(intake, connector, at.timestamp(), at.timestamp()).values)
    is_live, was_limited = intake.is_live(at), allowed < electrics(intake.charger.site, connector).rating_amps
    if amps > tolerated(allowed) and (is_live or was_limited):
        overdrawn(intake, connector, amps)
    elif is_live:
        obeyed(intake, connector, allowed)


def check_gain(
    intake: Intake,
    session: Session,
    connector: Connector,
    register_wh: float | None,
    gained_wh: float,
    interval: tuple[datetime, datetime],
    granted_wh: float,
) -> Excess:
    """Judges the energy of an interval of any length. What was granted in it only saves work."""
    stored = Excess(**session.excess) if session.excess else Excess()
    excess, (since, at) = stored.read(register_wh, gained_wh), interval
    is_usual = (
        not (excess.wh or excess.flat_since or connector.overdrawn_at) and gained_wh <= _USUAL_OVER_PART * granted_wh
    )
    start = excess.flat_since or since.timestamp()
    if gained_wh <= 0:
        excess = replace(excess, flat_since=start)
    elif not is_usual or capabilities.clock_state(intake.charger) != "right":
        # A session's last reading may be exact where the others were rounded, and so bring a step's energy with it.
        is_finer = stored.gain_step_wh and stored.step_wh > max(excess.step_wh, _FINE_STEP_WH)
        judged = _judge(intake, session, connector, stored if is_finer else excess, gained_wh, start, at)
        excess = replace(excess, wh=0.0, flat_since=None) if is_finer else judged
    if excess != stored:
        session.excess = asdict(excess)
    return excess


def _judge(
    intake: Intake, session: Session, connector: Connector, excess: Excess, gained_wh: float, start: float, at: datetime
) -> Excess:
    takes_amps = capabilities.rate_unit(intake.charger, connector) == "A"
    feed = electrics(intake.charger.site, connector, session.terminals if takes_amps else None)
    rating_amps = electrics(intake.charger.site, connector).rating_amps
    most_amps, allowed = _WILD_OVER_PART * rating_amps, allowance(intake, connector, start, at.timestamp())
    # More than its rating is a fault of the meter. Only a limit that holds a car back can be disobeyed.
    limits = allowed.map(lambda amps: amps if amps < rating_amps else most_amps)
    excess, amps = add_gain(
        intake, excess, gained_wh, (start, at.timestamp()), limits, feed.meter_kw_per_amp, most_amps
    )
    if amps is not None and amps <= most_amps:
        overdrawn(intake, connector, min(amps, rating_amps))
    elif amps is None and excess.wh <= 0 and intake.is_live(at):
        obeyed(intake, connector, max(allowed.values))
    return excess


def add_gain(
    intake: Intake,
    excess: Excess,
    gained_wh: float,
    interval: tuple[float, float],
    allowed: Steps,
    kw_per_amp: float,
    most_amps: float,
) -> tuple[Excess, float | None]:
    """Also gives the mean amps if they were too many. They are over `most_amps` only if the gain cannot be true."""
    start, end = interval
    wh_per_amp_second, slack = kw_per_amp / 3.6, slack_seconds(intake)
    seconds = max(end - start, 0.0)
    mean_amps = gained_wh / wh_per_amp_second / max(seconds, 1.0)
    if excess.exceeds(gained_wh - most_amps * seconds * wh_per_amp_second, most_amps * slack * wh_per_amp_second):
        return replace(excess, wh=0.0, flat_since=None), mean_amps

    # With a wrong clock, readings that were held back all get the time at which they came. The first has the credit.
    keeps_credit = capabilities.clock_state(intake.charger) != "right"
    before_wh = excess.wh if keeps_credit and seconds < _BURST_SECONDS else max(excess.wh, 0.0)
    over_wh = before_wh + gained_wh - allowed.map(tolerated).hours(start, end) * kw_per_amp * 1000
    if excess.exceeds(over_wh, tolerated(max(allowed.values)) * slack * wh_per_amp_second):
        return replace(excess, wh=0.0, flat_since=None), min(mean_amps, most_amps)
    return replace(excess, wh=over_wh if keeps_credit else max(over_wh, 0.0), flat_since=None), None


def overdrawn(intake: Intake, connector: Connector, amps: float) -> None:
    if connector.overdrawn_at is None:
        connector.overdrawn_at = intake.now
        books.doubt(intake.db, intake.charger, connector.id)
        intake.replan("overdraw")
    connector.overdrawn_amps, connector.obeying_since = amps, None


def obeyed(intake: Intake, connector: Connector, allowed: float) -> None:
    """Only a limit that holds the car back can show that the charger obeys again."""
    if connector.overdrawn_at and allowed <= (connector.overdrawn_amps or 0) - _HELD_BACK_BY_AMPS:
        connector.obeying_since = connector.obeying_since or intake.now
        if intake.now - connector.obeying_since >= _CLEARED_AFTER:
            connector.overdrawn_at = connector.overdrawn_amps = connector.obeying_since = None
            intake.replan("overdraw")
