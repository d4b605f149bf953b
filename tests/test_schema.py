import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text

from app import schema
from app.errors import StartupError
from app.models import Base


def test_the_migrations_make_the_tables_that_the_models_describe(database_url):
    with pytest.raises(StartupError, match="chargeloom migrate"):
        schema.check_current(database_url)
    schema.migrate(database_url)
    schema.migrate(database_url)
    with schema.transaction(database_url) as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []


def test_a_database_from_a_newer_version_is_left_alone(database_url):
    schema.migrate(database_url)
    with schema.transaction(database_url) as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(StartupError, match="newer Chargeloom"):
        schema.migrate(database_url)
