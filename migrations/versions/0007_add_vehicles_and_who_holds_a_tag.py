"""Add vehicles, and record who holds a tag"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0007"
down_revision = "0006"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.add_column("sessions", sa.Column("stopped_itself", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.create_table(
        "vehicles",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("site_id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text()),
        sa.Column("battery_kwh", sa.Double()),
        sa.Column("arrival_soc_percent", sa.Double()),
        sa.Column("max_kw", sa.Double()),
        sa.Column("max_amps", sa.Double()),
        sa.Column("min_amps", sa.Double()),
        sa.Column("priority", sa.Integer()),
        sa.Column("never_pause", sa.Boolean()),
        sa.Column("roster", JSONB(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(["site_id"], ["sites.id"], name="fk_vehicles_site_id", ondelete="CASCADE"),
        sa.PrimaryKeyConstraint("id", name="pk_vehicles"),
    )
    op.create_index("ix_vehicles_site_id", "vehicles", ["site_id"])
    op.create_table(
        "holdings",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("owner_id", sa.Text(), nullable=False),
        sa.Column("id_tag", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("since", _TIME),
        sa.Column("until", _TIME),
        sa.Column("made_token", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_holdings"),
    )
    op.create_index("ix_holdings_key_kind", "holdings", ["key", "kind"])
    op.create_index("ix_holdings_owner_id_kind", "holdings", ["owner_id", "kind"])
    op.create_index(
        "uq_holdings_present", "holdings", ["key", "kind"], unique=True, postgresql_where=sa.text("until IS NULL")
    )
