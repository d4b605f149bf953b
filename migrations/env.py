"""Runs on the connection that `app.store.migrate` passes in or, from Alembic's command, on CHARGELOOM_DATABASE_URL."""

from alembic import context
from sqlalchemy import Connection

from app.core.settings import load_settings
from app.store.db import connect
from app.store.models import Base


def _migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=Base.metadata)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    _migrate(given)
else:
    with connect(load_settings().need_database_url()).begin() as own:
        _migrate(own)
