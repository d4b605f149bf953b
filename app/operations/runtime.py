"""The runtime, which holds what the parts of one server process share, such as its settings, database and clock."""

from dataclasses import dataclass, field

from celery import Celery

from app.core.clock import Clock
from app.core.settings import Settings
from app.live.control.restored import notice_a_restore
from app.live.planning.queue import make_celery
from app.operations.notices.audience import Audience
from app.records.access.openid import Provider
from app.records.access.revocation_list import RevocationList
from app.records.access.throttle import Throttle
from app.store.db import Database


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    clock: Clock
    database: Database
    celery: Celery
    audience: Audience = field(default_factory=Audience)
    key_guesses: Throttle = field(default_factory=Throttle)
    driver_changes: Throttle = field(default_factory=lambda: Throttle(20))
    """Each change from a driver's page plans a site again."""
    tag_guesses: Throttle = field(default_factory=Throttle)
    revocation_list: RevocationList = field(default_factory=RevocationList)
    sign_in_guesses: Throttle = field(default_factory=Throttle)
    provider: Provider | None = None

    @classmethod
    def of(cls, settings: Settings) -> "Runtime":
        database = Database(settings.need_database_url(), lambda db: notice_a_restore(db, settings.clock.now()))
        celery = make_celery(settings.need_redis_url())
        revocations, provider = RevocationList.of(settings), Provider(settings) if settings.oidc_issuer else None
        return cls(settings, settings.clock, database, celery, revocation_list=revocations, provider=provider)
