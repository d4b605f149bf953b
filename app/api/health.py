"""The liveness and readiness probes, which need no key."""

import asyncio
import time

from fastapi import APIRouter, Response
from pydantic import BaseModel
from sqlalchemy import select

from app.api.access import Server
from app.live.planning.queue import BrokerError, worker_answers
from app.operations.runtime import Runtime
from app.store.db import UNAVAILABLE

router = APIRouter(tags=["health"])

_FRESH_SECONDS = 0.5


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
    try:
        database = bool(await server.database.run(lambda db: db.scalar(select(1))))
    except UNAVAILABLE:
        database = False
    try:
        return Readiness(database=database, broker=True, worker=await asyncio.to_thread(worker_answers, server.celery))
    except BrokerError:
        return Readiness(database=database, broker=False, worker=False)
