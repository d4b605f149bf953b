"""The tables of reservations, queue tickets, transfers, remote starts and the log of OCPP messages."""

from datetime import datetime

from sqlalchemy import BigInteger, ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial, by_age


class Reservation(Base):
    __tablename__ = "reservations"
    __table_args__ = (
        Index(None, "charger_id", "id"),
        Index("ix_reservations_open", "charger_id", postgresql_where=text("status IN ('unconfirmed', 'held')")),
    )

    id: Mapped[Serial]
    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"))
    connector_id: Mapped[int | None]
    id_tag: Mapped[str]
    created_at: Mapped[datetime]
    expires_at: Mapped[datetime]
    status: Mapped[str]
    session_id: Mapped[int | None] = mapped_column(BigInteger)


class Ticket(Base):
    """A car that has asked for a connector. Those that wait are the queue, in the order of their ids."""

    __tablename__ = "tickets"
    __table_args__ = (
        Index(None, "site_id", "id"),
        Index(
            "ix_tickets_open", "site_id", postgresql_where=text("status IN ('waiting', 'held') OR errand IS NOT NULL")
        ),
        Index("uq_tickets_held", "charger_id", "connector_id", unique=True, postgresql_where=text("status = 'held'")),
    )

    id: Mapped[Serial]
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"))
    created_at: Mapped[datetime]
    request: Mapped[Json]
    id_tag: Mapped[str | None]
    phone: Mapped[str | None]
    """A hash of the one that asked, if it came from the driver page."""
    status: Mapped[str]
    reason: Mapped[str | None]
    wait_until: Mapped[datetime]
    charger_id: Mapped[str | None]
    connector_id: Mapped[int | None]
    ready_at: Mapped[datetime | None]
    held_until: Mapped[datetime | None]
    scheduled: Mapped[bool | None]
    energy_kwh: Mapped[float | None]
    errand: Mapped[str | None]
    """What its charger is still to be told: `reserve` or `cancel`."""
    reservation_id: Mapped[int | None] = mapped_column(BigInteger)
    session_id: Mapped[int | None] = mapped_column(BigInteger)


class Transfer(Base):
    """A firmware update or an upload of logs."""

    __tablename__ = "transfers"
    __table_args__ = (Index(None, "charger_id", "id"),)

    id: Mapped[Serial]
    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"))
    kind: Mapped[str]
    location: Mapped[str | None]
    """Without its credentials. None if the charger reported a transfer that we did not ask for."""
    created_at: Mapped[datetime]
    status: Mapped[str]
    file_name: Mapped[str | None]
    history: Mapped[Json]


class Message(Base):
    """One call and its reply. It has no foreign key, which would cost every message a look-up."""

    __tablename__ = "messages"
    __table_args__ = (Index(None, "charger_id", "id"), by_age("at"))

    id: Mapped[Serial]
    charger_id: Mapped[str]
    at: Mapped[datetime]
    sender: Mapped[str]
    action: Mapped[str | None]
    call: Mapped[str | None]
    reply: Mapped[str | None]
    failed: Mapped[bool]
    seconds: Mapped[float]


class RemoteStart(Base):
    __tablename__ = "remote_starts"

    id: Mapped[Serial]
    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"), index=True)
    id_tag: Mapped[str]
    created_at: Mapped[datetime]
