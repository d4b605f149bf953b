"""Weigh readings, and allow free charging"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0002"
down_revision = "0001"

_JSON = postgresql.JSONB(none_as_null=True)


def upgrade() -> None:
    op.add_column("sites", sa.Column("access", sa.Text(), server_default="tokens", nullable=False))
    op.add_column("chargers", sa.Column("access", sa.Text()))
    op.add_column("connectors", sa.Column("unproven", sa.Boolean(), server_default=sa.false(), nullable=False))
    op.add_column("connectors", sa.Column("plugs", _JSON))
    op.add_column("connectors", sa.Column("last_end", sa.Text()))
    op.add_column("connectors", sa.Column("register", _JSON))
