import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import cast, func, select, text, update
from sqlalchemy.dialects.postgresql import REGCLASS

from app.core.errors import StartupError
from app.store import migrate as schema
from app.store.db import connect
from app.store.models import Base, Session
from tests.live.planning.depot import Depot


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


def test_metering_a_running_session_writes_to_no_index(database_url):
    schema.migrate(database_url)
    Depot(engine := connect(database_url)).plug_in(10, 4)
    with engine.begin() as connection:
        in_place = select(func.pg_stat_get_xact_tuples_hot_updated(cast("sessions", REGCLASS)))
        before = connection.scalar(in_place)
        connection.execute(update(Session).values(energy_wh=500, drained_wh=20, power_kw=7))
        assert connection.scalar(in_place) == before + 1
    engine.dispose()
