"""Carries a command to the gateway that holds its charger's socket, and the answer back, over the broker."""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any
from uuid import UUID, uuid4

from redis.asyncio import Redis
from redis.exceptions import RedisError

from app.core import errors
from app.core.broker_url import split_tls
from app.live.planning.queue import BrokerError, explain
from app.operations.commands.run import Errand
from app.records.chargers.commands import COMMANDS, Answer, Facts

_SPARE_SECONDS = 3.0
_ECHO_EVERY_SECONDS = 2.0
_SILENT_SECONDS = 4.0


class Relay:
    def __init__(self, gateway_id: UUID, redis_url: str, perform: Callable[[Errand], Awaitable[Answer]]) -> None:
        self._id, self._perform = gateway_id, perform
        url, tls = split_tls(redis_url.replace("redis+socket://", "unix://").replace("?virtual_host=", "?db="))
        self._redis: Redis = Redis.from_url(url, socket_connect_timeout=2, socket_timeout=_SILENT_SECONDS, **tls)
        self._sending = asyncio.Lock()
        self._awaited: dict[str, asyncio.Future[dict[str, Any]]] = {}
        self._serving: set[asyncio.Task[None]] = set()

    async def carry(self, errand: Errand) -> Answer:
        """A charger on this gateway needs no broker."""
        if errand.gateway_id == self._id:
            return await self._perform(errand)
        ticket = uuid4().hex
        letter = {
            "ticket": ticket,
            "from": str(self._id),
            "connection": str(errand.connection_id),
            "charger": errand.charger_id,
            "name": errand.command.name,
            "command": errand.command.model_dump(mode="json"),
            "facts": errand.facts.model_dump(mode="json"),
            "seconds": errand.seconds,
        }
        self._awaited[ticket] = asyncio.get_running_loop().create_future()
        try:
            if not await self._send(errand.gateway_id, letter):
                raise errors.OfflineError(f"the gateway that charger {errand.charger_id!r} was on is not listening")
            reply = await asyncio.wait_for(self._awaited[ticket], errand.seconds + _SPARE_SECONDS)
        except TimeoutError:
            raise errors.NoAnswerError("the charger's gateway did not answer; the command may have been sent") from None
        except (RedisError, OSError):
            raise errors.UnavailableError(
                "the charger is on another gateway, and the broker is not answering"
            ) from None
        finally:
            del self._awaited[ticket]
        if "error" in reply:
            raise getattr(errors, reply["error"])(reply["message"], reply["field"])
        return Answer.model_validate(reply["answer"])

    async def listen(self) -> None:
        """When all is quiet it writes to itself, which shows whether either of its connections has gone silent."""
        try:
            async with self._redis.pubsub() as channel:
                await channel.subscribe(_channel(self._id))
                while message := await channel.get_message(timeout=_SILENT_SECONDS):
                    while message:
                        if message["type"] == "message":
                            self._take(json.loads(message["data"]))
                        message = await channel.get_message(timeout=_ECHO_EVERY_SECONDS)
                    await self._send(self._id, {"ticket": "echo"})
        except (RedisError, OSError) as error:
            raise BrokerError(explain(error)) from error
        raise BrokerError("the broker is not answering (its connection has gone silent)")

    async def close(self) -> None:
        await self._redis.aclose()

    def _take(self, letter: dict[str, Any]) -> None:
        if "command" in letter:
            self._serving.add(task := asyncio.create_task(self._serve(letter)))
            task.add_done_callback(self._serving.discard)
        elif (awaited := self._awaited.get(letter["ticket"])) and not awaited.done():
            awaited.set_result(letter)

    async def _serve(self, letter: dict[str, Any]) -> None:
        command, facts = (
            COMMANDS[letter["name"]].model_validate(letter["command"]),
            Facts.model_validate(letter["facts"]),
        )
        errand = Errand(self._id, UUID(letter["connection"]), letter["charger"], command, facts, letter["seconds"])
        reply: dict[str, Any]
        try:
            reply = {"answer": (await self._perform(errand)).model_dump(mode="json")}
        except errors.UserError as error:
            reply = {"error": type(error).__name__, "message": error.message, "field": error.field}
        with suppress(RedisError, OSError):
            await self._send(UUID(letter["from"]), reply | {"ticket": letter["ticket"]})

    async def _send(self, gateway_id: UUID, letter: dict[str, Any]) -> int:
        """One at a time, so that the pool holds no spare connection that could go silent unseen."""
        try:
            async with asyncio.timeout(_SILENT_SECONDS), self._sending:
                listeners: int = await self._redis.publish(_channel(gateway_id), json.dumps(letter))
        except TimeoutError:
            raise RedisError("its connection has gone silent") from None
        return listeners


def _channel(gateway_id: UUID) -> str:
    return f"chargeloom.gateway.{gateway_id}"
