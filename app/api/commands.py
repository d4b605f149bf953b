"""Routes that send a command to a charger, one for each command, and the list of reservations."""

from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Query, Request

from app.api.access import Id, Server, Who
from app.api.guard import needs, router_of
from app.api.problems import COMMAND_RESPONSES
from app.operations.commands import run
from app.records.chargers import reservations
from app.records.chargers.commands import COMMANDS, Answer, Command
from app.records.chargers.reservations import ReservationFilter, ReservationView
from app.store.paging import Page

router = router_of("", "commands")

Seconds = Annotated[float, Query(ge=1, le=300, description="How long to wait for the charger.")]


def _endpoint(kind: type[Command]) -> Callable[..., Awaitable[Answer]]:
    async def send(
        server: Server, request: Request, charger: Id, body: Command, timeout_seconds: Seconds = run.DEFAULT_SECONDS
    ) -> Answer:
        answer = await run.run(
            server.database, request.app.state.courier, server.clock, charger, body or kind(), timeout_seconds
        )
        request.state.outcome = answer.status
        return answer

    send.__annotations__["body"] = kind
    if not any(field.is_required() for field in kind.model_fields.values()):
        send.__annotations__["body"], send.__defaults__ = kind | None, (None, run.DEFAULT_SECONDS)
    return send


for name, kind in COMMANDS.items():
    router.add_api_route(
        f"/chargers/{{charger}}/commands/{name}",
        _endpoint(kind),
        methods=["POST"],
        name=name.replace("-", "_"),
        description=kind.__doc__,
        responses=COMMAND_RESPONSES,
        openapi_extra=needs(kind.role),
    )


@router.get("/reservations", openapi_extra=needs(own_sites=True))
async def list_reservations(
    server: Server, caller: Who, wanted: Annotated[ReservationFilter, Query()]
) -> Page[ReservationView]:
    """Newest first."""
    return await server.database.run(reservations.list_all, caller, wanted, server.clock.now())
