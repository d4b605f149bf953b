"""The liveness and readiness probes, which need no key."""

import asyncio
import time

from fastapi import APIRouter, Response
from pydantic import BaseModel
from sqlalchemy import select

from app.api.access import Server
from app.live.planning.queue import BrokerError, worker_answers
from app.operations.runtime import Runtime
from app.store.db import UNAVAILABLE, Database

router = APIRouter(tags=["health"])

_FRESH_SECONDS = 0.5
_DATABASE_SECONDS = 2.0


class Readiness(BaseModel):
    database: bool
    broker: bool
    worker: bool


class _Probe:
    """Callers share one check, so that nobody can flood the broker through an open route."""

    def __init__(self) -> None:
        self._check: asyncio.Task[Readiness] | None = None
        self._started = 0.0

    async def __call__(self, server: Runtime) -> Readiness:
        if self._check is None or (self._check.done() and time.monotonic() - self._started > _FRESH_SECONDS):
            self._check, self._started = asyncio.create_task(_check(server)), time.monotonic()
        return await asyncio.shield(self._check)


_probe = _Probe()
_queries: set[asyncio.Task[bool]] = set()


@router.get("/healthz")
async def healthz() -> dict[str, str]:
    """The process is serving."""
    return {"status": "ok"}


@router.get("/readyz", responses={503: {"model": Readiness}})
async def readyz(server: Server, response: Response) -> Readiness:
    """The database, the broker and a worker all answer."""
    readiness = await _probe(server)
    response.status_code = 200 if all(readiness.model_dump().values()) else 503
    return readiness


async def _check(server: Runtime) -> Readiness:
    database, (broker, worker) = await asyncio.gather(_database_answers(server.database), _broker_and_worker(server))
    return Readiness(database=database, broker=broker, worker=worker)


async def _database_answers(database: Database) -> bool:
    """The query is left to run on when it is late, as that is how a silent connection is found and replaced."""

    async def query() -> bool:
        try:
            return bool(await database.run(lambda db: db.scalar(select(1))))
        except UNAVAILABLE:
            return False

    _queries.add(asking := asyncio.create_task(query()))
    asking.add_done_callback(_queries.discard)
    await asyncio.wait([asking], timeout=_DATABASE_SECONDS)
    return asking.done() and asking.result() and database.is_listening


async def _broker_and_worker(server: Runtime) -> tuple[bool, bool]:
    try:
        return True, await asyncio.to_thread(worker_answers, server.celery)
    except BrokerError:
        return False, False
