"""Records the certificates that open connections came with, and ends a connection once its certificate is revoked."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from starlette.websockets import WebSocket, WebSocketDisconnect, WebSocketState

from app.gateway.link import POLICY
from app.operations.runtime import Runtime
from app.records.chargers import certificates
from app.records.chargers.certificates import Use

log = logging.getLogger(__name__)

EVERY_SECONDS = 1.0
USE = "chargeloom.certificate_use"
"""Where in a socket's scope the door leaves the `Use` of the certificate that it has let in."""


class CertificateWatch:
    """It looks again and again, so it also finds a certificate that was revoked during its handshake."""

    def __init__(self, runtime: Runtime, serve: Callable[[WebSocket], Awaitable[None]]) -> None:
        self._runtime, self._serve = runtime, serve
        self._sockets: dict[int, WebSocket] = {}
        self._recorded: set[int] = set()
        self._ended: dict[tuple[str, str], Use] = {}
        """Those that came and went without being recorded."""
        self._closing: set[asyncio.Task[None]] = set()

    async def serve(self, socket: WebSocket) -> None:
        self._sockets[id(socket)] = socket
        try:
            await self._serve(socket)
        finally:
            del self._sockets[id(socket)]
            if (use := socket.scope.get(USE)) and id(socket) not in self._recorded:
                self._ended[use.charger_id, use.certificate.serial] = replace(use, is_open=False)
            self._recorded.discard(id(socket))

    async def sweep(self) -> None:
        database, listed = self._runtime.database, self._runtime.revocation_list
        if listed.is_used:
            await asyncio.to_thread(listed.refresh)
        uses: list[tuple[WebSocket, Use]] = [
            (each, each.scope[USE])
            for each in self._sockets.values()
            if USE in each.scope and each.application_state == WebSocketState.CONNECTED
        ]
        for socket, use in uses:
            if listed.revokes(use.certificate.issuer, use.certificate.serial):
                self._end(socket, use)
        if uses:
            revoked = await database.run(certificates.revoked_serials, {use.charger_id for _, use in uses})
            for socket, use in uses:
                if use.certificate.serial in revoked.get(use.charger_id, ()):
                    self._end(socket, use)
        await self._record([(socket, use) for socket, use in uses if id(socket) not in self._recorded])

    async def _record(self, new: list[tuple[WebSocket, Use]]) -> None:
        """Many in one transaction, as a whole fleet may have come at once."""
        if (ended := dict(self._ended)) or new:
            await self._runtime.database.run(certificates.note, [*ended.values(), *(use for _, use in new)])
            self._ended = {key: use for key, use in self._ended.items() if use is not ended.get(key)}
            self._recorded.update(id(socket) for socket, _ in new if id(socket) in self._sockets)

    def _end(self, socket: WebSocket, use: Use) -> None:
        """In a task of its own, as a charger that has stopped reading would hold it up."""

        async def close() -> None:
            with suppress(WebSocketDisconnect, RuntimeError):
                await socket.close(POLICY, "its certificate is revoked")

        log.info("closing the socket of %r: its certificate is revoked", use.charger_id)
        self._closing.add(task := asyncio.create_task(close()))
        task.add_done_callback(self._closing.discard)
