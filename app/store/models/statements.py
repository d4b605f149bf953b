"""The tables of what drivers are charged, and of the statements that have been closed."""

from datetime import datetime
from decimal import Decimal

from sqlalchemy import BigInteger, ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial


class DriverTariff(Base):
    """A site's rows leave no gap: its first has no start, and its last no end."""

    __tablename__ = "driver_tariffs"

    id: Mapped[Serial]
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), index=True)
    price_per_kwh: Mapped[Decimal | None]
    """None is at cost."""
    since: Mapped[datetime | None]
    until: Mapped[datetime | None]


class Closing(Base):
    """A site's statements before `until` are its entries, and nothing else. Like sessions, both outlive the site."""

    __tablename__ = "closings"

    id: Mapped[Serial]
    site_id: Mapped[str] = mapped_column(index=True)
    until: Mapped[datetime]
    closed_at: Mapped[datetime]
    closed_by: Mapped[str]
    currency: Mapped[str | None]
    booked: Mapped[Json | None] = mapped_column(deferred=True)
    """An `app.operations.statements.shares.Booked` for each billing period so far. Only the latest closing has it."""


class Entry(Base):
    """An `app.operations.statements.parts.Part` of a closed statement, for one session at most."""

    __tablename__ = "entries"
    __table_args__ = (Index(None, "site_id", "booked_at"),)

    id: Mapped[Serial]
    site_id: Mapped[str]
    booked_at: Mapped[datetime]
    is_carried: Mapped[bool]

    driver: Mapped[str | None] = mapped_column(index=True)
    department: Mapped[str | None]
    vehicle: Mapped[str | None]
    price_per_kwh: Mapped[Decimal | None]
    driver_name: Mapped[str | None]
    vehicle_name: Mapped[str | None]
    currency: Mapped[str | None]

    session: Mapped[int | None] = mapped_column(BigInteger, index=True)
    charger: Mapped[str | None]
    started_at: Mapped[datetime | None]
    ended_at: Mapped[datetime | None]
    notes: Mapped[str | None]

    sessions: Mapped[int]
    doubtful_sessions: Mapped[int]
    unpriced_sessions: Mapped[int]
    energy_kwh: Mapped[Decimal]
    exported_kwh: Mapped[Decimal]
    doubtful_kwh: Mapped[Decimal]
    exact_cost: Mapped[Decimal]
    energy_cost: Mapped[Decimal]
    demand_cost: Mapped[Decimal]
    amount: Mapped[Decimal]
