"""Remember why a charger was refused, and the password that an unknown one sent"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("chargers", sa.Column("refusal", JSONB(none_as_null=True)))
    op.add_column("unknown_chargers", sa.Column("password_hash", sa.Text()))
    op.add_column(
        "unknown_chargers", sa.Column("passwords_differ", sa.Boolean(), server_default=sa.false(), nullable=False)
    )
