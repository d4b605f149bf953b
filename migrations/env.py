"""Runs on the connection that `app.schema` passes in, or, from Alembic's own command, on CHARGELOOM_DATABASE_URL."""

from alembic import context
from sqlalchemy import Connection

from app.db import connect
from app.models import Base
from app.settings import load_settings


def _migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=Base.metadata)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    _migrate(given)
else:
    with connect(load_settings().need_database_url()).begin() as own:
        _migrate(own)
