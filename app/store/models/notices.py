"""The tables of notices, the alerts that are being watched, webhooks and their deliveries."""

from datetime import datetime

from sqlalchemy import ARRAY, ForeignKey, Index, Text, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.store.models.base import Base, Json, Serial, SiteKey, by_age


class Notice(Base):
    """The API calls these events. Their ids rise in the order of their commits."""

    __tablename__ = "events"
    __table_args__ = (Index(None, "site_id", "id"), Index(None, "charger_id", "id"), by_age("at"))

    id: Mapped[Serial]
    at: Mapped[datetime]
    kind: Mapped[str]
    site_id: Mapped[str | None]
    charger_id: Mapped[str | None]
    data: Mapped[Json]


class Watch(Base):
    """The alerts that a site had when it was last looked at, and when to look again."""

    __tablename__ = "watches"

    site_id: Mapped[SiteKey]
    check_at: Mapped[datetime | None]
    seen: Mapped[Json]


class Webhook(Base):
    __tablename__ = "webhooks"

    id: Mapped[str] = mapped_column(primary_key=True)
    url: Mapped[str]
    secret: Mapped[str]
    """As it is, since signing needs it."""
    kinds: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    enabled: Mapped[bool]


class Delivery(Base):
    """The outbox: one notice for one webhook."""

    __tablename__ = "deliveries"
    __table_args__ = (
        Index(None, "webhook_id", "id"),
        Index("ix_deliveries_due", "webhook_id", "next_at", postgresql_where=text("next_at IS NOT NULL")),
    )

    id: Mapped[Serial]
    webhook_id: Mapped[str] = mapped_column(ForeignKey("webhooks.id", ondelete="CASCADE"))
    notice_id: Mapped[int] = mapped_column("event_id", ForeignKey("events.id", ondelete="CASCADE"), index=True)
    attempts: Mapped[int]
    next_at: Mapped[datetime | None]
    """None once it is delivered or given up."""
    delivered_at: Mapped[datetime | None]
    last_error: Mapped[str | None]

    notice: Mapped[Notice] = relationship(lazy="joined", innerjoin=True)
