"""The process's own log, as text or as one JSON object to a line."""

import json
import logging
import traceback
from contextvars import ContextVar
from datetime import UTC, datetime

from app.core.settings import Settings

context: ContextVar[dict[str, str] | None] = ContextVar("log context", default=None)
"""Fields for every line of this task, such as the site and the charger."""


def without_values(error: BaseException) -> str:
    """Its traceback and its kind. Its message is left out, as that can quote what a charger sent, such as a PIN."""
    cause = getattr(error, "orig", None) or error
    constraint = getattr(getattr(cause, "diag", None), "constraint_name", None)
    calls = "".join(traceback.format_tb(error.__traceback__))
    return f"Traceback (most recent call last):\n{calls}{type(cause).__name__} {constraint or ''}".rstrip()


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **(context.get() or {}),
        }
        return json.dumps(line | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def set_up(settings: Settings, *, quiet: bool = False) -> None:
    handler = logging.StreamHandler()
    text = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(_Json() if settings.log_format == "json" else text)
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    logging.getLogger("app").setLevel(max(level, logging.WARNING) if quiet else level)
    logging.captureWarnings(True)
