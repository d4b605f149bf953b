"""The tables of drivers, where each has belonged over time, and the tags that are waiting for an owner."""

from datetime import datetime

from sqlalchemy import ARRAY, ForeignKey, Text, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Serial


class Driver(Base):
    __tablename__ = "drivers"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str | None]
    department: Mapped[str | None]
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    """None for all of them."""
    deleted_at: Mapped[datetime | None]
    """The row stays, so that past sessions keep their name."""


class Posting(Base):
    """A time for which a driver had one department and one list of sites. A driver's postings leave no gap."""

    __tablename__ = "postings"

    id: Mapped[Serial]
    driver_id: Mapped[str] = mapped_column(ForeignKey("drivers.id", onupdate="CASCADE"), index=True)
    department: Mapped[str | None]
    sites: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    since: Mapped[datetime | None]
    until: Mapped[datetime | None]


class SeenTag(Base):
    """A tag that a charger has lately refused, or let in only because charging is free."""

    __tablename__ = "seen_tags"
    __table_args__ = (UniqueConstraint("charger_id", "key"),)

    id: Mapped[Serial]
    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"))
    site_id: Mapped[str] = mapped_column(index=True)
    id_tag: Mapped[str]
    """For a PIN, its alias."""
    key: Mapped[str]
    """The same in lower case."""
    sealed_pin: Mapped[str | None]
    """Encrypted, for the token that a PIN with none may be given."""
    status: Mapped[str]
    seen_at: Mapped[datetime]
