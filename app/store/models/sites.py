"""The tables of sites and their parts: circuits, loads, generators, forecasts, prices and metered demand."""

from datetime import datetime
from decimal import Decimal

from sqlalchemy import ARRAY, Double, ForeignKeyConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, SiteKey, new_driver_code


class Site(Base):
    __tablename__ = "sites"

    id: Mapped[str] = mapped_column(primary_key=True)
    timezone: Mapped[str]
    capacity_kw: Mapped[float]
    max_amps: Mapped[float | None]
    voltage: Mapped[float]
    phases: Mapped[int]
    strategy: Mapped[str]
    beta: Mapped[float]
    fallback_amps: Mapped[float]
    settle_seconds: Mapped[float]
    clock_skew_seconds: Mapped[int]
    first_charge_minutes: Mapped[float]
    never_pause: Mapped[bool]
    default_need: Mapped[Json]
    need_quantile: Mapped[float | None]
    usage: Mapped[str | None]
    energy_target_percent: Mapped[float | None]
    peak_target_kw: Mapped[float | None]
    driver_access: Mapped[str]
    driver_charge_now: Mapped[bool]
    simulated: Mapped[bool]
    access: Mapped[str] = mapped_column(server_default="tokens")
    tracking: Mapped[Json]
    pareto: Mapped[Json]
    scheduling_window: Mapped[bool]
    export_limit_kw: Mapped[float | None]
    allocation: Mapped[Json]
    driver_code: Mapped[str] = mapped_column(unique=True, default=new_driver_code)
    tariff: Mapped[Json | None]


class PastTariff(Base):
    """A tariff that was replaced. It applied from the end of the one before; the first, from the beginning."""

    __tablename__ = "past_tariffs"

    site_id: Mapped[SiteKey]
    ended_at: Mapped[datetime] = mapped_column(primary_key=True)
    tariff: Mapped[Json | None]


class Circuit(Base):
    """Here and in the tables below, no circuit means the site's own supply."""

    __tablename__ = "circuits"
    __table_args__ = (ForeignKeyConstraint(["site_id", "parent"], ["circuits.site_id", "circuits.id"]),)

    site_id: Mapped[SiteKey]
    id: Mapped[str] = mapped_column(primary_key=True)
    parent: Mapped[str | None]
    max_amps: Mapped[float]
    max_kw: Mapped[float | None]


class Curtailment(Base):
    __tablename__ = "curtailments"
    __table_args__ = (ForeignKeyConstraint(["site_id", "circuit"], ["circuits.site_id", "circuits.id"]),)

    site_id: Mapped[SiteKey]
    id: Mapped[str] = mapped_column(primary_key=True)
    circuit: Mapped[str | None]
    start: Mapped[datetime] = mapped_column("starts_at")
    end: Mapped[datetime] = mapped_column("ends_at")
    capacity_kw: Mapped[float | None]
    max_amps: Mapped[float | None]


class Load(Base):
    """Something other than a charger that draws from a circuit."""

    __tablename__ = "loads"
    __table_args__ = (ForeignKeyConstraint(["site_id", "circuit"], ["circuits.site_id", "circuits.id"]),)

    site_id: Mapped[SiteKey]
    id: Mapped[str] = mapped_column(primary_key=True)
    circuit: Mapped[str | None]
    worst_case_kw: Mapped[float | None]
    worst_case_amps: Mapped[float | None]
    stale_seconds: Mapped[float]
    includes_chargers: Mapped[bool]
    read_at: Mapped[datetime | None]
    power_kw: Mapped[float | None]
    counted_kw: Mapped[float | None]
    """The reading as the ledger counts it: it rises with the meter at once, and falls only past a dead band."""
    counted_amps: Mapped[list[float] | None] = mapped_column(ARRAY(Double))


class LoadForecast(Base):
    __tablename__ = "load_forecasts"
    __table_args__ = (ForeignKeyConstraint(["site_id", "load_id"], ["loads.site_id", "loads.id"], ondelete="CASCADE"),)

    site_id: Mapped[str] = mapped_column(primary_key=True)
    load_id: Mapped[str] = mapped_column(primary_key=True)
    starts_at: Mapped[datetime] = mapped_column(primary_key=True)
    ends_at: Mapped[datetime]
    value: Mapped[Decimal] = mapped_column("power_kw")


class Generator(Base):
    __tablename__ = "generators"
    __table_args__ = (ForeignKeyConstraint(["site_id", "circuit"], ["circuits.site_id", "circuits.id"]),)

    site_id: Mapped[SiteKey]
    id: Mapped[str] = mapped_column(primary_key=True)
    circuit: Mapped[str | None]
    kind: Mapped[str]
    rated_kw: Mapped[float]
    area_m2: Mapped[float | None]
    efficiency: Mapped[float]
    cut_in_m_per_s: Mapped[float]
    rated_m_per_s: Mapped[float]
    cut_out_m_per_s: Mapped[float]


class GenerationForecast(Base):
    __tablename__ = "generation_forecasts"
    __table_args__ = (
        ForeignKeyConstraint(["site_id", "generator_id"], ["generators.site_id", "generators.id"], ondelete="CASCADE"),
    )

    site_id: Mapped[str] = mapped_column(primary_key=True)
    generator_id: Mapped[str] = mapped_column(primary_key=True)
    starts_at: Mapped[datetime] = mapped_column(primary_key=True)
    ends_at: Mapped[datetime]
    value: Mapped[Decimal] = mapped_column("power_kw")


class Price(Base):
    __tablename__ = "prices"

    site_id: Mapped[SiteKey]
    starts_at: Mapped[datetime] = mapped_column(primary_key=True)
    ends_at: Mapped[datetime]
    value: Mapped[Decimal] = mapped_column("price_per_kwh")


class Demand(Base):
    """A site's metered energy in one quarter of an hour. Billed peaks are taken from these."""

    __tablename__ = "demand"

    site_id: Mapped[SiteKey]
    starts_at: Mapped[datetime] = mapped_column(primary_key=True)
    charging_kwh: Mapped[float]
    other_kwh: Mapped[float]
