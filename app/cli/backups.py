"""`chargeloom backup` and `chargeloom restore`."""

from pathlib import Path

from app.core.errors import StartupError
from app.core.settings import load_settings
from app.operations.upkeep import backup
from app.server import stack


def back_up(file: Path, data_dir: Path | None) -> None:
    settings, folder = load_settings(), data_dir or stack.default_data_dir()
    if settings.database_url is None and not (folder / "postgres").is_dir():
        raise StartupError(f"there is no database in {folder}; give --data-dir, or set CHARGELOOM_DATABASE_URL")
    with stack.database(settings, folder, beside_serve=True) as url:
        backup.back_up(url, file)
    holds = "the secrets of webhooks and notifications, and drivers' tags"
    print(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB). It holds {holds}.")


def restore(file: Path, data_dir: Path | None) -> None:
    backup.check_file(file)
    with stack.database(load_settings(), data_dir or stack.default_data_dir(), beside_serve=False) as url:
        backup.restore(url, file)
    print(f"Restored {file}.")
