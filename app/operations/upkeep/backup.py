"""Backups, in pg_dump's own format, so that any Postgres can read them without us."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from sqlalchemy import Connection, func, inspect, make_url, select, table, text

from app.core.errors import StartupError
from app.store import migrate
from app.store.programs import PROGRAM_FOLDERS

_MAGIC = b"PGDMP"
# An installation that was started, and never used, has rows in these.
_BOOKKEEPING = {"alembic_version", "api_keys", "gateways", "home"}


def back_up(url: str, path: Path) -> None:
    """One consistent snapshot, while the server runs. The file appears only once it is whole."""
    if path.exists():
        raise StartupError(f"{path} exists; choose another name")
    with migrate.transaction(url, writes=False) as connection:
        if not inspect(connection).has_table("alembic_version"):
            raise StartupError("this database holds no Chargeloom tables")
        program = _program("pg_dump", connection)
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".backup-") as folder:
            partial = Path(folder) / "backup"
            partial.touch(0o600)
            _run(program, url, "--format=custom", "--no-owner", "--no-privileges", f"--file={partial}")
            with partial.open("rb") as file:
                os.fsync(file.fileno())
            partial.replace(path)
    except OSError as error:
        raise StartupError(f"cannot write {path}: {error.strerror}") from None


def check_file(path: Path) -> None:
    try:
        with path.open("rb") as file:
            start = file.read(len(_MAGIC))
    except OSError as error:
        raise StartupError(f"cannot read {path}: {error.strerror}") from None
    if start != _MAGIC:
        raise StartupError(f"{path} is not a backup: give a file that `chargeloom backup` wrote")


def restore(url: str, path: Path) -> None:
    """All of it or nothing. A backup from an earlier version is then migrated."""
    with migrate.transaction(url) as connection:
        program, tables = _program("pg_restore", connection), inspect(connection).get_table_names()
        if "alembic_version" not in tables and tables:
            raise StartupError(f"the database holds other tables, such as {tables[0]}; restore into an empty one")
        for name in sorted(set(tables) - _BOOKKEEPING):
            if connection.scalar(select(1).select_from(table(name)).limit(1)):
                raise StartupError(f"the database is in use: it has {name}. Restore into an empty one")
        if "gateways" in tables and connection.scalar(
            select(func.count()).select_from(table("gateways")).where(text("seen_at > now() - interval '10 s'"))
        ):
            raise StartupError("a gateway is running on this database; stop it first")
        if " TABLE DATA public alembic_version " not in _run(program, url, "--list", str(path)):
            raise StartupError(f"{path} is a backup of something other than Chargeloom")
        for name in tables:
            connection.execute(text(f"DROP TABLE {connection.dialect.identifier_preparer.quote(name)} CASCADE"))
    _run(program, url, "--single-transaction", "--no-owner", "--no-privileges", str(path))
    migrate.migrate(url)


def _program(name: str, connection: Connection) -> Path:
    """The oldest that is as new as the server: a newer one may write what the server cannot read back."""
    needed = int((connection.dialect.server_version_info or (0,))[0])
    on_path = [Path(found)] if (found := shutil.which(name)) else []
    versions = []
    for program in (*(folder / name for folder in PROGRAM_FOLDERS.values()), *on_path):
        said = subprocess.run([program, "--version"], capture_output=True, text=True).stdout
        if (version := re.search(r"\) (\d+)", said)) and int(version[1]) >= max(needed, min(PROGRAM_FOLDERS)):
            versions.append((int(version[1]), program))
    if not versions:
        raise StartupError(f"the server is Postgres {needed}; put a {name} of that version on the PATH")
    return min(versions, key=lambda each: each[0])[1]


def _run(program: Path, url: str, *arguments: str) -> str:
    parsed = make_url(url)
    # Anyone on the machine can read a command line.
    password = {"PGPASSWORD": parsed.password} if parsed.password else {}
    public = parsed._replace(drivername="postgresql", password=None).render_as_string()
    command = [str(program), "--no-password", f"--dbname={public}", *arguments]
    done = subprocess.run(command, env=os.environ | password, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise StartupError(f"{program.name} failed: {done.stderr.strip()[:1000]}")
    return done.stdout
