"""Brings a database's tables up to date."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, make_url, select

from app.core.errors import StartupError
from app.store.db import UNAVAILABLE, connect


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


@contextmanager
def transaction(url: str, *, writes: bool = True) -> Iterator[Connection]:
    """For work at start-up, where a database that is away is the operator's to hear about."""
    engine = connect(url, writes=writes)
    try:
        with engine.begin() as connection:
            yield connection
    except UNAVAILABLE as error:
        cause = str(getattr(error, "orig", error)).partition("\n")[0]
        raise StartupError(f"cannot use the database at {make_url(url)}: {cause}") from None
    finally:
        engine.dispose()


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    present = MigrationContext.configure(connection).get_current_revision()
    if present is not None and present not in {script.revision for script in scripts.walk_revisions()}:
        raise StartupError(f"the database is from a newer Chargeloom (migration {present}); upgrade this one")
    return present == scripts.get_current_head()


def migrate(url: str, to: str = "head") -> None:
    with transaction(url) as connection:
        # Several processes may start at once.
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended("migrate", 0))))
        if not _is_current(connection):
            config = _config()
            config.attributes["connection"] = connection
            command.upgrade(config, to)


def check_current(url: str) -> None:
    with transaction(url) as connection:
        if not _is_current(connection):
            raise StartupError("the database's tables are missing or old; run `chargeloom migrate` first")
