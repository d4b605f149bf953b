"""All that differs between OCPP versions, behind one interface."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from app.gateway.frames import Payload, Reply
from app.gateway.json_schemas import Schemas
from app.gateway.talk import Performers
from app.live.control.dispatch import Order
from app.live.intake.charger_events import Event, Receipt

HEARTBEAT_SECONDS = 120

Request = tuple[str, Payload]


class Peer(Protocol):
    """A connected charger, as handlers and set-up steps see it."""

    reports: dict[int, asyncio.Queue[Payload]]

    def now(self) -> str: ...

    async def record(self, *events: Event) -> Receipt:
        """Returns once the events are committed."""

    def note(self, *events: Event) -> None:
        """Stores events that nothing waits for."""

    async def ask(self, action: str, payload: Payload, late: Callable[[Reply], None] | None = None) -> Reply | None:
        """An optional step, which gives way to profiles. None if the charger does not answer in good time."""


Handler = Callable[[Peer, Payload], Awaitable[Payload]]


class Handlers(dict[str, Handler]):
    def __call__(self, action: str) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self[action] = handler
            return handler

        return register

    def answer(self, actions: str, reply: Payload) -> None:
        """These actions, separated by spaces, all get one fixed reply."""

        async def handler(link: Peer, request: Payload) -> Payload:
            return reply

        self.update(dict.fromkeys(actions.split(), handler))


@dataclass(frozen=True)
class Dialect:
    protocol: str
    schemas: Schemas
    handlers: Mapping[str, Handler]
    performers: Performers
    error_codes: Mapping[str, str]
    """Where this version's name for an error is not 2.0.1's."""
    is_start_or_stop: Callable[[str, Payload], bool]
    profile_request: Callable[[Order], Request]
    clear_defaults_request: Request
    trigger_request: Callable[[str, int | None], Request]
    read_settings: Callable[[Peer], Awaitable[dict[str, str]]]
    """Gives the settings that set-up looks at, under the names that it knows them by."""
    write_setting: Callable[[Peer, str, str], Awaitable[bool]]
    discharges: bool = False
    read_length_limit: Callable[[Peer, str], Awaitable[tuple[int | None, int | None]]] | None = None
    """A list's most members and most characters, where these are not settings themselves."""
