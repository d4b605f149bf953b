"""Notify people"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0008"
down_revision = "0007"

_JSON, _TIME, _TEXTS = postgresql.JSONB(none_as_null=True), sa.DateTime(timezone=True), sa.ARRAY(sa.Text())


def upgrade() -> None:
    op.create_table(
        "notifications",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("destination", sa.Text(), nullable=False),
        sa.Column("kinds", _TEXTS),
        sa.Column("sites", _TEXTS),
        sa.Column("enabled", sa.Boolean(), nullable=False),
        sa.Column("gather_seconds", sa.Double(), nullable=False),
        sa.Column("quiet_minutes", sa.Double(), nullable=False),
        sa.Column("last_event_id", sa.BigInteger(), nullable=False),
        sa.Column("gathered", _JSON, nullable=False),
        sa.Column("due_at", _TIME),
        sa.PrimaryKeyConstraint("id", name="pk_notifications"),
    )
    op.create_table(
        "letters",
        sa.Column("id", sa.BigInteger(), sa.Identity(), nullable=False),
        sa.Column("notification_id", sa.Text(), nullable=False),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("title", sa.Text(), nullable=False),
        sa.Column("body", sa.Text(), nullable=False),
        sa.Column("lines", _JSON, nullable=False),
        sa.Column("reached", _TEXTS, nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("retries_left", sa.Integer(), nullable=False),
        sa.Column("next_at", _TIME),
        sa.Column("leased_until", _TIME),
        sa.Column("delivered_at", _TIME),
        sa.Column("last_error", sa.Text()),
        sa.PrimaryKeyConstraint("id", name="pk_letters"),
        sa.ForeignKeyConstraint(
            ["notification_id"], ["notifications.id"], name="fk_letters_notification_id", ondelete="CASCADE"
        ),
    )
    op.create_index("ix_letters_notification_id_id", "letters", ["notification_id", "id"])
    op.create_index("ix_letters_due", "letters", ["next_at"], postgresql_where=sa.text("next_at IS NOT NULL"))
