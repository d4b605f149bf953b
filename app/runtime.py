"""What the parts of one server process share."""

from dataclasses import dataclass

from celery import Celery

from app.clock import Clock
from app.db import Database
from app.planning.queue import make_celery
from app.settings import Settings


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    clock: Clock
    database: Database
    celery: Celery

    @classmethod
    def of(cls, settings: Settings) -> "Runtime":
        return cls(
            settings, settings.clock, Database(settings.need_database_url()), make_celery(settings.need_redis_url())
        )
