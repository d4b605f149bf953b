"""Routes for chargers: their registration, connector limits, profiles, transfers and message log."""

import asyncio
from typing import Annotated

from fastapi import Query, Request

from app.api.access import Id, Number, OnlyNew, Pages, Server, Who
from app.api.guard import needs, router_of
from app.operations import logged_pins
from app.operations.ocpp_log.search import MessageFilter, MessageView
from app.operations.setup import chargers
from app.records.access.keys import ADMIN
from app.records.chargers import limits, transfers, unknown
from app.records.chargers.bodies import ChargerBody, ChargerFilter, ChargerView, OrphanStopView, ProfileView
from app.records.chargers.limits import LimitBody, LimitView
from app.records.chargers.lookup import get_charger
from app.records.chargers.passwords import hash_password
from app.records.chargers.transfers import TransferView
from app.records.chargers.unknown import UnknownView
from app.store.paging import Page

router = router_of("/chargers", "chargers")
unknown_router = router_of("/unknown-chargers", "chargers")


@router.get("", openapi_extra=needs(own_sites=True))
async def list_chargers(server: Server, caller: Who, wanted: Annotated[ChargerFilter, Query()]) -> Page[ChargerView]:
    return await server.database.run(chargers.list_all, caller, wanted)


@router.put("/{charger}", openapi_extra=needs(own_sites=True))
async def put_charger(
    server: Server, caller: Who, request: Request, charger: Id, body: ChargerBody, new: OnlyNew = False
) -> ChargerView:
    """Register a charger, or replace its description. It then connects to `/ocpp/{charger}`."""
    hashed = None
    if body.password:
        present = await server.database.run(chargers.password_hash_of, charger)
        hashed = await asyncio.to_thread(hash_password, body.password.get_secret_value(), present)
    registered = await server.database.run(
        chargers.put, caller, charger, body, hashed, server.clock.now(), only_new=new
    )
    request.state.site_id = registered.site
    return registered


@router.get("/{charger}")
async def read_charger(server: Server, charger: Id) -> ChargerView:
    return await server.database.run(chargers.read, charger)


@router.delete("/{charger}", status_code=204)
async def delete_charger(server: Server, charger: Id) -> None:
    """For a charger that is off the site's wiring. Refused while a session runs; its past sessions are kept."""
    await server.database.run(chargers.delete, charger)


@router.post("/{charger}/release", openapi_extra=needs("operator"))
async def release_charger(server: Server, charger: Id) -> ChargerView:
    """Give an offline charger's share to the others. Be sure that it draws nothing."""
    return await server.database.run(chargers.release, charger, server.clock.now())


@router.post("/{charger}/trust", openapi_extra=needs("operator"))
async def trust_charger(server: Server, charger: Id) -> ChargerView:
    """Stop counting a charger that overdrew at its rating."""
    return await server.database.run(chargers.trust, charger)


@router.get("/{charger}/profiles")
async def list_profiles(server: Server, charger: Id, paging: Pages) -> Page[ProfileView]:
    """What it was sent and how it answered, newest first."""
    return await server.database.run(chargers.list_profiles, charger, paging)


@router.get("/{charger}/orphan-stops")
async def list_orphan_stops(server: Server, charger: Id, paging: Pages, caller: Who = ADMIN) -> Page[OrphanStopView]:
    """Stops that matched no session, newest first."""
    return await server.database.run(chargers.list_orphan_stops, charger, paging, caller)


@router.get("/{charger}/messages")
async def list_messages(
    server: Server, charger: Id, wanted: Annotated[MessageFilter, Query()], caller: Who = ADMIN
) -> Page[MessageView]:
    """Its OCPP calls and ours, each with its reply, newest first."""
    if since := await server.database.run(chargers.seen_from, caller, charger):
        wanted = wanted.model_copy(update={"start": max(since, wanted.start or since)})
    return await server.database.run(logged_pins.list_messages, charger, wanted)


@router.get("/{charger}/transfers")
async def list_transfers(server: Server, charger: Id, paging: Pages) -> Page[TransferView]:
    """Firmware updates and uploads of logs, newest first."""
    return await server.database.run(lambda db: transfers.list_all(db, get_charger(db, charger).id, paging))


@router.put("/{charger}/connectors/{connector}/limit", openapi_extra=needs("operator"))
async def put_limit(server: Server, charger: Id, connector: Number, body: LimitBody) -> LimitView:
    """A ceiling on the connector, whatever is planned. The site's `limit_pending` alert shows until it is accepted."""
    return await server.database.run(limits.put, charger, connector, body, server.clock.now())


@router.get("/{charger}/connectors/{connector}/limit")
async def read_limit(server: Server, charger: Id, connector: Number) -> LimitView:
    return await server.database.run(limits.read, charger, connector, server.clock.now())


@router.delete("/{charger}/connectors/{connector}/limit", status_code=204, openapi_extra=needs("operator"))
async def delete_limit(server: Server, charger: Id, connector: Number) -> None:
    await server.database.run(limits.delete, charger, connector)


@unknown_router.get("", openapi_extra=needs("admin"))
async def list_unknown_chargers(server: Server, paging: Pages) -> Page[UnknownView]:
    """Those that tried to connect. Registering one approves it, and takes it off this list."""
    return await server.database.run(unknown.list_all, paging)


@unknown_router.delete("/{name}", status_code=204)
async def dismiss_unknown_charger(server: Server, name: Id) -> None:
    """It is listed again if it tries again."""
    await server.database.run(unknown.dismiss, name)
