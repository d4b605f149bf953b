"""Routes and a WebSocket for a site's power setpoint, its solar readings and its flexibility."""

import asyncio
import json
import time
from contextlib import suppress

from fastapi import HTTPException, WebSocket, WebSocketDisconnect

from app.api import problems
from app.api.access import Id, Server
from app.api.guard import needs, router_of
from app.api.identity import identify
from app.core.errors import UserError
from app.core.values import is_name
from app.files.text import read_model
from app.live.tracking import setpoints
from app.live.tracking.setpoints import Flexibility, SetpointBody, SetpointView, SolarBody
from app.operations.runtime import Runtime
from app.operations.setup import sites
from app.records.access import audit
from app.records.access.callers import Caller
from app.records.access.proxies import address_of
from app.store.db import UNAVAILABLE

router = router_of("/sites/{site}", "setpoints")

STREAM_PATH = "/api/v1/sites/{site}/setpoint"

_REPORT_SECONDS, _RECHECK_SECONDS, _GAP_SECONDS = 1.0, 10.0, 0.02
_MOST_MESSAGE_BYTES = 1024
_POLICY, _TRY_LATER = 1008, 1013


@router.put("/setpoint", openapi_extra=needs("operator"))
async def put_setpoint(server: Server, site: Id, body: SetpointBody) -> SetpointView:
    """The cars follow it until it expires. A WebSocket at this same path takes a stream of them."""
    return await server.database.run(setpoints.put, site, body, server.clock.now())


@router.delete("/setpoint", status_code=204, openapi_extra=needs("operator"))
async def delete_setpoint(server: Server, site: Id) -> None:
    await server.database.run(setpoints.delete, site)


@router.get("/flexibility")
async def read_flexibility(server: Server, site: Id) -> Flexibility:
    """The setpoints that the site could follow now, and the one that it is following."""
    return await server.database.run(setpoints.flexibility, site, server.clock)


@router.put("/solar", status_code=204, openapi_extra=needs("operator", audited=False))
async def put_solar(server: Server, site: Id, body: SolarBody) -> None:
    """For the built-in controller. Send one every few seconds."""
    await server.database.run(setpoints.put_solar, site, body, server.clock.now())


async def stream_setpoints(socket: WebSocket) -> None:
    server: Runtime = socket.app.state.runtime
    site = socket.path_params["site"]
    try:
        caller = await _admit(socket, site)
        await server.database.run(sites.read, site if is_name(site) else "")
        entry = await server.database.run(
            audit.begin, caller.name, address_of(socket), "STREAM", socket.url.path, site, None, None
        )
        await server.database.run(audit.finish, entry, 101, None, None)
    except (HTTPException, UserError, *UNAVAILABLE) as error:
        await socket.send_denial_response(problems.answer(socket, error)[0])
        return
    await socket.accept()
    with suppress(WebSocketDisconnect, RuntimeError):
        if refusal := await _Stream(server, socket, site).run():
            await socket.close(*refusal)


async def _admit(socket: WebSocket, site: str) -> Caller:
    caller = await identify(socket)
    caller.check_role("operator")
    caller.check_site(site)
    return caller


class _Stream:
    """Of the setpoints that come while one is being stored, only the newest is kept."""

    def __init__(self, server: Runtime, socket: WebSocket, site: str) -> None:
        self._server, self._socket, self._site = server, socket, site
        self._newest: asyncio.Queue[SetpointBody] = asyncio.Queue(1)
        self._storing = asyncio.Lock()

    async def run(self) -> tuple[int, str] | None:
        tasks = [asyncio.create_task(each) for each in (self._read(), self._store(), self._report())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            await done.pop()
            # The last word of a controller that hangs up counts too.
            if not self._newest.empty():
                await self._put(self._newest.get_nowait())
        except (HTTPException, UserError):
            return _POLICY, "the key or the site is gone"
        except UNAVAILABLE:
            return _TRY_LATER, "the database is not answering"
        finally:
            for task in tasks:
                task.cancel()
        return None

    async def _read(self) -> None:
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            data = message.get("bytes") or (message.get("text") or "").encode(errors="replace")
            try:
                body = read_model(data[:_MOST_MESSAGE_BYTES], SetpointBody)
            except UserError as error:
                await self._socket.send_text(json.dumps({"error": str(error)}))
                continue
            if self._newest.full():
                self._newest.get_nowait()
            self._newest.put_nowait(body)
            await asyncio.sleep(0)

    async def _store(self) -> None:
        while True:
            await asyncio.shield(self._put(await self._newest.get()))
            await asyncio.sleep(_GAP_SECONDS)

    async def _put(self, body: SetpointBody) -> None:
        async with self._storing:
            await self._server.database.run(setpoints.put, self._site, body, self._server.clock.now())

    async def _report(self) -> None:
        checked_at = time.monotonic()
        while True:
            report = await self._server.database.run(setpoints.flexibility, self._site, self._server.clock)
            await self._socket.send_text(report.model_dump_json())
            await asyncio.sleep(_REPORT_SECONDS)
            if time.monotonic() - checked_at > _RECHECK_SECONDS:
                await _admit(self._socket, self._site)
                checked_at = time.monotonic()
