"""A background task that moves the queues up as cars come and go, and reserves connectors on chargers."""

import asyncio
import logging
import time
from contextlib import suppress
from dataclasses import dataclass

from sqlalchemy import bindparam, func, select

from app.core.clock import Clock
from app.core.errors import UserError
from app.operations.allocation import tickets
from app.operations.allocation.bodies import OPEN
from app.operations.commands import run
from app.records.chargers.commands import CancelReservation, Reserve
from app.store.db import UNAVAILABLE, Database, Db
from app.store.models import Charger, Connector, Reservation, Revision, Ticket

log = logging.getLogger(__name__)

_ANSWER_SECONDS, _LOOK_ANYWAY_SECONDS = 5.0, 15.0

# Built once, as even an idle server asks twice a second.
_IS_DUE = func.coalesce(Ticket.held_until, Ticket.wait_until) <= bindparam("now")
_QUEUES = (
    select(Ticket.site_id, func.count(), func.count().filter(_IS_DUE), func.count(Ticket.errand))
    .where(Ticket.status.in_(OPEN) | Ticket.errand.is_not(None))
    .group_by(Ticket.site_id)
)


@dataclass(frozen=True)
class _Errand:
    ticket_id: int
    cancel: tuple[str, CancelReservation] | None
    reserve: tuple[str, Reserve] | None


class Usher:
    def __init__(self, database: Database, courier: run.Courier, clock: Clock) -> None:
        self._database, self._courier, self._clock = database, courier, clock
        self._seen: dict[str, tuple[object, float]] = {}
        self._under_way: dict[asyncio.Task[None], str] = {}

    async def sweep(self) -> None:
        """A queue is worked through again only when something that it depends on has changed."""
        signs, seen = await self._database.run(_signs, self._clock), {}
        for site_id, (sign, has_errands) in signs.items():
            before, at = self._seen.get(site_id, (None, 0.0))
            if sign != before or time.monotonic() - at > _LOOK_ANYWAY_SECONDS:
                await self._database.run(tickets.advance, site_id, self._clock)
                at, has_errands = time.monotonic(), True
            seen[site_id] = sign, at
            if has_errands:
                await self._start_errands(site_id)
        self._seen = seen

    async def run_errands(self, site_id: str) -> None:
        """Returns when the site's chargers have answered, or have had their time."""
        with suppress(*UNAVAILABLE):
            await self._start_errands(site_id)
        if running := [task for task, site in self._under_way.items() if site == site_id]:
            await asyncio.wait(running)

    async def _start_errands(self, site_id: str) -> None:
        for errand in await self._database.run(_claim_errands, site_id):
            task = asyncio.create_task(self._run(site_id, errand))
            self._under_way[task] = site_id
            task.add_done_callback(self._under_way.pop)

    async def _run(self, site_id: str, errand: _Errand) -> None:
        """A charger that cannot reserve is no obstacle: the connector is still kept from other requests."""
        for order in filter(None, (errand.cancel, errand.reserve)):
            try:
                await run.run(self._database, self._courier, self._clock, *order, _ANSWER_SECONDS)
            except (UserError, *UNAVAILABLE) as error:
                log.info("%r did not take %s: %s", order[0], order[1].name, error)
        if errand.reserve:
            with suppress(*UNAVAILABLE):
                await self._database.run(_link, site_id, errand.ticket_id, *errand.reserve)


def _signs(db: Db, clock: Clock) -> dict[str, tuple[object, bool]]:
    listed = db.execute(_QUEUES, {"now": clock.now()}).all()
    signs: dict[str, tuple[object, bool]] = {}
    for site_id, count, overdue, errands in listed:
        connectors = (
            select(Connector.status, Charger.status, Charger.gateway_id).join(Charger).where(Charger.site_id == site_id)
        )
        states = db.execute(connectors.order_by(Connector.charger_id, Connector.id)).all()
        revision = db.scalar(select(Revision.revision).filter_by(site_id=site_id))
        signs[site_id] = (count, overdue, revision, hash(tuple(states))), errands > 0
    return signs


def _claim_errands(db: Db, site_id: str) -> list[_Errand]:
    tickets.lock(db, site_id)
    errands = []
    for ticket in db.scalars(
        select(Ticket).filter_by(site_id=site_id).where(Ticket.errand.is_not(None)).order_by(Ticket.id)
    ):
        old = db.get(Reservation, ticket.reservation_id) if ticket.reservation_id else None
        cancel = (
            (old.charger_id, CancelReservation(reservation=old.id))
            if old and old.status in ("held", "unconfirmed")
            else None
        )
        reserve = None
        if ticket.errand == "reserve" and ticket.charger_id and ticket.id_tag and ticket.held_until:
            reserve = (
                ticket.charger_id,
                Reserve(id_tag=ticket.id_tag, expires_at=ticket.held_until, connector=ticket.connector_id),
            )
        errands.append(_Errand(ticket.id, cancel, reserve))
        ticket.errand = ticket.reservation_id = None
    return errands


def _link(db: Db, site_id: str, ticket_id: int, charger_id: str, command: Reserve) -> None:
    tickets.lock(db, site_id)
    made = select(Reservation.id).filter_by(
        charger_id=charger_id, connector_id=command.connector, expires_at=command.expires_at
    )
    if (ticket := db.get(Ticket, ticket_id)) and (number := db.scalar(made.order_by(Reservation.id.desc()).limit(1))):
        ticket.reservation_id = number
        # It may have been given up, or moved, while its charger was being asked.
        if (ticket.status, ticket.held_until) != ("held", command.expires_at):
            ticket.errand = ticket.errand or "cancel"
