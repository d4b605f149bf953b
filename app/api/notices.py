"""Routes for notices, which the API calls events: the stored list, and a live stream."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

from fastapi import Header, HTTPException, Query, Request
from fastapi.responses import StreamingResponse

from app.api.access import Server, Who
from app.api.guard import needs, router_of
from app.api.identity import identify
from app.core.values import Name
from app.operations.notices import feed
from app.operations.notices.feed import Event, EventFilter
from app.operations.runtime import Runtime
from app.records.access.callers import Caller
from app.store.db import UNAVAILABLE
from app.store.paging import Page

router = router_of("/events", "events and webhooks")

_MOST_STREAMS = 500
_QUIET_SECONDS = 10.0
_GATHER_SECONDS = 0.2


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("", openapi_extra=needs(own_sites=True))
async def list_events(server: Server, caller: Who, wanted: Annotated[EventFilter, Query()]) -> Page[Event]:
    """Newest first."""
    return await server.database.run(feed.list_all, caller, wanted)


@router.get("/stream", response_class=EventStream, openapi_extra=needs(own_sites=True))
async def stream_events(
    server: Server,
    caller: Who,
    request: Request,
    site: Name | None = None,
    last_event_id: Annotated[int | None, Header(ge=0, lt=2**63, description="Go on after this event.")] = None,
) -> EventStream:
    """Server-sent events: each event under its kind, and `changed` whenever a site is worth reading again."""
    if site is not None:
        caller.check_site(site)
    if len(server.audience) >= _MOST_STREAMS:
        raise HTTPException(429, f"this gateway has {_MOST_STREAMS} streams open", headers={"Retry-After": "30"})
    last_id = await server.database.run(feed.latest_id) if last_event_id is None else last_event_id
    return EventStream(_stream(server, request, caller, site, last_id), headers={"X-Accel-Buffering": "no"})


async def _stream(
    server: Runtime, request: Request, caller: Caller, site: str | None, last_id: int
) -> AsyncIterator[str]:
    """It ends when the key does, or the database is away; a client then reconnects from its last id."""
    checked_at = time.monotonic()
    with (
        server.audience.listening(lambda changed: caller.sees(changed) and site in (None, changed)) as listener,
        suppress(HTTPException, *UNAVAILABLE),
    ):
        yield f"retry: 2000\nid: {last_id}\n\n"
        while not server.audience.closed:
            # A reader's leaving cancels this again and again, which would also break off the query's rollback.
            while notices := await asyncio.shield(server.database.run(feed.after, caller, site, last_id)):
                last_id = notices[-1].id
                yield "".join(
                    f"id: {each.id}\nevent: {each.kind}\ndata: {each.model_dump_json()}\n\n" for each in notices
                )
            sites = await listener.changes(_QUIET_SECONDS)
            if time.monotonic() - checked_at >= _QUIET_SECONDS:
                caller, checked_at = await asyncio.shield(identify(request)), time.monotonic()
            yield (
                "".join(f"event: changed\ndata: {json.dumps({'site': each or site})}\n\n" for each in sites) or ":\n\n"
            )
            await asyncio.sleep(_GATHER_SECONDS)
