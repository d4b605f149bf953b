"""Record commissioning"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0004"
down_revision = "0003"

_JSON, _TIME = postgresql.JSONB(none_as_null=True), sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "commissionings",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("connector_id", sa.Integer(), nullable=False),
        sa.Column("with_reset", sa.Boolean(), nullable=False),
        sa.Column("started_at", _TIME, nullable=False),
        sa.Column("ends_by", _TIME, nullable=False),
        sa.Column("ended_at", _TIME),
        sa.Column("step_at", _TIME, nullable=False),
        sa.Column("hold", _JSON),
        sa.Column("state", _JSON),
        sa.Column("report", _JSON, nullable=False),
        sa.Column("applied_at", _TIME),
        sa.PrimaryKeyConstraint("id", name="pk_commissionings"),
        sa.ForeignKeyConstraint(
            ["charger_id"], ["chargers.id"], name="fk_commissionings_charger_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_commissionings_charger_id_id", "commissionings", ["charger_id", "id"])
    op.create_index(
        "uq_commissionings_running",
        "commissionings",
        ["charger_id"],
        unique=True,
        postgresql_where=sa.text("ended_at IS NULL"),
    )
