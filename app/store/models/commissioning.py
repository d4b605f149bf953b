"""The table of commissioning tests."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial


class Commissioning(Base):
    """One test of a charger."""

    __tablename__ = "commissionings"
    __table_args__ = (
        Index(None, "charger_id", "id"),
        Index("uq_commissionings_running", "charger_id", unique=True, postgresql_where=text("ended_at IS NULL")),
    )

    id: Mapped[Serial]
    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"))
    connector_id: Mapped[int]
    with_reset: Mapped[bool]
    started_at: Mapped[datetime]
    ends_by: Mapped[datetime]
    ended_at: Mapped[datetime | None]
    step_at: Mapped[datetime]
    """When it is next to be moved on, by whichever process comes first."""
    hold: Mapped[Json | None]
    """What the ledger is to do for it just now: an `app.live.control.trials.Hold`."""
    state: Mapped[Json | None]
    """Where it has got to: an `app.operations.commissioning.state.State`. None once it has ended."""
    report: Mapped[Json]
    """Its `checks`, and what it is `doing`."""
    applied_at: Mapped[datetime | None]
