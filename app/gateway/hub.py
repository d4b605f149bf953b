"""Holds all the chargers' connections of one gateway process."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from uuid import UUID, uuid4

from starlette.websockets import WebSocket

from app.core import logs, metrics, slices
from app.core.errors import OfflineError
from app.gateway.door import Admitted, Door, refuse
from app.gateway.frames import FrameError
from app.gateway.greeting import Greeting
from app.gateway.handshake import Handshake
from app.gateway.link import NORMAL, Link
from app.gateway.recorder import NotStoredError, Recorder
from app.gateway.shares import Shares
from app.gateway.site_loop import SiteLoop
from app.gateway.sweep import Sweep
from app.gateway.turns import Turns
from app.live.intake import charger_events
from app.operations.commands.run import Errand
from app.operations.ocpp_log.journal import Journal
from app.operations.runtime import Runtime
from app.records.chargers import presence
from app.records.chargers.commands import Answer
from app.store.db import UNAVAILABLE, Db

log = logging.getLogger(__name__)

# A fleet that comes at once must not queue ahead of the messages of the chargers that are connected.
_MOST_ARRIVING = 200
# A charger gives up on a handshake sooner than on a call.
_LONGEST_DOOR_SECONDS = 2.0
# Or a gateway that has fallen behind spends all its time letting in chargers that have hung up, and never catches up.
_LONGEST_QUEUE_SECONDS = 4.0
# A gateway that is only overloaded must not keep a dead one's chargers online, as no cut reaches them.
_BETWEEN_EXCUSES_SECONDS = 60.0


class Hub:
    def __init__(self, runtime: Runtime) -> None:
        self.id = uuid4()
        self._runtime = runtime
        self._door, self._shares = Door(runtime), Shares(runtime.clock.speed)
        self._recorder = Recorder(runtime.database, self._shares)
        self.journal = Journal(runtime.database, enabled=runtime.settings.keep_messages_days != 0)
        self._links: dict[UUID, Link] = {}
        metrics.SOCKETS.set_function(lambda: len(self._links))
        self._sites: dict[str, SiteLoop] = {}
        self._greetings: dict[Link, Greeting] = {}
        self.give_way, self.lull = self._recorder.give_way, self._recorder.lull
        self._arriving, self._is_leaving = asyncio.Semaphore(_MOST_ARRIVING), False
        self._turns, self._sweep = Turns(self.give_way), Sweep()
        self._excuses_from = 0.0

    def wake(self, site_id: str | None, pressing: bool) -> None:
        """One site, or all of them."""
        if site_id is None and not pressing:
            self._sweep.start(list(self._sites.values()))
            return
        for site in self._sites.values() if site_id is None else filter(None, [self._sites.get(site_id)]):
            site.wake(pressing=pressing)

    async def beat(self) -> None:
        for greeting in self._greetings.values():
            greeting.tend()
        sockets = {link.charger_id: link.id for site in self._sites.values() for link in site.links.values()}
        may_excuse = time.monotonic() >= self._excuses_from

        def beat(db: Db) -> bool:
            has_excused = may_excuse and presence.excuse_outage(db, self.id)
            presence.beat(db, self.id, sockets)
            return has_excused

        if await self._runtime.database.run(beat):
            self._excuses_from = time.monotonic() + _BETWEEN_EXCUSES_SECONDS

    def begin_leaving(self) -> None:
        """`close` takes all its chargers offline at once, so from here on they need not go one by one."""
        self._is_leaving = True

    async def close(self) -> None:
        self._sweep.stop()
        for site in self._sites.values():
            site.stop()
        await self._recorder.drain()
        with suppress(*UNAVAILABLE):
            await self._runtime.database.run(presence.leave, self.id)
            await self.journal.flush()

    async def perform(self, errand: Errand) -> Answer:
        link = self._links.get(errand.connection_id)
        if link is None:
            raise OfflineError(f"charger {errand.charger_id!r} is offline")
        return await link.perform(errand.command, errand.facts, errand.seconds)

    async def serve(self, socket: WebSocket) -> None:
        began = time.monotonic()
        admitted = await self._door.admit(socket)
        if admitted is None:
            return
        handshake = Handshake(socket, admitted.subprotocol, began)
        charger_id, site_id, clock = admitted.charger_id, admitted.site_id, self._runtime.clock
        logs.context.set({"site": site_id, "charger": charger_id})
        slices.payer.set(partial(self._shares.count_long_work, charger_id))
        slices.someone_waits.set(self._recorder.is_sharing)
        link = Link(socket, charger_id, site_id, admitted.dialect, self._recorder, self.journal, clock, self._shares)
        await asyncio.sleep(min(self._shares.wait_seconds(charger_id), _LONGEST_DOOR_SECONDS))
        # Its leaving counts too.
        self._shares.count_site_change(charger_id, site_id, changes=2)
        try:
            connected = await self._arrive(link, admitted, handshake)
        except TimeoutError:
            await refuse(socket, 503, "too many chargers are connecting at once", headers={"Retry-After": "5"})
            return
        except (NotStoredError, FrameError) as error:
            await handshake.turn_away(str(error))
            await self._say_gone(link)
            return
        site = self._add(link)
        try:
            await handshake.accept()
            log.info("%r connected with %s", link.charger_id, link.dialect.protocol)
            await self._converse(link, site, admitted, connected)
        finally:
            log.info("%r disconnected", link.charger_id)
            self._remove(link, site)
            await self._say_gone(link)

    async def _arrive(self, link: Link, admitted: Admitted, handshake: Handshake) -> charger_events.Receipt:
        """Raises TimeoutError, with nothing stored, if its turn does not come soon."""
        async with asyncio.timeout(_LONGEST_QUEUE_SECONDS):
            await self._arriving.acquire()
        try:
            connected = charger_events.Connected(self.id, link.id, link.dialect.protocol, admitted.password_hash)
            return await handshake.wait_for(link.record(connected))
        finally:
            self._arriving.release()

    async def _converse(
        self, link: Link, site: SiteLoop, admitted: Admitted, connected: charger_events.Receipt
    ) -> None:
        self._greetings[link] = greeting = Greeting(link, site, admitted.overrides, connected)
        self._links[link.id] = link
        try:
            await link.run()
        finally:
            del self._greetings[link], self._links[link.id]
            greeting.stop()

    async def _say_gone(self, link: Link) -> None:
        """It must be stored, however long the database is away, or the charger would pass for reachable."""
        with suppress(FrameError):
            while not self._is_leaving:
                with suppress(NotStoredError):
                    await link.record(charger_events.Disconnected(link.id))
                    return

    def _add(self, link: Link) -> SiteLoop:
        """The newest socket wins: a charger often redials while we still hold its dead one."""
        if link.site_id not in self._sites:
            self._sites[link.site_id] = SiteLoop(
                link.site_id, self._runtime, self._turns, partial(self._lull_if_restless, link.site_id)
            )
        site = self._sites[link.site_id]
        if old := site.links.get(link.charger_id):
            site.ready.discard(old)
            old.spawn(old.close(NORMAL, "replaced by a newer connection"))
        site.links[link.charger_id] = link
        return site

    async def _lull_if_restless(self, site_id: str) -> None:
        if self._shares.is_restless(site_id):
            await self._recorder.lull()

    def _remove(self, link: Link, site: SiteLoop) -> None:
        site.ready.discard(link)
        if site.links.get(link.charger_id) is link:
            del site.links[link.charger_id]
            if not site.links:
                self._sites.pop(link.site_id).stop()
