"""Answers the handshake of a charger that has been admitted, before it loses patience."""

import asyncio
import time
from collections.abc import Awaitable
from contextlib import suppress
from typing import TypeVar

from starlette.websockets import WebSocket, WebSocketDisconnect

from app.gateway.door import refuse
from app.gateway.link import TRY_LATER

T = TypeVar("T")

# Chargers hang up after about ten seconds and dial again. A gateway that took longer over each would never catch up.
_PATIENCE_SECONDS = 5.0


class Handshake:
    def __init__(self, socket: WebSocket, subprotocol: str | None, began: float) -> None:
        """`began` is by the monotonic clock."""
        self._socket, self._subprotocol, self._answer_by = socket, subprotocol, began + _PATIENCE_SECONDS
        self._accepting: asyncio.Task[None] | None = None

    async def wait_for(self, work: Awaitable[T]) -> T:
        """If the work takes too long, the socket is accepted meanwhile. Nothing is read from it yet."""
        timer = asyncio.get_running_loop().call_later(self._answer_by - time.monotonic(), self.accept)
        try:
            return await work
        finally:
            timer.cancel()

    def accept(self) -> asyncio.Task[None]:
        self._accepting = self._accepting or asyncio.create_task(self._socket.accept(self._subprotocol))
        return self._accepting

    async def turn_away(self, why: str) -> None:
        """It is to try again."""
        if self._accepting is None:
            await refuse(self._socket, 503, why)
            return
        with suppress(OSError, RuntimeError, WebSocketDisconnect):
            await self._accepting
            await self._socket.close(TRY_LATER, why)
