"""Weigh readings, and allow free charging"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"

_JSON = postgresql.JSONB(none_as_null=True)

# Finished sessions keep their energy and cost. Those that their connector cannot have delivered are marked, for an
# operator to correct. The rating is taken generously: three phases, a fifth over, and a quarter of an hour more.
_DOUBT_THE_IMPOSSIBLE = """
UPDATE sessions SET energy_quality = 'doubtful',
    energy_notes = ARRAY['It has more energy than its connector can have delivered in its stay.']
FROM connectors, sites
WHERE connectors.charger_id = sessions.charger_id AND connectors.id = sessions.connector_id
    AND sites.id = sessions.site_id AND sessions.ended_at IS NOT NULL
    AND sessions.energy_wh > 2000 + 1.2 * coalesce(connectors.max_kw * 1000, connectors.max_amps * sites.voltage * 3)
        * (extract(epoch FROM sessions.ended_at - sessions.started_at) / 3600 + 0.25)
"""


def upgrade() -> None:
    op.add_column("sites", sa.Column("access", sa.Text(), server_default="tokens", nullable=False))
    op.add_column("chargers", sa.Column("access", sa.Text()))
    op.add_column("connectors", sa.Column("unproven", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("connectors", sa.Column("plugs", _JSON))
    op.add_column("connectors", sa.Column("last_end", sa.Text()))
    op.add_column("connectors", sa.Column("register", _JSON))
    for column in (
        sa.Column("awaits_token", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("has_shown_power", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("plug", sa.Integer()),
        sa.Column("heard_at", sa.DateTime(timezone=True)),
        sa.Column("meter_facts", _JSON),
        sa.Column("tab", _JSON),
        sa.Column("energy_quality", sa.Text(), server_default="metered", nullable=False),
        sa.Column("energy_notes", sa.ARRAY(sa.Text()), server_default="{}", nullable=False),
        sa.Column("doubted_at", sa.DateTime(timezone=True)),
        sa.Column("correction", _JSON),
        sa.Column("adjustment_wh", sa.Double(), server_default="0", nullable=False),
        sa.Column("export_doubted_wh", sa.Double()),
    ):
        op.add_column("sessions", column)
    op.create_index("ix_sessions_doubted", "sessions", ["site_id"], postgresql_where=sa.text("doubted_at IS NOT NULL"))
    for column in (
        sa.Column("interval_wh", sa.Double()),
        sa.Column("is_aligned", sa.Boolean(), server_default=sa.false(), nullable=False),
        sa.Column("meter", sa.Text()),
        sa.Column("counted_at", sa.DateTime(timezone=True)),
        sa.Column("set_aside", sa.Boolean(), server_default=sa.false(), nullable=False),
    ):
        op.add_column("readings", column)
    op.create_table(
        "remote_starts",
        sa.Column("id", sa.BigInteger(), sa.Identity(always=False), nullable=False),
        sa.Column("charger_id", sa.Text(), nullable=False),
        sa.Column("id_tag", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["charger_id"], ["chargers.id"], name=op.f("fk_remote_starts_charger_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_remote_starts")),
    )
    op.create_index(op.f("ix_remote_starts_charger_id"), "remote_starts", ["charger_id"])
    op.execute(_DOUBT_THE_IMPOSSIBLE)
