"""Notifications, as admins set them up."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, Field
from sqlalchemy import func, select, update

from app.core.errors import InvalidError, NotFoundError
from app.core.values import Body, Name
from app.operations.notices import feed
from app.operations.notifications.gathering import CLEARED
from app.operations.notifications.sending import Outcome
from app.operations.notifications.services import MAIL
from app.records.sites.lookup import check_sites_exist
from app.store.db import Db
from app.store.models import Letter, Notification
from app.store.on_commit import Kind
from app.store.paging import Page, Paging, page


class _Choices(Body):
    kinds: list[Kind] | None = Field(None, min_length=1, max_length=50)
    """Every alert, its end and chargers' faults, unless given."""
    sites: list[Name] | None = Field(None, min_length=1, max_length=1000)
    """All of them unless given."""
    enabled: bool = True
    """While false, nothing is sent but a test, and what happens meanwhile is not told afterwards."""
    for_drivers: bool = False
    """Drivers at its sites may ask to be mailed through its server when their car is full or will be short."""
    gather_seconds: float = Field(20, ge=0, le=3600)
    """How long a message waits for more to say."""
    quiet_minutes: float = Field(15, ge=0, le=1440)
    """How long something must have stayed away before its end is told, or its return is news."""


class NotificationBody(_Choices):
    url: Annotated[str, Field(max_length=2000, pattern=r"^[A-Za-z][A-Za-z0-9+.-]*://[!-~]+$")] | None = None
    """Where to send, as Apprise writes it. It is never shown again. Leave it out to keep the one that is stored."""


class NotificationView(_Choices):
    id: str
    service: str
    destination: str
    """What can be shown of its URL: the recipients of a mail, or a chat's server."""


class LetterView(BaseModel):
    id: int
    status: Literal["pending", "delivered", "failed"]
    created_at: datetime
    attempts: int
    next_at: datetime | None
    delivered_at: datetime | None
    last_error: str | None
    title: str
    body: str


def put(
    db: Db, notification_id: str, body: NotificationBody, checked: Outcome | None, now: datetime
) -> NotificationView:
    """`checked` is what the sender made of the body's URL, if it has one."""
    check_sites_exist(db, body.sites)
    if body.kinds and set(body.kinds) <= {CLEARED, "webhook.test"}:
        raise InvalidError("these would send nothing; add the alerts that you want to hear of", "kinds")
    db.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(f"notification {notification_id}", 0))))
    notification = db.get(Notification, notification_id, with_for_update={"key_share": True})
    if notification is None:
        if checked is None:
            raise InvalidError("a new notification needs one", "url")
        notification = Notification(id=notification_id, enabled=False)
    if not notification.enabled:
        notification.last_notice_id, notification.gathered = feed.latest_id(db), {}
    if body.url is not None and checked is not None:
        notification.url, notification.service, notification.destination = (
            body.url,
            checked.service,
            checked.destination,
        )
    for name, value in body.model_dump(exclude={"url"}).items():
        setattr(notification, name, value)
    if body.for_drivers and notification.service != MAIL.name:
        raise InvalidError("drivers can be told only by mail", "for_drivers")
    notification.due_at = now
    db.add(notification)
    # What is waiting may have been waiting for this very change.
    waiting = update(Letter).filter_by(notification_id=notification_id).where(Letter.next_at.is_not(None))
    db.execute(
        waiting.values({"next_at": now} if body.enabled else {"next_at": None, "recipient": None}),
        execution_options={"synchronize_session": False},
    )
    return NotificationView.model_validate(notification)


def read(db: Db, notification_id: str) -> NotificationView:
    return NotificationView.model_validate(_get(db, notification_id))


def list_all(db: Db, paging: Paging) -> Page[NotificationView]:
    return page(db, select(Notification), Notification.id, paging, NotificationView.model_validate)


def delete(db: Db, notification_id: str) -> None:
    db.delete(_get(db, notification_id))


def send_test(db: Db, notification_id: str, now: datetime) -> LetterView:
    """It is tried once. While one is on its way, asking again adds no other."""
    notification = _get(db, notification_id, lock=True)
    title = "This is a test from Chargeloom."
    on_its_way = select(Letter).filter_by(notification_id=notification.id, title=title, lines=[])
    letter = db.scalar(on_its_way.where(Letter.next_at.is_not(None)))
    if letter is None:
        body = f"{title} The notification {notification.id} reaches you."
        letter = Letter(notification_id=notification.id, created_at=now, next_at=now, title=title, body=body, lines=[])
        db.add(letter)
        db.flush()
    return _letter_view(letter)


def list_letters(db: Db, notification_id: str, paging: Paging) -> Page[LetterView]:
    query = select(Letter).filter_by(notification_id=_get(db, notification_id).id)
    return page(db, query, Letter.id, paging, _letter_view, newest_first=True)


def _get(db: Db, notification_id: str, *, lock: bool = False) -> Notification:
    notification = db.get(Notification, notification_id, with_for_update={"key_share": True} if lock else None)
    if notification is None:
        raise NotFoundError(f"there is no notification {notification_id!r}")
    return notification


def _letter_view(letter: Letter) -> LetterView:
    status = "delivered" if letter.delivered_at else "pending" if letter.next_at else "failed"
    shown = {name: getattr(letter, name) for name in LetterView.model_fields if name != "status"}
    return LetterView.model_validate(shown | {"status": status})
