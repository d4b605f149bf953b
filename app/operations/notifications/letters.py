"""The outbox of messages to people. Rows are locked as they are worked on, so no two gateways write or send one."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import get_args
from zoneinfo import ZoneInfo

from sqlalchemy import func, or_, select

from app.core.clock import moment
from app.operations.notices import feed
from app.operations.notices.feed import Event
from app.operations.notifications import sentences
from app.operations.notifications.gathering import CLEARED, Gathered, Pace
from app.operations.notifications.sending import LONGEST_SECONDS, Outcome
from app.operations.notifications.sentences import Line
from app.store.db import Db
from app.store.models import Letter, Notice, Notification, Site
from app.store.on_commit import Kind

USUAL_KINDS = (*(kind for kind in get_args(Kind) if kind.startswith("alert.")), "charger.fault")
RETRY_SECONDS = (5, 30, 120, 300, 600, 1800, 3600, 7200, 14_400, 28_800, 28_800)

# If the process that claimed a letter dies, another takes it after this long.
_LEASE = timedelta(seconds=2 * LONGEST_SECONDS)
_MOST_AT_ONCE = 200
_MOST_LINES = 1000
# News of a car is soon stale.
_MOST_ATTEMPTS_FOR_DRIVERS = 6


@dataclass(frozen=True)
class Claimed:
    id: int
    notification_id: str
    attempt: int
    url: str
    title: str
    body: str
    reached: list[str]
    recipient: str | None


def with_news(db: Db, now: datetime) -> Sequence[str]:
    """The notifications that have notices to read, or something to say."""
    is_behind = Notification.last_notice_id < select(func.max(Notice.id)).scalar_subquery()
    return db.scalars(
        select(Notification.id).where(Notification.enabled, or_(is_behind, Notification.due_at <= now))
    ).all()


def write(db: Db, notification_id: str, now: datetime, console_url: str | None) -> None:
    """Reads the notices that are new to it, and writes a letter if it is time for one."""
    locked = select(Notification).filter_by(id=notification_id, enabled=True)
    notification = db.scalar(locked.with_for_update(key_share=True, skip_locked=True))
    if notification is None:
        return
    kinds, seconds = notification.kinds or USUAL_KINDS, now.timestamp()
    news = _read_news(db, notification, kinds)
    if not news and (notification.due_at is None or notification.due_at > now):
        return
    pace = Pace(notification.gather_seconds, notification.quiet_minutes * 60, CLEARED in kinds)
    gathered = Gathered.model_validate(notification.gathered)
    for notice, zone in news:
        gathered.hear(notice, zone, pace, seconds)
    gathered.settle(pace, seconds)
    if lines := gathered.take(pace, seconds):
        _post(db, notification, lines, now, console_url)
    due_at = gathered.due_at(pace)
    notification.gathered, notification.due_at = gathered.model_dump(), None if due_at is None else moment(due_at)


def _read_news(db: Db, notification: Notification, kinds: Collection[str]) -> list[tuple[Event, ZoneInfo]]:
    latest_id = feed.latest_id(db)
    query = select(Notice, Site.timezone).outerjoin(Site, Site.id == Notice.site_id)
    query = query.where(Notice.id > notification.last_notice_id, Notice.id <= latest_id)
    query = query.where(Notice.kind.in_([*kinds, CLEARED]))
    if notification.sites is not None:
        query = query.where(Notice.site_id.in_(notification.sites))
    found = db.execute(query.order_by(Notice.id).limit(_MOST_AT_ONCE)).all()
    notification.last_notice_id = found[-1][0].id if len(found) == _MOST_AT_ONCE else latest_id
    return [(Event.model_validate(notice), ZoneInfo(zone or "UTC")) for notice, zone in found]


def _post(db: Db, notification: Notification, lines: list[Line], now: datetime, console_url: str | None) -> None:
    """A letter that has reached nobody yet takes the new lines too, so that an outage ends in one message."""
    unsent = select(Letter).filter_by(notification_id=notification.id, reached=[], leased_until=None)
    unsent = unsent.where(Letter.next_at.is_not(None), func.jsonb_array_length(Letter.lines).between(1, _MOST_LINES))
    letter = db.scalar(unsent.order_by(Letter.id.desc()).limit(1).with_for_update(skip_locked=True))
    if letter is None:
        db.add(letter := Letter(notification_id=notification.id, created_at=now, lines=[]))
    lines = [*map(Line.model_validate, letter.lines), *lines]
    letter.title, letter.body = sentences.message_of(lines, console_url)
    letter.lines, letter.next_at = [line.model_dump() for line in lines], now
    letter.retries_left = len(RETRY_SECONDS)


def write_to_driver(db: Db, notification_id: str, address: str, title: str, body: str, now: datetime) -> None:
    letter = Letter(notification_id=notification_id, recipient=address, title=title, body=body, lines=[])
    letter.created_at, letter.next_at, letter.retries_left = now, now, len(RETRY_SECONDS)
    db.add(letter)


def claim(db: Db, now: datetime, busy: Collection[str]) -> Claimed | None:
    """The one that has been due longest, of a notification that this process is not sending for. Drivers wait."""
    due = select(Letter).where(Letter.next_at <= now, Letter.notification_id.not_in(busy))
    due = due.where(or_(Letter.leased_until.is_(None), Letter.leased_until <= now))
    due = due.order_by(Letter.recipient.is_not(None), Letter.next_at, Letter.id)
    letter = db.scalar(due.limit(1).with_for_update(skip_locked=True))
    if letter is None:
        return None
    letter.attempts, letter.leased_until = letter.attempts + 1, now + _LEASE
    url = db.get_one(Notification, letter.notification_id).url
    return Claimed(
        letter.id,
        letter.notification_id,
        letter.attempts,
        url,
        letter.title,
        letter.body,
        letter.reached,
        letter.recipient,
    )


def record(db: Db, claimed: Claimed, outcome: Outcome, now: datetime) -> None:
    letter = db.get(Letter, claimed.id, with_for_update=True)
    if letter is None or letter.attempts != claimed.attempt:
        return
    letter.last_error, letter.reached, letter.leased_until = outcome.error, outcome.reached, None
    is_stale = claimed.recipient is not None and letter.attempts >= _MOST_ATTEMPTS_FOR_DRIVERS
    if outcome.error is None:
        letter.delivered_at, letter.next_at = now, None
    elif letter.retries_left and letter.next_at is not None and not is_stale:
        letter.next_at = now + timedelta(seconds=RETRY_SECONDS[-letter.retries_left])
        letter.retries_left -= 1
    else:
        letter.next_at = None
    if letter.next_at is None:
        letter.recipient = None
