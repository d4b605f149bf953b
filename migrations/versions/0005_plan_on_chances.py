"""Give sites a usage, an energy target and a peak target"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("sites", sa.Column("usage", sa.Text()))
    op.add_column("sites", sa.Column("energy_target_percent", sa.Double()))
    op.add_column("sites", sa.Column("peak_target_kw", sa.Double()))
