"""Let people sign in, and remind drivers"""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"

_TIME = sa.DateTime(timezone=True)


def upgrade() -> None:
    op.create_table(
        "people",
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("name", sa.Text()),
        sa.Column("email", sa.Text()),
        sa.Column("role", sa.Text(), nullable=False),
        sa.Column("sites", sa.ARRAY(sa.Text())),
        sa.Column("password_hash", sa.Text()),
        sa.Column("openid_issuer", sa.Text()),
        sa.Column("openid_subject", sa.Text()),
        sa.Column("created_at", _TIME, nullable=False),
        sa.Column("signed_in_at", _TIME),
        sa.Column("removed_at", _TIME),
        sa.PrimaryKeyConstraint("key", name="pk_people"),
        sa.UniqueConstraint("email", name="uq_people_email"),
    )
    op.add_column("sign_ins", sa.Column("person_key", sa.Text()))
    op.create_foreign_key("fk_sign_ins_person_key", "sign_ins", "people", ["person_key"], ["key"], ondelete="CASCADE")
    op.add_column("audit", sa.Column("is_person", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("notifications", sa.Column("for_drivers", sa.Boolean(), nullable=False, server_default="false"))
    op.add_column("letters", sa.Column("recipient", sa.Text()))
    op.create_table(
        "reminders",
        sa.Column("session_id", sa.BigInteger(), nullable=False),
        sa.Column("address", sa.Text()),
        sa.Column("asked_at", _TIME, nullable=False),
        sa.Column("check_at", _TIME),
        sa.Column("short_since", _TIME),
        sa.Column("has_told_short", sa.Boolean(), nullable=False),
        sa.Column("has_told_full", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("session_id", name="pk_reminders"),
        sa.ForeignKeyConstraint(["session_id"], ["sessions.id"], name="fk_reminders_session_id", ondelete="CASCADE"),
    )
    op.create_index("ix_reminders_due", "reminders", ["check_at"], postgresql_where=sa.text("check_at IS NOT NULL"))
