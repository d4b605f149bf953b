"""The tables of sessions, their meter readings, and stops that match no session."""

from datetime import datetime
from decimal import Decimal

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Computed,
    Double,
    ForeignKey,
    Index,
    Integer,
    Text,
    UniqueConstraint,
    false,
    text,
)
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial, by_age


def _once_ended(expression: str) -> Computed:
    """For indexing. If the running total were indexed, each reading would write to every index of the table."""
    return Computed(f"CASE WHEN ended_at IS NOT NULL THEN {expression} ELSE NULL END", persisted=True)


class Session(Base):
    """It names its site and charger without a foreign key, so that it outlives them."""

    __tablename__ = "sessions"
    __table_args__ = (
        Index(None, "site_id", "id"),
        # A site's rows lie scattered among the others', so reports read these two indexes alone.
        Index(None, "site_id", "started_at", postgresql_include=["final_net_wh", "flat_out_kw"]),
        Index(None, "site_id", "ended_at", postgresql_include=["final_wh", "cost", "uncontrolled_cost"]),
        Index(None, "started_at"),
        Index(None, "ended_at"),
        Index("ix_sessions_token", text("lower(id_tag)"), "id"),
        Index(None, "charger_id", "reference"),
        Index(None, "charger_id", "start_key"),
        Index("ix_sessions_priced", "site_id", "priced_at", postgresql_where=text("priced_at IS NOT NULL")),
        Index("ix_sessions_doubted", "site_id", postgresql_where=text("doubted_at IS NOT NULL")),
        Index("ix_sessions_active_site", "site_id", postgresql_where=text("ended_at IS NULL")),
        Index(
            "uq_sessions_active", "charger_id", "connector_id", unique=True, postgresql_where=text("ended_at IS NULL")
        ),
    )

    id: Mapped[Serial]
    site_id: Mapped[str]
    charger_id: Mapped[str]
    connector_id: Mapped[int | None]
    reference: Mapped[str | None]
    """What the charger calls this session. None if it never started one, as a free charger may not."""
    start_key: Mapped[str | None]
    """Tells a repeated start from a new one. None if the start was never seen."""
    sequence: Mapped[int | None] = mapped_column(BigInteger)
    id_tag: Mapped[str | None]
    token_status: Mapped[str | None]
    awaits_token: Mapped[bool] = mapped_column(default=False, server_default=false())
    """It began with the cable, and nobody has let the car in yet."""
    plug: Mapped[int | None]

    created_at: Mapped[datetime]
    heard_at: Mapped[datetime | None]
    """When the charger last showed that it knows of this session."""
    started_at: Mapped[datetime]
    ended_at: Mapped[datetime | None]
    end_reason: Mapped[str | None]
    end_inferred: Mapped[bool] = mapped_column(default=False)
    """The end was deduced; the charger's own stop may still come."""
    state: Mapped[str | None]

    meter_start_wh: Mapped[float | None]
    meter_other_start_wh: Mapped[float | None]
    """No longer written: `tab` holds the register's scales."""
    meter_facts: Mapped[Json | None]
    """All but its readings that its energy is worked out from: the fields of `app.records.energy.evidence.Evidence`."""
    tab: Mapped[Json | None]
    """Its running count: an `app.records.energy.tab.Tab`."""
    energy_wh: Mapped[float] = mapped_column(default=0.0)
    energy_quality: Mapped[str] = mapped_column(default="metered", server_default="metered")
    energy_notes: Mapped[list[str]] = mapped_column(ARRAY(Text), default=list, server_default="{}")
    doubted_at: Mapped[datetime | None]
    """Set while the notice of its doubt is held back, because the charger's stop may yet settle it."""
    correction: Mapped[Json | None]
    """An operator's figure, with who gave it and why."""
    adjustment_wh: Mapped[float] = mapped_column(default=0.0, server_default="0")
    """How far the correction puts `energy_wh` above the meter's figure."""
    metered_at: Mapped[datetime]
    read_at: Mapped[datetime | None]
    read_lag_seconds: Mapped[float | None]
    """When a recent reading was received, and how long after its timestamp. Two alike show a clock's error."""
    power_at: Mapped[datetime | None]
    power_kw: Mapped[float | None]
    has_shown_power: Mapped[bool] = mapped_column(default=False, server_default=false())
    """A sample of its power or current has been above zero."""
    peak_kw: Mapped[float | None]
    amps: Mapped[list[float] | None] = mapped_column(ARRAY(Double))
    soc_percent: Mapped[float | None]
    arrival_soc_percent: Mapped[float | None]

    exported_wh: Mapped[float] = mapped_column(default=0.0)
    drained_wh: Mapped[float] = mapped_column(default=0.0)
    """What it takes at the meter to make up for the export, losses included."""
    export_register_wh: Mapped[float | None]
    export_doubted_wh: Mapped[float | None]
    """A reading of the export register that was set aside, until the next says whether to go on from it."""
    export_metered_at: Mapped[datetime | None]

    api_need: Mapped[Json | None]
    corrected_need: Mapped[Json | None]
    """Stands in for `api_need` where that was only a driver's estimate."""
    car_need: Mapped[Json | None]
    learned_need: Mapped[Json | None]
    priority: Mapped[int | None]
    never_pause: Mapped[bool | None]
    charge_now: Mapped[str | None]
    """Who asked for it: `operator`, `driver` or `allocation`."""
    driver_claim: Mapped[str | None]
    """A hash of the phone that has opened it."""
    driver_tries: Mapped[int] = mapped_column(default=0)

    terminals: Mapped[list[int] | None] = mapped_column(ARRAY(Integer))
    """Which of the connector's phases, counted from 0, the car has been seen to use."""
    cap_amps: Mapped[int | None]
    """Just above what the car draws, where that is less than it was granted."""
    uptake: Mapped[float] = mapped_column(default=1.0)
    """The part of its granted power that the car takes."""
    resting_from: Mapped[datetime | None]
    """From when it counts as taking nothing although offered."""
    stopped_itself: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Its rest began while it was drawing, as a full car's does. A car that is asleep never woke from a pause."""
    drift_kwh: Mapped[float] = mapped_column(default=0.0)
    excess: Mapped[Json | None]
    """How far its register has run ahead of what its profiles allow."""

    cost: Mapped[Decimal | None]
    """This and the rest are set as it ends."""
    priced_at: Mapped[datetime | None]
    """When its record was last worked out. Statements find by this what has changed since they were closed."""
    currency: Mapped[str | None]
    cost_lines: Mapped[Json | None] = mapped_column(deferred=True)
    flat_out_kw: Mapped[float | None]
    uncontrolled_cost: Mapped[Decimal | None]
    final_wh: Mapped[float | None] = mapped_column(_once_ended("energy_wh"), deferred=True)
    final_net_wh: Mapped[float | None] = mapped_column(_once_ended("energy_wh - drained_wh"), deferred=True)

    @property
    def energy_kwh(self) -> float:
        return self.energy_wh / 1000

    @property
    def metered_wh(self) -> float:
        return self.energy_wh - self.adjustment_wh

    @property
    def net_kwh(self) -> float:
        """What counts towards its need."""
        return (self.energy_wh - self.drained_wh) / 1000

    @property
    def refused(self) -> bool:
        return self.token_status != "accepted" if self.token_status else bool(self.awaits_token)

    def note_soc(self, soc_percent: float | None) -> None:
        if soc_percent is not None and 0 <= soc_percent <= 100:
            self.soc_percent = soc_percent
            if self.arrival_soc_percent is None:
                self.arrival_soc_percent = soc_percent

    def close(self, at: datetime, reason: str | None, *, inferred: bool) -> None:
        self.ended_at, self.end_reason, self.end_inferred = max(at, self.started_at), reason, inferred
        self.state, self.power_kw, self.amps = None, 0.0, None


class Reading(Base):
    __tablename__ = "readings"
    __table_args__ = (UniqueConstraint("charger_id", "digest"), Index(None, "session_id", "id"), by_age("received_at"))

    id: Mapped[Serial]
    charger_id: Mapped[str]
    connector_id: Mapped[int | None]
    session_id: Mapped[int | None] = mapped_column(ForeignKey("sessions.id", ondelete="CASCADE"))
    digest: Mapped[int] = mapped_column(BigInteger)
    taken_at: Mapped[datetime]
    charger_time: Mapped[str]
    received_at: Mapped[datetime]
    energy_wh: Mapped[float | None]
    interval_wh: Mapped[float | None]
    is_aligned: Mapped[bool] = mapped_column(server_default=false())
    meter: Mapped[str | None]
    """`station` or `inlet`, if it is not the connector's own."""
    session_wh: Mapped[float | None]
    """What the register stands for in its session, whatever scale it is on. None unless it was believed."""
    counted_at: Mapped[datetime | None]
    """Where it falls in its session, if `taken_at` cannot be right."""
    set_aside: Mapped[bool] = mapped_column(server_default=false())
    exported_wh: Mapped[float | None]
    """By its session so far."""
    power_w: Mapped[float | None]
    l1_amps: Mapped[float | None]
    l2_amps: Mapped[float | None]
    l3_amps: Mapped[float | None]
    soc_percent: Mapped[float | None]
    samples: Mapped[str]
    """The samples as they came, in JSON, signed ones included."""


class OrphanStop(Base):
    """A stop that matches no session."""

    __tablename__ = "orphan_stops"
    __table_args__ = (UniqueConstraint("charger_id", "digest"),)

    id: Mapped[Serial]
    charger_id: Mapped[str]
    digest: Mapped[int] = mapped_column(BigInteger)
    reference: Mapped[str | None]
    id_tag: Mapped[str | None]
    ended_at: Mapped[datetime]
    received_at: Mapped[datetime]
    meter_wh: Mapped[float | None]
