"""Lets one transaction compute for a long time between its statements."""

from sqlalchemy import func, select

from app.store.db import Db

_IDLE_SECONDS = 120


def allow_long_work(db: Db) -> None:
    """Postgres soon ends a gateway's idle transaction, and cannot tell that from one that works through readings."""
    db.execute(select(func.set_config("idle_in_transaction_session_timeout", f"{_IDLE_SECONDS}s", True)))
