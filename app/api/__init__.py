"""The REST API. Routes only translate: each calls one function of the subject it is about."""

from fastapi import APIRouter, Depends

from app.api import chargers, plans, prices, replays, sessions, sites, tokens, wiring
from app.api.access import require_key
from app.api.problems import RESPONSES

router = APIRouter(prefix="/api/v1", dependencies=[Depends(require_key)], responses=RESPONSES)
for subject in (sites, wiring, prices, plans, replays, chargers, tokens, sessions):
    router.include_router(subject.router)
