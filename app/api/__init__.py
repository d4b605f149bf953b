"""The REST API. Routes only translate: each calls one function of the subject it is about."""

from fastapi import APIRouter

from app.api import (
    allocations,
    certificates,
    chargers,
    commands,
    commissioning,
    drivers,
    generators,
    keys,
    notices,
    notifications,
    people,
    plans,
    prices,
    replays,
    sessions,
    setpoints,
    sites,
    statements,
    tokens,
    vehicles,
    views,
    webhooks,
    wiring,
)

router = APIRouter(prefix="/api/v1")
for subject in (sites, wiring, prices, plans, replays, chargers, commands, tokens, sessions, notices, webhooks, keys):
    router.include_router(subject.router)
router.include_router(chargers.unknown_router)
router.include_router(certificates.router)
router.include_router(views.router)
router.include_router(vehicles.router)
router.include_router(drivers.router)
router.include_router(statements.router)
router.include_router(setpoints.router)
router.include_router(generators.router)
router.include_router(allocations.router)
router.include_router(commissioning.router)
router.include_router(notifications.router)
router.include_router(people.router)
