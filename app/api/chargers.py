import asyncio
from typing import Annotated

from fastapi import APIRouter, Query

from app.api.access import Id, JsonRoute, Pages, Server
from app.chargers import registry
from app.chargers.passwords import hash_password
from app.chargers.schema import ChargerBody, ChargerView, OrphanStopView, ProfileView
from app.paging import Page, Paging
from app.values import Name

router = APIRouter(prefix="/chargers", tags=["chargers"], route_class=JsonRoute)


class ChargerFilter(Paging):
    site: Name | None = None


@router.get("")
async def list_chargers(server: Server, wanted: Annotated[ChargerFilter, Query()]) -> Page[ChargerView]:
    return await server.database.run(registry.list_all, wanted.site, wanted)


@router.put("/{charger}")
async def put_charger(server: Server, charger: Id, body: ChargerBody) -> ChargerView:
    """Register a charger, or replace its description. It then connects to `/ocpp/{charger}`."""
    hashed = await asyncio.to_thread(hash_password, body.password.get_secret_value()) if body.password else None
    return await server.database.run(registry.put, charger, body, hashed, server.clock.now())


@router.get("/{charger}")
async def read_charger(server: Server, charger: Id) -> ChargerView:
    return await server.database.run(registry.read, charger)


@router.delete("/{charger}", status_code=204)
async def delete_charger(server: Server, charger: Id) -> None:
    """For a charger that is off the site's wiring. Refused while a session runs; its past sessions are kept."""
    await server.database.run(registry.delete, charger)


@router.post("/{charger}/release")
async def release_charger(server: Server, charger: Id) -> ChargerView:
    """Give an offline charger's share to the others. Be sure that it draws nothing."""
    return await server.database.run(registry.release, charger, server.clock.now())


@router.post("/{charger}/trust")
async def trust_charger(server: Server, charger: Id) -> ChargerView:
    """Stop counting a charger that overdrew at its rating."""
    return await server.database.run(registry.trust, charger)


@router.get("/{charger}/profiles")
async def list_profiles(server: Server, charger: Id, paging: Pages) -> Page[ProfileView]:
    """What it was sent and how it answered, newest first."""
    return await server.database.run(registry.list_profiles, charger, paging)


@router.get("/{charger}/orphan-stops")
async def list_orphan_stops(server: Server, charger: Id, paging: Pages) -> Page[OrphanStopView]:
    """Stops that matched no session, newest first."""
    return await server.database.run(registry.list_orphan_stops, charger, paging)
