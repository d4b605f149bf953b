"""The tables of vehicles, and of who has held which tag."""

from datetime import datetime

from sqlalchemy import ForeignKey, Index, text
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial


class Vehicle(Base):
    __tablename__ = "vehicles"

    id: Mapped[str] = mapped_column(primary_key=True)
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), index=True)
    name: Mapped[str | None]
    battery_kwh: Mapped[float | None]
    arrival_soc_percent: Mapped[float | None]
    max_kw: Mapped[float | None]
    max_amps: Mapped[float | None]
    min_amps: Mapped[float | None]
    priority: Mapped[int | None]
    never_pause: Mapped[bool | None]
    roster: Mapped[Json]
    """An `app.records.fleet.roster.Roster`."""


class Holding(Base):
    """A time for which a driver or a vehicle has had a tag. It outlives both, so past sessions keep their owner."""

    __tablename__ = "holdings"
    __table_args__ = (
        Index(None, "key", "kind"),
        Index(None, "owner_id", "kind"),
        Index("uq_holdings_present", "key", "kind", unique=True, postgresql_where=text("until IS NULL")),
    )

    id: Mapped[Serial]
    kind: Mapped[str]
    """`driver` or `vehicle`. A tag can have one holder of each."""
    owner_id: Mapped[str]
    id_tag: Mapped[str]
    """As it was given. For a PIN, its alias."""
    key: Mapped[str]
    """The same in lower case."""
    since: Mapped[datetime | None]
    """None for a tag's first holder, who also has its earlier sessions."""
    until: Mapped[datetime | None]
    made_token: Mapped[bool]
    """The tag's token was made for a holder, and goes with the last one."""
