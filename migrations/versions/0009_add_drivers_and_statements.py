"""Add drivers and statements"""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0009"
down_revision = "0008"

_JSON, _TIME = postgresql.JSONB(none_as_null=True), sa.DateTime(timezone=True)


def upgrade() -> None:
    _add_drivers()
    _add_statements()
    op.add_column("sessions", sa.Column("priced_at", _TIME))
    op.create_index(
        "ix_sessions_priced", "sessions", ["site_id", "priced_at"], postgresql_where=sa.text("priced_at IS NOT NULL")
    )


def _create_numbered(table: str, *parts: Any) -> None:
    number = sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False)
    op.create_table(table, number, *parts, sa.PrimaryKeyConstraint("id", name=f"pk_{table}"))


def _columns(kind: Any, *names: str, nullable: bool = True) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _add_drivers() -> None:
    op.create_table(
        "drivers",
        sa.Column("id", sa.Text(), nullable=False),
        *_columns(sa.Text(), "name", "department"),
        sa.Column("sites", sa.ARRAY(sa.Text())),
        sa.Column("deleted_at", _TIME),
        sa.PrimaryKeyConstraint("id", name="pk_drivers"),
    )
    _create_numbered(
        "postings",
        sa.Column("driver_id", sa.Text(), nullable=False),
        sa.Column("department", sa.Text()),
        sa.Column("sites", sa.ARRAY(sa.Text())),
        *_columns(_TIME, "since", "until"),
        sa.ForeignKeyConstraint(["driver_id"], ["drivers.id"], name="fk_postings_driver_id", onupdate="CASCADE"),
    )
    op.create_index("ix_postings_driver_id", "postings", ["driver_id"])
    _create_numbered(
        "seen_tags",
        *_columns(sa.Text(), "charger_id", "site_id", "id_tag", "key", "status", nullable=False),
        sa.Column("sealed_pin", sa.Text()),
        sa.Column("seen_at", _TIME, nullable=False),
        sa.ForeignKeyConstraint(["charger_id"], ["chargers.id"], name="fk_seen_tags_charger_id", ondelete="CASCADE"),
        sa.UniqueConstraint("charger_id", "key", name="uq_seen_tags_charger_id_key"),
    )
    op.create_index("ix_seen_tags_site_id", "seen_tags", ["site_id"])


def _add_statements() -> None:
    _create_numbered(
        "driver_tariffs",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("price_per_kwh", sa.Numeric()),
        *_columns(_TIME, "since", "until"),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name="fk_driver_tariffs_site_id", ondelete="CASCADE"),
    )
    op.create_index("ix_driver_tariffs_site_id", "driver_tariffs", ["site_id"])
    _create_numbered(
        "closings",
        *_columns(sa.Text(), "site_id", "closed_by", nullable=False),
        *_columns(_TIME, "until", "closed_at", nullable=False),
        sa.Column("currency", sa.Text()),
        sa.Column("booked", _JSON),
    )
    op.create_index("ix_closings_site_id", "closings", ["site_id"])
    _create_numbered(
        "entries",
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("booked_at", _TIME, nullable=False),
        sa.Column("is_carried", sa.Boolean(), nullable=False),
        *_columns(sa.Text(), "driver", "department", "vehicle", "driver_name", "vehicle_name", "currency"),
        sa.Column("price_per_kwh", sa.Numeric()),
        sa.Column("session", sa.BigInteger()),
        *_columns(sa.Text(), "charger", "notes"),
        *_columns(_TIME, "started_at", "ended_at"),
        *_columns(sa.Integer(), "sessions", "doubtful_sessions", "unpriced_sessions", nullable=False),
        *_columns(sa.Numeric(), "energy_kwh", "exported_kwh", "doubtful_kwh", nullable=False),
        *_columns(sa.Numeric(), "exact_cost", "energy_cost", "demand_cost", "amount", nullable=False),
    )
    op.create_index("ix_entries_site_id_booked_at", "entries", ["site_id", "booked_at"])
    op.create_index("ix_entries_driver", "entries", ["driver"])
    op.create_index("ix_entries_session", "entries", ["session"])
