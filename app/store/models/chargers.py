"""The tables of chargers, their connectors, and the gateway processes that hold their sockets."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ARRAY, ForeignKey, ForeignKeyConstraint, Text, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.store.models.base import Base, Json, new_driver_code
from app.store.models.sites import Site


class Gateway(Base):
    """A running gateway process. One that stops reporting is removed, which takes its chargers offline."""

    __tablename__ = "gateways"

    id: Mapped[UUID] = mapped_column(primary_key=True)
    seen_at: Mapped[datetime]


class Charger(Base):
    __tablename__ = "chargers"
    __table_args__ = (ForeignKeyConstraint(["site_id", "circuit"], ["circuits.site_id", "circuits.id"]),)

    id: Mapped[str] = mapped_column(primary_key=True)
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id"), index=True)
    moved_at: Mapped[datetime | None]
    """When it came from another site."""
    circuit: Mapped[str | None]
    max_amps: Mapped[float | None]
    security_profile: Mapped[int]
    password_hash: Mapped[str | None]
    next_password_hashes: Mapped[list[str]] = mapped_column(ARRAY(Text), default=list)
    """Passwords that it was sent and has not confirmed. It may come back with any of them."""
    access: Mapped[str | None]
    """Its site's unless given."""
    overrides: Mapped[Json] = mapped_column(default=dict)
    reported: Mapped[Json] = mapped_column(default=dict)
    """The capabilities that the charger claims."""
    details: Mapped[Json] = mapped_column(default=dict)
    """Vendor, model, serial number and firmware."""

    gateway_id: Mapped[UUID | None] = mapped_column(ForeignKey("gateways.id", ondelete="SET NULL"), index=True)
    connection_id: Mapped[UUID | None]
    protocol: Mapped[str | None]
    first_seen_at: Mapped[datetime | None]
    last_seen_at: Mapped[datetime | None]
    booted_at: Mapped[datetime | None]
    released_at: Mapped[datetime | None]
    refusal: Mapped[Json | None]
    """Why it was last refused a connection, until it gets in."""
    status: Mapped[str | None]
    error_code: Mapped[str | None]
    clock_offset_seconds: Mapped[float | None]
    clock: Mapped[Json | None]
    """What its timestamps have shown of its clock, short of a measured offset."""
    forms: Mapped[Json | None]
    """What its refusals have shown of the profiles that it takes."""
    main_meter: Mapped[Json | None]
    """What is remembered of the meter that all its connectors are behind."""
    deviations: Mapped[int] = mapped_column(default=0)
    last_deviation: Mapped[str | None]

    site: Mapped[Site] = relationship(lazy="joined", innerjoin=True)
    connectors: Mapped[list["Connector"]] = relationship(
        lazy="selectin", order_by="Connector.id", cascade="all, delete-orphan"
    )

    @property
    def online(self) -> bool:
        return self.gateway_id is not None

    @property
    def is_free(self) -> bool:
        """Whether any car may charge on it, with any tag or none."""
        return (self.access or self.site.access) == "free"

    def connector(self, connector_id: int | None) -> "Connector | None":
        for connector in self.connectors:
            if connector.id == connector_id:
                return connector
        return None


class Connector(Base):
    __tablename__ = "connectors"

    charger_id: Mapped[str] = mapped_column(ForeignKey("chargers.id", ondelete="CASCADE"), primary_key=True)
    id: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    kind: Mapped[str]
    max_amps: Mapped[float | None]
    max_kw: Mapped[float | None]
    max_discharge_kw: Mapped[float | None]
    min_amps: Mapped[int]
    phases: Mapped[int]
    rotation: Mapped[list[str] | None] = mapped_column(ARRAY(Text))
    line_to_line: Mapped[bool]
    discovered: Mapped[bool] = mapped_column(default=False)
    """The charger reported it, and the operator has not described it."""
    unproven: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Only a status has named it, and no car has shown that it exists. It holds no capacity until one does."""

    driver_code: Mapped[str] = mapped_column(unique=True, default=new_driver_code)
    limit_amps: Mapped[float | None]
    limit_until: Mapped[datetime | None]
    """An operator's own limit."""

    status: Mapped[str | None]
    status_at: Mapped[datetime | None]
    error_code: Mapped[str | None]
    plugs: Mapped[Json | None]
    """Where it has several plugs, the latest status of each."""
    last_end: Mapped[str | None]
    """How the last session ended, while that still matters: `stopped` or `presumed`."""
    register: Mapped[Json | None]
    """What is known of its energy register between sessions."""
    overdrawn_at: Mapped[datetime | None]
    overdrawn_amps: Mapped[float | None]
    obeying_since: Mapped[datetime | None]
    wild_at: Mapped[datetime | None]
    """Since when its samples have shown more than it can carry."""
    need_at: Mapped[datetime | None]
    """When a car last reported its need, and so began to wait for a schedule."""
    early_need: Mapped[Json | None]
    """What a car reported before its session began."""

    def is_limited(self, now: float) -> bool:
        return self.limit_amps is not None and (self.limit_until is None or now < self.limit_until.timestamp())


class UnknownCharger(Base):
    """One that tried to connect and is not registered."""

    __tablename__ = "unknown_chargers"

    id: Mapped[str] = mapped_column(primary_key=True)
    address: Mapped[str]
    protocols: Mapped[list[str]] = mapped_column(ARRAY(Text))
    sent_password: Mapped[bool]
    password_hash: Mapped[str | None]
    """Of the password that it sent, so that it can be approved as it is."""
    passwords_differ: Mapped[bool] = mapped_column(default=False, server_default=false())
    """More than one has been sent in its name, so none can be taken to be its own."""
    attempts: Mapped[int]
    first_seen_at: Mapped[datetime]
    last_seen_at: Mapped[datetime]
