"""Learn chargers' clocks and forms"""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects import postgresql

revision = "0003"
down_revision = "0002"

_JSON = postgresql.JSONB(none_as_null=True)


def upgrade() -> None:
    op.add_column("chargers", sa.Column("clock", _JSON))
    op.add_column("chargers", sa.Column("forms", _JSON))
    op.add_column("chargers", sa.Column("main_meter", _JSON))
    op.add_column("connectors", sa.Column("wild_at", sa.DateTime(timezone=True)))
    op.add_column("connectors", sa.Column("need_at", sa.DateTime(timezone=True)))
    op.add_column("sessions", sa.Column("excess", _JSON))
