"""The tables of notifications to people, the messages that they send, and drivers' wishes to be mailed."""

from datetime import datetime

from sqlalchemy import ARRAY, BigInteger, ForeignKey, Index, Text, text
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial


class Notification(Base):
    __tablename__ = "notifications"

    id: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str]
    """As it is, with its secrets, since sending needs them."""
    service: Mapped[str]
    destination: Mapped[str]
    kinds: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    enabled: Mapped[bool]
    for_drivers: Mapped[bool] = mapped_column(server_default="false")
    gather_seconds: Mapped[float]
    quiet_minutes: Mapped[float]
    last_notice_id: Mapped[int] = mapped_column("last_event_id", BigInteger)
    """How far it has read."""
    gathered: Mapped[Json]
    due_at: Mapped[datetime | None]


class Letter(Base):
    """One message. The API calls these a notification's deliveries."""

    __tablename__ = "letters"
    __table_args__ = (
        Index(None, "notification_id", "id"),
        Index("ix_letters_due", "next_at", postgresql_where=text("next_at IS NOT NULL")),
    )

    id: Mapped[Serial]
    notification_id: Mapped[str] = mapped_column(ForeignKey("notifications.id", ondelete="CASCADE"))
    created_at: Mapped[datetime]
    recipient: Mapped[str | None]
    """A driver's address, in place of the notification's own. It goes once the letter is delivered or given up."""
    title: Mapped[str]
    body: Mapped[str]
    lines: Mapped[list[Json]] = mapped_column(JSONB)
    """What the title and the body were made from, if more may be added to them."""
    reached: Mapped[list[str]] = mapped_column(ARRAY(Text), default=list)
    attempts: Mapped[int] = mapped_column(default=0)
    retries_left: Mapped[int] = mapped_column(default=0)
    next_at: Mapped[datetime | None]
    """None once it is delivered or given up."""
    leased_until: Mapped[datetime | None]
    delivered_at: Mapped[datetime | None]
    last_error: Mapped[str | None]


class Reminder(Base):
    __tablename__ = "reminders"
    __table_args__ = (Index("ix_reminders_due", "check_at", postgresql_where=text("check_at IS NOT NULL")),)

    session_id: Mapped[int] = mapped_column(ForeignKey("sessions.id", ondelete="CASCADE"), primary_key=True)
    address: Mapped[str | None]
    asked_at: Mapped[datetime]
    check_at: Mapped[datetime | None]
    """This and `address` are None once nothing more is to be sent."""
    short_since: Mapped[datetime | None]
    has_told_short: Mapped[bool] = mapped_column(default=False)
    has_told_full: Mapped[bool] = mapped_column(default=False)
