"""The tables of plans, the ledger's profiles, setpoints and replays."""

from datetime import datetime

from sqlalchemy import ARRAY, BigInteger, ForeignKey, ForeignKeyConstraint, Index, Text, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.store.models.base import Base, Json, Serial, SiteKey, by_age


class Revision(Base):
    """How far a site's plan is behind the site."""

    __tablename__ = "revisions"

    site_id: Mapped[SiteKey]
    revision: Mapped[int] = mapped_column(BigInteger, default=0)
    planned_revision: Mapped[int] = mapped_column(BigInteger, default=0)
    triggers: Mapped[Json] = mapped_column(default=dict)
    """Each kind of change not yet planned for, with the revision that last brought it."""
    enqueued_at: Mapped[datetime | None]
    replan_at: Mapped[datetime | None]


class StoredPlan(Base):
    __tablename__ = "plans"
    __table_args__ = (UniqueConstraint("site_id", "revision"), by_age("created_at"))

    id: Mapped[Serial]
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"))
    revision: Mapped[int] = mapped_column(BigInteger)
    created_at: Mapped[datetime]
    triggers: Mapped[list[str]] = mapped_column(ARRAY(Text))
    strategy: Mapped[str]
    fallback_reason: Mapped[str | None]
    cost: Mapped[float]
    solve_seconds: Mapped[float]
    basis: Mapped[str]
    """A digest of what the plan assumed about the chargers. When that changes, the site is planned again."""
    targets: Mapped[Json]
    """By session id, the amps over time that its charger is to be sent; null where it could not be reached."""
    outlook: Mapped[Json] = mapped_column(deferred=True)
    """What the plan means for the site and each car, as the API shows it."""


class Replay(Base):
    """A comparison of strategies over a site's own history, asked for through the API."""

    __tablename__ = "replays"

    id: Mapped[Serial]
    site_id: Mapped[str] = mapped_column(ForeignKey("sites.id", ondelete="CASCADE"), index=True)
    request: Mapped[Json]
    created_at: Mapped[datetime]
    status: Mapped[str] = mapped_column(index=True)
    attempts: Mapped[int] = mapped_column(default=0)
    enqueued_at: Mapped[datetime | None]
    progress: Mapped[float] = mapped_column(default=0.0)
    error: Mapped[str | None]
    result: Mapped[Json | None]
    report: Mapped[str | None] = mapped_column(deferred=True)


class Profile(Base):
    """One entry of the ledger: a profile that was, or was about to be, sent to a connector."""

    __tablename__ = "profiles"
    __table_args__ = (
        ForeignKeyConstraint(
            ["charger_id", "connector_id"], ["connectors.charger_id", "connectors.id"], ondelete="CASCADE"
        ),
        Index(None, "charger_id", "released_at"),
        by_age("sent_at"),
    )

    id: Mapped[Serial]
    charger_id: Mapped[str]
    connector_id: Mapped[int]
    session_id: Mapped[int | None] = mapped_column(BigInteger, index=True)
    purpose: Mapped[str]
    reason: Mapped[str]
    amps: Mapped[Json]
    """Here and in a plan's targets, discharge is negative."""
    form: Mapped[Json]
    attempt: Mapped[int]
    sent_at: Mapped[datetime]
    outcome: Mapped[str]
    answered_at: Mapped[datetime | None]
    doubted: Mapped[bool]
    released_at: Mapped[datetime | None]


class Tracking(Base):
    """A site's setpoint, its latest solar readings, and what the tracker remembers of its cars."""

    __tablename__ = "tracking"

    site_id: Mapped[SiteKey]
    setpoint_kw: Mapped[float | None]
    expires_at: Mapped[datetime | None]
    solar: Mapped[Json | None]
    memory: Mapped[Json | None]
    """None while the site follows its plan."""


class Home(Base):
    """Where these tables were last served from. Finding them anywhere else shows that they were restored."""

    __tablename__ = "home"

    place: Mapped[str] = mapped_column(primary_key=True)
